"""Between the globe and the local plane, and places as people type them."""

import math
import re

import pymap3d

from receiver.errors import InputError
from receiver.message import Option
from receiver.network.stations import GeoOrigin, Network
from receiver.options import Place
from receiver.support import limits
from receiver.support.constants import EARTH_RADIUS_M

_FURTHEST_PLACE_M = 500e3
_PART = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*°?\s*([NSEWm]?)\s*"


def to_local(lat: float, lon: float, alt_m: float, origin: GeoOrigin) -> tuple[float, float, float]:
    east, north, up = pymap3d.geodetic2enu(lat, lon, alt_m, origin.lat, origin.lon, origin.alt_m)
    return float(east), float(north), float(up)


def to_geodetic(x_m: float, y_m: float, z_m: float, origin: GeoOrigin) -> tuple[float, float, float]:
    lat, lon, alt_m = pymap3d.enu2geodetic(x_m, y_m, z_m, origin.lat, origin.lon, origin.alt_m)
    return float(lat), float(lon), float(alt_m)


def ground_lat_lon(x_m: float, y_m: float, origin: GeoOrigin, height_m: float = 0.0) -> tuple[float, float]:
    """Of the point `height_m` above the origin's level, which curves away below the plane."""
    lat, lon, _ = to_geodetic(x_m, y_m, height_m - (x_m**2 + y_m**2) / (2 * EARTH_RADIUS_M), origin)
    return round(lat, 9), round(lon, 9)


def _split(text: str, option: Option) -> tuple[float, float, str]:
    match = re.fullmatch(f"{_PART},{_PART}", text)
    units = match[2] + match[4] if match else None
    if not match or units not in ("", "mm", "NE", "NW", "SE", "SW"):
        raise InputError(option, f" {text!r} is not a place: write X,Y in metres, or degrees as in 48.137N,11.575E")
    first, second = float(match[1]), float(match[3])
    if max(abs(first), abs(second)) > limits.MAX_COORDINATE_M:
        raise InputError(option, f" {text!r} is further than {limits.MAX_COORDINATE_M:g} m away")
    return -first if match[2] == "S" else first, -second if match[4] == "W" else second, units or ""


def parse_lat_lon(place: Place, option: Option) -> GeoOrigin:
    text = _place_text(place)
    lat, lon, units = _split(text, option)
    if units == "mm" or abs(lat) > 90 or abs(lon) > 180:
        raise InputError(option, f" {text!r} is not a latitude and longitude, such as 48.137,11.575")
    return GeoOrigin(lat, lon)


def _place_text(place: Place, degrees: bool = True) -> str:
    unit = "" if degrees else "m"
    return place if isinstance(place, str) else f"{float(place[0])!r}{unit},{float(place[1])!r}{unit}"


def parse_place(place: Place, option: Option, network: Network) -> tuple[float, float]:
    text = _place_text(place, network.geographic)
    x_m, y_m, units = _split(text, option)
    if units == "mm" or not (units or network.geographic):  # a bare pair is of the list's own kind
        if not units and abs(x_m) <= 90 and abs(y_m) <= 180 and len(re.findall(r"\.\d{4}", text)) == 2:
            raise InputError(
                option, f" {text!r} looks like degrees, but the list is in metres: add m and m, or N and E"
            )
        return x_m, y_m
    if network.origin is None:
        raise InputError(
            option, f" {text!r} is in degrees, but the stations are in metres: give ", Option("--origin", "LAT,LON")
        )
    point = parse_lat_lon(text, option)
    x_m, y_m, z_m = to_local(point.lat, point.lon, network.origin.alt_m, network.origin)
    if (distance_m := math.hypot(x_m, y_m, z_m)) > _FURTHEST_PLACE_M:
        raise InputError(option, f" {text!r} is {distance_m / 1000:.0f} km from the stations: latitude comes first")
    return x_m, y_m
