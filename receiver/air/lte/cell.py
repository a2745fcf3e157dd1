"""What a search says about an LTE cell."""

from typing import Literal, Self

import msgspec

from receiver.air.cell import Cell
from receiver.air.identity import Identity
from receiver.air.lte.frame import FRAME_S, SFN_COUNT, SPACING_HZ

_HAIR_S = 0.5e-6  # a frame that starts this far before the first sample is still the first


class LteCell(Cell, frozen=True, kw_only=True):
    duplex: Literal["fdd", "tdd"]
    cyclic_prefix: Literal["normal", "extended"]
    site: int  # the lowest code among the cells that seem to share its mast
    ports: int | None = None
    bandwidth_rb: int | None = None
    sfn: int | None = None  # of the frame at frame_start_samples
    mcc: str | None = None
    mnc: str | None = None
    tac: int | None = None
    eci: int | None = None

    def later(self, samples: int, period_samples: float) -> Self:
        period = period_samples * (1 + self.clock_error_ppm * 1e-6)
        frames = int((self.frame_start_samples + samples) / period + _HAIR_S / FRAME_S + 1) - 1
        cell = self.moved(samples - frames * period)
        return msgspec.structs.replace(cell, sfn=None if self.sfn is None else (self.sfn - frames) % SFN_COUNT)

    def width_hz(self) -> float | None:
        return self.bandwidth_rb and 12 * SPACING_HZ * self.bandwidth_rb

    def identity(self) -> Identity | None:
        if self.mcc is None or self.mnc is None or self.tac is None or self.eci is None:
            return None
        return Identity(self.mcc, self.mnc, self.tac, self.eci)

    def site_code(self) -> int:
        return self.site

    def columns(self) -> dict[str, str]:
        network = self.mcc and f"{self.mcc}-{self.mnc}"
        more: dict[str, object] = {
            "site": self.site,
            "duplex": self.duplex,
            "ports": self.ports,
            "blocks": self.bandwidth_rb,
            "SFN": self.sfn,
        }
        more |= {"network": network, "TAC": self.tac, "ECI": self.eci}
        return super().columns() | {name: "" if value is None else str(value) for name, value in more.items()}
