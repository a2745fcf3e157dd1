"""What a search says about a cell. This structure is the JSON of `eotd-rx scan`."""

from collections.abc import Iterable
from typing import Self

import msgspec

from receiver.air.identity import Identity


class Cell(msgspec.Struct, frozen=True, kw_only=True):
    code: int
    frame_start_samples: float  # from the first sample to the code's start on the strongest path, modulo the period
    ec_io_db: float
    cfo_hz: float
    inverted: bool
    signal: str
    first_path_samples: float | None  # the same on the first path; None if the cell is too weak to time
    clock_error_ppm: float  # the sample clock's, against the cells'; positive when it runs fast
    lat: float | None = None  # of its site, if an export has its identity
    lon: float | None = None
    offset_hz: float = 0.0  # of its carrier from the centre of the samples
    carrier_hz: float | None = None  # the same on the air, where the centre is known
    site: int | None = None  # the lowest code among the cells that seem to share its mast

    def later(self, samples: int, period_samples: float) -> Self:
        """Referred to a sample that much earlier. `period_samples` is at the nominal rate."""
        start = (self.frame_start_samples + samples) % (period_samples * (1 + self.clock_error_ppm * 1e-6))
        return self.moved(start - self.frame_start_samples)

    def moved(self, samples: float) -> Self:
        first = self.first_path_samples
        return msgspec.structs.replace(
            self,
            frame_start_samples=round(self.frame_start_samples + samples, 2) + 0.0,
            first_path_samples=None if first is None else round(first + samples, 2) + 0.0,
            clock_error_ppm=round(self.clock_error_ppm, 2),
        )

    def in_band(self, band: int | None) -> Self:
        """With its channel number, once `carrier_hz` is set. `band` is the 3GPP band that was swept, if one was."""
        return self

    def width_hz(self) -> float | None:
        """Of its carrier, if its signal has several and it has said which."""
        return None

    def identity(self) -> Identity | None:
        """If the cell's broadcast has been read."""
        return None

    def site_code(self) -> int | None:
        return self.site

    def measurements(self) -> tuple[float | None, float | None, float | None]:
        """RSRP in dBFS, and RSRQ and SINR in dB, if its signal defines them."""
        return None, None, None

    def columns(self) -> dict[str, str]:
        """Its row of a table, by heading."""
        return {
            "code": str(self.code),
            "frame start (samples)": f"{self.frame_start_samples:.2f}",
            "Ec/Io (dB)": f"{self.ec_io_db:.1f}",
            "carrier offset (Hz)": f"{self.cfo_hz:.1f}",
            "site": "" if self.site is None else str(self.site),
            "place": "" if self.lat is None else f"{self.lat:.6f},{self.lon:.6f}",
        }


def by_code(cells: Iterable[Cell]) -> dict[int, Cell]:
    """Of two cells with one code, the first: a search gives the stronger first."""
    found: dict[int, Cell] = {}
    for cell in cells:
        found.setdefault(cell.code, cell)
    return found
