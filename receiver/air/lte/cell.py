"""What a search says about an LTE cell."""

from typing import Literal, Self

import msgspec

from receiver.air.bands import bands_holding, earfcn_of
from receiver.air.cell import Cell
from receiver.air.identity import Identity
from receiver.air.lte.frame import FRAME_S, SFN_COUNT, SPACING_HZ

_HAIR_S = 0.5e-6  # a frame that starts this far before the first sample is still the first


class LteCell(Cell, frozen=True, kw_only=True):
    duplex: Literal["fdd", "tdd"]
    cyclic_prefix: Literal["normal", "extended"]
    site: int
    ports: int | None = None
    bandwidth_rb: int | None = None
    sfn: int | None = None  # of the frame at frame_start_samples
    mcc: str | None = None
    mnc: str | None = None
    tac: int | None = None
    eci: int | None = None
    band: int | None = None  # as its SIB1 says; else the one swept; else the likeliest that holds its carrier
    earfcn: int | None = None
    rsrp_dbfs: float | None = None
    rsrq_db: float | None = None
    sinr_db: float | None = None
    cfo_sigma_hz: float | None = None  # from the other cells; the radio's own error is common to all
    first_path_sigma_samples: float | None = None

    def later(self, samples: int, period_samples: float) -> Self:
        period = period_samples * (1 + self.clock_error_ppm * 1e-6)
        frames = int((self.frame_start_samples + samples) / period + _HAIR_S / FRAME_S + 1) - 1
        cell = self.moved(samples - frames * period)
        return msgspec.structs.replace(cell, sfn=None if self.sfn is None else (self.sfn - frames) % SFN_COUNT)

    def in_band(self, band: int | None) -> Self:
        bands = bands_holding(self.carrier_hz or 0.0, self.width_hz() or 0.0, self.duplex == "tdd")
        band = next((number for number in (self.band, band, *bands) if number in bands), None)
        if band is None or self.carrier_hz is None:
            return self
        return msgspec.structs.replace(self, band=band, earfcn=earfcn_of(self.carrier_hz, band))

    def width_hz(self) -> float | None:
        return self.bandwidth_rb and 12 * SPACING_HZ * self.bandwidth_rb

    def identity(self) -> Identity | None:
        if self.mcc is None or self.mnc is None or self.tac is None or self.eci is None:
            return None
        return Identity(self.mcc, self.mnc, self.tac, self.eci)

    def measurements(self) -> tuple[float | None, float | None, float | None]:
        return self.rsrp_dbfs, self.rsrq_db, self.sinr_db

    def columns(self) -> dict[str, str]:
        network = self.mcc and f"{self.mcc}-{self.mnc}"
        more: dict[str, object] = {
            "RSRP (dBFS)": self.rsrp_dbfs,
            "RSRQ (dB)": self.rsrq_db,
            "SINR (dB)": self.sinr_db,
            "EARFCN": self.earfcn,
            "duplex": self.duplex,
            "ports": self.ports,
            "blocks": self.bandwidth_rb,
            "SFN": self.sfn,
        }
        more |= {"network": network, "TAC": self.tac, "ECI": self.eci}
        return super().columns() | {name: "" if value is None else str(value) for name, value in more.items()}
