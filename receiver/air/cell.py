"""What a search says about a cell. This structure is the JSON of `eotd-rx scan`."""

from typing import Self

import msgspec


class Cell(msgspec.Struct, frozen=True, kw_only=True):
    code: int
    frame_start_samples: float  # from the first sample to the code's start on the strongest path, modulo the period
    ec_io_db: float
    cfo_hz: float
    inverted: bool
    signal: str
    first_path_samples: float | None  # the same on the first path; None if the cell is too weak to time
    clock_error_ppm: float  # the sample clock's, against the cells'; positive when it runs fast

    def later(self, samples: int, period_samples: float) -> Self:
        """Referred to a sample that much earlier. `period_samples` is at the nominal rate."""
        start = (self.frame_start_samples + samples) % (period_samples * (1 + self.clock_error_ppm * 1e-6))
        first = self.first_path_samples
        return msgspec.structs.replace(
            self,
            frame_start_samples=round(start, 2),
            first_path_samples=None if first is None else round(start + first - self.frame_start_samples, 2),
            clock_error_ppm=round(self.clock_error_ppm, 2),
        )

    def columns(self) -> dict[str, str]:
        """Its row of a table, by heading."""
        return {
            "code": str(self.code),
            "frame start (samples)": f"{self.frame_start_samples:.2f}",
            "Ec/Io (dB)": f"{self.ec_io_db:.1f}",
            "carrier offset (Hz)": f"{self.cfo_hz:.1f}",
        }
