"""What a search says about a cell. This structure is the JSON of `eotd-rx scan`."""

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

    def width_hz(self) -> float | None:
        """Of its carrier, if its signal has several and it has said which."""
        return None

    def identity(self) -> Identity | None:
        """If the cell's broadcast has been read."""
        return None

    def site_code(self) -> int | None:
        """The lowest code on its mast, if its search tells which cells share one."""
        return None

    def columns(self) -> dict[str, str]:
        """Its row of a table, by heading."""
        return {
            "code": str(self.code),
            "frame start (samples)": f"{self.frame_start_samples:.2f}",
            "Ec/Io (dB)": f"{self.ec_io_db:.1f}",
            "carrier offset (Hz)": f"{self.cfo_hz:.1f}",
            "place": "" if self.lat is None else f"{self.lat:.6f},{self.lon:.6f}",
        }
