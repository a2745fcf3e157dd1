"""Station lists as text."""

import math
from pathlib import Path

from receiver.air import SIGNALS
from receiver.air.interface import AirInterface
from receiver.errors import InputError
from receiver.message import Message, Option
from receiver.network.geodesy import to_geodetic, to_local
from receiver.network.places import PLACE_COLUMNS, Pair, read_places
from receiver.network.stations import GeoOrigin, Network, Station
from receiver.support import limits
from receiver.support.tables import Row, Table, format_table
from receiver.support.text import Text, read_text
from receiver.support.units import format_utc, parse_utc_ns

ASSUMED_MAST_M = 30.0  # places the ground under a list that gives only altitudes
_COLUMNS = {
    "id": ("station", "station_id", "name", "cell"),
    **PLACE_COLUMNS,
    "z_m": ("z", "up_m", "up"),
    "alt_m": ("alt", "altitude", "altitude_m", "elevation", "elevation_m"),
    "height_m": ("height",),
    "code": ("psc", "pci", "scrambling_code"),
    "rtd_s": ("rtd",),
    "signal": (),
    "rtd_sigma_s": (),
    "rtd_drift_ppb": (),
    "rtd_drift_sigma_ppb": (),
    "rtd_time_s": (),
    "rtd_utc": (),
    "rtd_stream": (),
    "position_sigma_m": (),
}
_CLOCK_COLUMNS = ("rtd_sigma_s", "rtd_drift_ppb", "rtd_drift_sigma_ppb", "rtd_time_s", "position_sigma_m")


def read_network(path: Path) -> Network:
    return parse_network(read_text(path, limits.MAX_TABLE_BYTES))


def parse_network(text: Text, signal: AirInterface | None = None) -> Network:
    """With a signal, every station needs a code of its own from that signal's range."""
    extra = ("code",) if signal else ()
    table = Table(text, _COLUMNS, [("id", "x_m", "y_m", *extra), ("id", "lat", "lon", *extra)], names="id")
    rows = _without_total(list(table))
    if not rows:
        raise InputError(f"{text.name} lists no stations")
    if signal and len(rows) > limits.MAX_STATIONS_IN_USE:
        raise InputError(
            f"{text.name} lists {len(rows)} stations, over the limit of {limits.MAX_STATIONS_IN_USE} in use"
        )
    places = read_places(table, rows)
    placed = [(row, pair) for row, pair in zip(rows, places.pairs, strict=True) if pair]
    if not placed:
        raise InputError(
            f"{text.name} gives no station a place: fill in {'lat and lon' if places.degrees else 'x_m and y_m'}"
        )
    heights = (name for name in ("z_m", "alt_m", "height_m") if not all(row.is_blank(name) for row, _ in placed))
    height_column, origin = next(heights, None), None
    if places.degrees:
        ground_m = min(row.number(height_column, 1e8) for row, _ in placed) - ASSUMED_MAST_M if height_column else 0.0
        origin = GeoOrigin(*placed[0][1], ground_m)
    stations = [_station(*item, origin, height_column, signal) for item in zip(rows, places.pairs, strict=True)]
    lines: dict[object, int] = {}
    for row, station in zip(rows, stations, strict=True):
        for what, value in (("station", station.id), ("code", station.code if signal else None)):
            if value is not None and lines.setdefault((what, value), row.line) != row.line:
                raise row.error(f"duplicate {what} {value!r}, already on line {lines[what, value]}")
    named = rows[0].cells.get("signal", "").lower()  # other lists use this heading for a level
    return Network(
        tuple(stations),
        origin or places.origin,
        places.degrees,
        height_column is not None,
        named if named in SIGNALS else None,
    )


def _without_total(rows: list[Row]) -> list[Row]:
    """A spreadsheet's row of sums. A station that is only called so is kept."""
    if len(rows) < 3 or rows[-1].cells.get("id", "").lower() not in ("total", "sum"):
        return rows
    columns = [name for name in ("x_m", "y_m", "lat", "lon") if not rows[-1].is_blank(name)]
    try:
        values = [[row.optional(name) or 0.0 for row in rows] for name in columns]
    except InputError:  # such as degrees and minutes, which no spreadsheet adds up
        return rows
    return rows[:-1] if values and all(math.isclose(sum(own[:-1]), own[-1], abs_tol=1e-6) for own in values) else rows


def _station(
    row: Row, pair: Pair | None, origin: GeoOrigin | None, height_column: str | None, signal: AirInterface | None
) -> Station:
    far_m, place = limits.MAX_COORDINATE_M, (0.0, 0.0, 0.0)
    if pair and origin:
        place = to_local(*pair, row.number(height_column, far_m) if height_column else 0.0, origin)
    elif pair:
        place = (*pair, row.number_or(height_column, 0.0, far_m) if height_column else 0.0)
    code = row.number("code") if signal else row.optional("code")
    if code is not None and (code % 1 or code < 0 or (signal and code >= signal.code_count)):
        wanted = (
            Message(f"0 to {signal.code_count - 1} for {signal.name} (see ", Option("--signal"), ")")
            if signal
            else "whole numbers from 0"
        )
        raise row.error(f"code {row.cells['code']} is out of range: codes are ", wanted)
    stamp = row.cells.get("rtd_utc")
    utc_ns = parse_utc_ns(stamp) if stamp else None
    if stamp and utc_ns is None:
        raise row.error(f"rtd_utc {stamp!r} is not a time such as 2025-01-01T12:00:00Z")
    return Station(
        row.name("id"),
        *place,
        code=None if code is None else int(code),
        rtd_s=None if row.optional("rtd_s") is None else row.number("rtd_s", 1e6),
        rtd_unix_s=None if utc_ns is None else utc_ns / 1e9,
        placed=pair is not None,
        rtd_stream=row.cells.get("rtd_stream") or None,
        **{column: row.number_or(column, 0.0, 1e12) for column in _CLOCK_COLUMNS},
    )


def format_network(network: Network) -> str:
    """The text of a station file, without the columns that say nothing."""
    stations = network.stations
    places = [(station.x_m, station.y_m, station.z_m) for station in stations]
    names = ("x_m", "y_m", "z_m")
    if network.geographic and network.origin:
        names = ("lat", "lon", "alt_m")
        geodetic = (to_geodetic(*place, network.origin) for place in places)
        places = [(round(lat, 10), round(lon, 10), round(alt_m, 4)) for lat, lon, alt_m in geodetic]
    columns: dict[str, list[str | float | None]] = {"id": [station.id for station in stations]}
    for axis, name in enumerate(names[: 3 if network.has_heights else 2]):
        columns[name] = [
            place[axis] if station.placed else None for place, station in zip(places, stations, strict=True)
        ]
    for name in ("code", "rtd_s", *_CLOCK_COLUMNS):
        values = [getattr(station, name) for station in stations]
        if any(value if name in _CLOCK_COLUMNS else value is not None for value in values):
            columns[name] = values
    if any(station.rtd_unix_s is not None for station in stations):
        columns["rtd_utc"] = [
            None if s.rtd_unix_s is None else format_utc(round(s.rtd_unix_s * 1e6) * 1000, 6) for s in stations
        ]
    if any(station.rtd_stream for station in stations):
        columns["rtd_stream"] = [station.rtd_stream for station in stations]
    if network.signal:
        columns["signal"] = [network.signal] * len(stations)
    return format_table(list(columns), zip(*columns.values(), strict=True))
