"""GNSS fixes as they were logged."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pymap3d

from receiver.network.stations import GeoOrigin
from receiver.support.arrays import Real
from receiver.support.constants import FIRST_UTC_S

Row = tuple[float, float, float]  # time, then x and y, or latitude and longitude


@dataclass(frozen=True, slots=True)
class Fixes:
    name: str
    times_s: Real  # rising
    points: Real  # (fixes, 2)
    degrees: bool
    dated: bool = True  # otherwise the times are of the day

    @classmethod
    def of(cls, name: str, rows: Iterable[Row], degrees: bool, dated: bool = True) -> "Fixes":
        """Receivers with no fix write 0, 0, and several sentences may give one fix."""
        table = np.array(list(rows), float).reshape(-1, 3)
        table = table[np.isfinite(table).all(axis=1)]
        if degrees:
            table = table[table[:, 1:].any(axis=1) & (np.abs(table[:, 1:]) <= [90, 180]).all(axis=1)]
        table = table[np.unique(table[:, 0].round(3), return_index=True)[1]]
        return cls(name, table[:, 0], table[:, 1:], degrees, dated)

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
