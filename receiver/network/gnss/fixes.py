"""GNSS fixes as they were logged."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pymap3d

from receiver.errors import InputError
from receiver.network.stations import GeoOrigin
from receiver.support.arrays import Real
from receiver.support.constants import FIRST_UTC_S

log = logging.getLogger("eotd")

DAY_S = 86_400
Row = tuple[float, float, float]  # time, then x and y, or latitude and longitude

_WORST_ACCURACY_M = 100.0  # satellites give tens of metres at worst, and a network hundreds
_NOT_SATELLITES = {"network", "nlp", "cell", "wifi", "wi-fi"}
_SECOND_BEST = {"fused", "flp", "manual", "mock"}  # a phone's blend with networks, or places that were put in


@dataclass(frozen=True, slots=True)
class Fixes:
    name: str
    times_s: Real  # rising
    points: Real  # (fixes, 2)
    degrees: bool
    dated: bool = True  # otherwise the times are of the day
    accuracies_m: Real | None = None  # radii that hold 68 %, as phones state them; zero where none is stated

    @classmethod
    def of(
        cls, name: str, rows: Iterable[Row], degrees: bool, dated: bool = True, accuracies_m: Real | None = None
    ) -> "Fixes":
        """Receivers with no fix write 0, 0, and several sentences may give one fix."""
        table = np.array(list(rows), float).reshape(-1, 3)
        real = np.isfinite(table).all(axis=1)
        if degrees:
            real &= table[:, 1:].any(axis=1) & (np.abs(table[:, 1:]) <= [90, 180]).all(axis=1)
        kept = np.flatnonzero(real)[np.unique(table[real, 0].round(3), return_index=True)[1]]
        stated_m = None if accuracies_m is None else accuracies_m[kept]
        return cls(name, table[kept, 0], table[kept, 1:], degrees, dated, stated_m)

    @property
    def is_utc(self) -> bool:
        return not self.dated or bool(self.times_s[0] > FIRST_UTC_S)

    def own_origin(self) -> GeoOrigin:
        """Near the start, but not the very first fix, which is often wild."""
        lat, lon = np.sort(self.points[:9], axis=0)[len(self.points[:9]) // 2].round(6).tolist()
        return GeoOrigin(lat, lon)

    def places_m(self, origin: GeoOrigin | None) -> Real:
        if not self.degrees:
            return self.points
        assert origin is not None
        east_m, north_m, _ = pymap3d.geodetic2enu(*self.points.T, origin.alt_m, origin.lat, origin.lon, origin.alt_m)
        return np.column_stack([east_m, north_m])


@dataclass(frozen=True, slots=True)
class Point:
    """A place that a phone or a watch has logged, and what it says of where that came from."""

    row: Row
    provider: str = ""
    accuracy_m: float = math.nan


def satellite_fixes(name: str, points: list[Point], degrees: bool, dated: bool = True) -> Fixes:
    """A phone that loses the satellites goes on logging, from whatever it has. That is an outage."""
    good = [p for p in points if p.provider.lower() not in _NOT_SATELLITES and not p.accuracy_m > _WORST_ACCURACY_M]
    plain = [point for point in good if point.provider.lower() not in _SECOND_BEST]
    good = plain if 3 * len(plain) >= len(good) else good  # they serve where they are nearly all there is
    if others := len(points) - len(good):
        cause = f"are from a network or a blend, or state an accuracy worse than {_WORST_ACCURACY_M:.0f} m"
        if not good:
            raise InputError(f"{name} has no fix by satellites: its {others} point(s) {cause}")
        log.info("%s: %d point(s) are left out, since they %s", name, others, cause)
    accuracies_m = np.fmax([point.accuracy_m for point in good], 0.0)
    return Fixes.of(name, (point.row for point in good), degrees, dated, accuracies_m)
