"""What tells a survey's drives apart. This structure is the JSON of `eotd-rx survey --drives`."""

import msgspec
import numpy as np

from receiver.support.constants import FIRST_UTC_S
from receiver.support.units import format_hz, utc_datetime
from receiver.surveying.model import Drive, Survey


class DriveSummary(msgspec.Struct, frozen=True, kw_only=True):
    drive: int  # from 1
    unix_s: float | None  # of its first frame
    duration_s: float
    length_m: float
    frames: int
    cells: int
    carrier_hz: float | None

    def columns(self) -> dict[str, str]:
        """Its row of a table, by heading."""
        return {
            "drive": str(self.drive),
            "start (UTC)": "" if self.unix_s is None else f"{utc_datetime(self.unix_s):%Y-%m-%d %H:%M:%S}",
            "minutes": f"{self.duration_s / 60:.1f}",
            "km": f"{self.length_m / 1e3:.1f}",
            "frames": str(self.frames),
            "cells": str(self.cells),
            "carrier": format_hz(self.carrier_hz) if self.carrier_hz else "",
        }

    def in_words(self) -> str:
        _, start, minutes, km, _, cells, carrier = self.columns().values()
        parts = (start and f"{start} UTC", f"{minutes} minutes", f"{km} km", f"{cells} cells", carrier)
        return f"{self.drive}: {', '.join(filter(None, parts))}"


def summaries(survey: Survey) -> list[DriveSummary]:
    return [_summary(number, drive) for number, drive in enumerate(survey.drives, 1)]


def _summary(number: int, drive: Drive) -> DriveSummary:
    unix_s = (drive.start_unix_s or 0.0) + drive.times_s[0]
    return DriveSummary(
        drive=number,
        unix_s=unix_s if unix_s > FIRST_UTC_S else None,
        duration_s=round(drive.times_s[-1] - drive.times_s[0], 3),
        length_m=round(float(np.linalg.norm(np.diff(drive.places_m, axis=0), axis=1).sum()), 1),
        frames=len(drive.times_s),
        cells=len(set(drive.names)),
        carrier_hz=drive.carrier_hz,
    )
