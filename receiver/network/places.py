"""The places in a table's rows, whichever columns hold them."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pymap3d

from receiver.network.geodesy import to_geodetic, to_local
from receiver.network.stations import GeoOrigin
from receiver.support import limits
from receiver.support.tables import Row, Table

log = logging.getLogger("eotd")

PLACE_COLUMNS = {
    "x_m": ("x", "east_m", "east", "easting"),
    "y_m": ("y", "north_m", "north", "northing"),
    "lat": ("latitude", "lat_deg", "latitude_deg", "latitude_degrees"),
    "lon": ("longitude", "lng", "long", "lon_deg", "longitude_deg", "longitude_degrees"),
}
_STRAY_M, _STRAY_SPREADS = 200e3, 30.0  # a mast that is further than both from the others is a slip
_SAME_PLACE_M, _LOCAL_M = 2.0, 50e3

Pair = tuple[float, float]


@dataclass(frozen=True, slots=True)
class Places:
    pairs: list[Pair | None]  # one for each row: x and y, or latitude and longitude
    degrees: bool
    origin: GeoOrigin | None = None  # of x and y, where the rows give both kinds and they agree


def are_degrees(pairs: Sequence[Pair], name: str) -> bool:
    """A map program calls longitude X and latitude Y. No network in metres is under a metre across."""
    points = np.array(pairs).reshape(-1, 2)
    points = points[points.any(axis=1)]
    if len(points) < 2 or np.any(np.abs(points) > [180, 90]) or not 0 < np.ptp(points, axis=0).max() < 1:
        return False
    if np.abs(points).max() < 1 or np.allclose(points, points.round(3), rtol=0, atol=1e-9):
        return False
    log.warning("%s: X and Y are read as longitude and latitude, since as metres they span under one", name)
    return True


def read_places(table: Table, rows: Sequence[Row]) -> Places:
    metres = [_metres(row) for row in rows] if {"x_m", "y_m"} <= set(table.columns) else []
    degrees = [_degrees(row) for row in rows] if {"lat", "lon"} <= set(table.columns) else []
    known = list(filter(None, metres))
    if known and sum(map(bool, degrees)) < len(known):
        if not are_degrees(known, table.name):
            return Places(metres, False)
        degrees = [pair and pair[::-1] for pair in metres]
    elif known and (origin := shared_origin(metres, degrees)):
        return Places(metres, False, origin)
    return Places(_without_strays(degrees, rows), True) if degrees else Places(metres, False)


def _metres(row: Row) -> Pair | None:
    if row.is_blank("x_m") and row.is_blank("y_m"):
        return None
    return row.number("x_m", limits.MAX_COORDINATE_M), row.number("y_m", limits.MAX_COORDINATE_M)


def _degrees(row: Row) -> Pair | None:
    return None if row.is_blank("lat") and row.is_blank("lon") else (row.degrees("lat", "NS"), row.degrees("lon", "EW"))


def shared_origin(metres: list[Pair | None], degrees: list[Pair | None]) -> GeoOrigin | None:
    """If x and y are metres east and north of somewhere near. A national grid is turned and scaled, and far off."""
    both = [(xy_m, place) for xy_m, place in zip(metres, degrees, strict=True) if xy_m and place]
    if not both or math.hypot(*both[0][0]) > _LOCAL_M:
        return None
    (x_m, y_m), first = both[0]
    origin = GeoOrigin(*first)
    for _ in range(3):
        east_m, north_m, _ = to_local(*first, 0.0, origin)
        origin = GeoOrigin(*to_geodetic(east_m - x_m, north_m - y_m, 0.0, origin)[:2])
    agree = all(math.dist(to_local(*place, 0.0, origin)[:2], xy_m) < _SAME_PLACE_M for xy_m, place in both)
    return origin if agree else None


def _without_strays(degrees: list[Pair | None], rows: Sequence[Row]) -> list[Pair | None]:
    """Such as the 0, 0 that a database gives for an unknown place, or a row with its two columns swapped."""
    known = [at for at, pair in enumerate(degrees) if pair]
    if len(known) < 3:
        return degrees
    points_m = np.column_stack(pymap3d.geodetic2ecef(*np.array([degrees[at] for at in known]).T, 0.0))
    real = points_m[[degrees[at] != (0, 0) for at in known]]
    middle_m = np.median(real if len(real) else points_m, axis=0)
    spread_m = float(np.median(np.linalg.norm((real if len(real) else points_m) - middle_m, axis=1)))
    degrees = list(degrees)
    for at, apart_m in zip(known, np.linalg.norm(points_m - middle_m, axis=1).tolist(), strict=True):
        if apart_m > max(_STRAY_M, _STRAY_SPREADS * spread_m):
            cause = f"{rows[at].name('id')} is {apart_m / 1e3:.0f} km from the other stations, so its place is not used"
            log.warning("%s", rows[at].error(cause))
            degrees[at] = None
    return degrees
