"""Web Mercator tiles, and where they lie on the local plane."""

import math
from functools import lru_cache
from typing import NamedTuple

from receiver.network.geodesy import ground_lat_lon, to_local
from receiver.network.stations import GeoOrigin
from receiver.output.messages import Point

TILE_PIXELS = 256
_EQUATOR_M = 40_075_016.686
_FURTHEST_LAT = 85.05


class Tile(NamedTuple):
    zoom: int
    x: int
    y: int  # from the north

    def parent(self) -> "Tile":
        return Tile(self.zoom - 1, self.x // 2, self.y // 2)


def world_point(lat: float, lon: float) -> Point:
    """From 0 to 1, east and south: x = (lon + 180) / 360 and y = (1 - asinh(tan(lat)) / pi) / 2."""
    lat = math.radians(min(max(lat, -_FURTHEST_LAT), _FURTHEST_LAT))
    return (lon + 180) / 360, (1 - math.asinh(math.tan(lat)) / math.pi) / 2


def zoom_for(pixel_m: float, lat: float) -> int:
    """At which a tile's pixel is nearest that size."""
    return round(math.log2(_EQUATOR_M * math.cos(math.radians(lat)) / TILE_PIXELS / pixel_m))


def tiles_over(low_m: Point, high_m: Point, origin: GeoOrigin, zoom: int, most: int) -> list[Tile]:
    """None at all, if it would take more than `most`."""
    count, middle = 2**zoom, world_point(origin.lat, origin.lon)[0]
    corners = [
        world_point(*ground_lat_lon(x_m, y_m, origin)) for x_m in (low_m[0], high_m[0]) for y_m in (low_m[1], high_m[1])
    ]
    xs = [math.floor((x - round(x - middle)) * count) for x, _ in corners]  # unbroken across the date line
    ys = [math.floor(y * count) for _, y in corners]
    columns, rows = range(min(xs), max(xs) + 1), range(min(ys), max(ys) + 1)
    return [Tile(zoom, x % count, y) for y in rows for x in columns] if len(columns) * len(rows) <= most else []


@lru_cache(4096)
def corner_m(tile: Tile, origin: GeoOrigin) -> Point:
    """Its north-west one."""
    count = 2**tile.zoom
    lat = math.degrees(math.atan(math.sinh(math.pi * (1 - 2 * tile.y / count))))
    return to_local(lat, 360 * tile.x / count - 180, origin.alt_m, origin)[:2]
