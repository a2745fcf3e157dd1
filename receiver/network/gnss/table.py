"""Fixes from a table of time and place, as phone apps, loggers and spreadsheets write one."""

import logging
import math
import re
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar
from unicodedata import normalize

from receiver.errors import InputError
from receiver.network.gnss.fixes import DAY_S, Fixes, Point, satellite_fixes
from receiver.network.gnss.stamps import Stamps, is_stamp, unix_s
from receiver.network.places import PLACE_COLUMNS, Pair, are_degrees, shared_origin
from receiver.support import limits
from receiver.support.tables import Row, Table, heading_key
from receiver.support.text import Text

log = logging.getLogger("eotd")
T = TypeVar("T")

# In order of trust: a count since 1970 has no zone to get wrong.
_TIMES = {
    "time_s": ("t", "t_s"),
    "utc_ms": ("unix_ms", "unix_time_ms", "unix_time_millis", "utc_time_millis", "utc_time_in_ms", "epoch_ms"),
    "utc": (
        *("time_utc", "utc_time", "datetime_utc", "timestamp_utc", "unix_s", "unix_time", "epoch", "time", "timestamp"),
        *("datetime", "gps_time", "fix_time", "location_time", "device_time", "local_time"),
    ),
    "time_ms": ("t_ms", "timestamp_ms", "time_millis", "millis"),
    "time_ns": ("t_ns", "timestamp_ns", "time_us", "timestamp_us"),
    "date": ("utc_date", "date_utc", "local_date"),
}
_COLUMNS = {
    **_TIMES,
    **PLACE_COLUMNS,
    "ns": (),
    "ew": (),
    "accuracy": ("accuracy_m", "accuracy_meters", "horizontal_accuracy", "horizontal_accuracy_m", "h_acc", "eph"),
    "provider": ("src", "source"),
    "fix": ("fix_type", "fix_quality", "valid"),
}
_NO_FIX = ("0", "none", "nofix", "false", "invalid", "estimated")
_SPOILT_SHARE = 0.2  # of the rows; with more, the fault is the table's and not a row's
_COMPARED = 50  # rows in which x and y are set against latitude and longitude
_SPREADSHEET_DAYS = (36_526, 73_051)  # from 1900 to the years 2000 and 2100
# Android's GnssLogger keeps several tables in one file. A row starts with its table's name, and a heading with #.
LOGGER_HEADING = re.compile(r"^#[ \t]*+(Fix,Provider,.*)", re.MULTILINE)


def logger_table(text: Text) -> Text | None:
    """The fixes alone, each on the line where it was."""
    heading, lines = LOGGER_HEADING.search(text.content), text.content.split("\n")
    kept = [line if heading_key(normalize("NFKC", line.partition(",")[0])) == "fix" else "" for line in lines[1:]]
    return replace(text, content="\n".join([heading[1], *kept])) if heading and any(kept) else None


def table_fixes(text: Text) -> Fixes:
    layouts = [(time, *place) for time in _TIMES for place in (("x_m", "y_m"), ("lat", "lon"))]
    wanted = "time_s or utc, and x_m,y_m or lat,lon"
    faults: list[InputError] = []
    table = Table(text, _COLUMNS, layouts, "provider", wanted, faults)
    every = list(table)
    degrees = _is_in_degrees(table, every)
    rows = [row for row in every if _has(row, ("lat", "lon") if degrees else ("x_m", "y_m"))]
    rows = [row for row in rows if heading_key(row.cells.get("fix", "")) not in _NO_FIX]
    if len(rows) < len(every):
        log.info("%s: %d row(s) have no fix", text.name, len(every) - len(rows))
    clock, points = _Clock(table, rows), []
    for row in rows:
        try:
            first, second = _degrees(row) if degrees else _metres(row)
            accuracy_m = _tried(lambda row: row.number("accuracy"), row) or math.nan
            points.append(Point((clock.time_s(row), first, second), row.cells.get("provider", ""), accuracy_m))
        except InputError as fault:
            faults.append(fault)
    if len(faults) > max(_SPOILT_SHARE * (len(points) + len(faults)), len(points) > 1):
        raise faults[0]
    if faults:
        log.warning("%d row(s) left out; the first is %s", len(faults), faults[0])
    if not degrees and are_degrees([point.row[1:] for point in points], text.name):
        points, degrees = [replace(p, row=(p.row[0], p.row[2], p.row[1])) for p in points], True
    return satellite_fixes(text.name, points, degrees, clock.dated)


def _has(row: Row, columns: tuple[str, str]) -> bool:
    return not any(row.is_blank(column) or row.cells[column].lower() == "nan" for column in columns)


def _tried(read: Callable[[Row], T], row: Row) -> T | None:
    try:
        return read(row)
    except InputError:
        return None


def _metres(row: Row) -> Pair:
    return row.number("x_m", limits.MAX_COORDINATE_M), row.number("y_m", limits.MAX_COORDINATE_M)


def _degrees(row: Row) -> Pair:
    """Some loggers give the hemispheres columns of their own."""
    lat, lon = row.degrees("lat", "NS"), row.degrees("lon", "EW")
    south, west = row.cells.get("ns", "").upper() == "S", row.cells.get("ew", "").upper() == "W"
    return -abs(lat) if south else lat, -abs(lon) if west else lon


def _is_in_degrees(table: Table, rows: list[Row]) -> bool:
    """Beside latitude and longitude, x and y may be anything: an accelerometer's axes, or a map's projection."""
    has_metres, has_degrees = ({*pair} <= table.columns.keys() for pair in (("x_m", "y_m"), ("lat", "lon")))
    placed = [row for row in rows if _has(row, ("lat", "lon"))]
    if not (has_metres and has_degrees and placed):
        return not has_metres
    some = placed[:: len(placed) // _COMPARED + 1]
    if shared_origin([_tried(_metres, row) for row in some], [_tried(_degrees, row) for row in some]):
        return False
    log.info("%s: x and y are not metres east and north that agree with lat and lon, which are used", table.name)
    return True


class _Clock:
    """Reads the rows' times, in the order of the file. All must be of the kind that most are."""

    def __init__(self, table: Table, rows: list[Row]) -> None:
        filled = (name for name in _TIMES if 2 * sum(not row.is_blank(name) for row in rows) > len(rows))
        self._column = next(filled, None) or next(name for name in _TIMES if name in table.columns)
        texts = [self._text(row) for row in rows]
        self._stamps = Stamps(texts) if 2 * sum(map(is_stamp, texts)) > len(texts) else None
        self.dated = 2 * sum(bool(re.match(r"'?\d\d?:", text)) for text in texts) <= len(texts)
        counts = [] if self._stamps else [_tried(lambda row: row.number(self._column), row) or 0.0 for row in rows]
        self._since_1970 = 2 * sum(unix_s(count) is not None for count in counts) > len(counts)
        self._last_s = 0.0
        if self._stamps and _lack_seconds(texts):
            raise rows[0].error(f"{texts[0]!r} has no seconds, which a spreadsheet may drop: use the logger's own file")
        if counts and self._column in ("utc", "date") and _are_days(counts):
            raise rows[0].error(f"{texts[0]!r} is a spreadsheet's count of days: write it as 2025-01-01T12:00:00Z")

    def _text(self, row: Row) -> str:
        time = row.cells.get(self._column, "")
        if self._column == "date" or row.is_blank("date") or not re.match(r"\d\d?:|\d{6}(\.|$)", time):
            return time
        return re.split(r"[T ]\d\d?:", row.cells["date"])[0] + " " + re.sub(r"^(\d\d)(\d\d)(?=\d\d)", r"\1:\2:", time)

    def time_s(self, row: Row) -> float:
        if self._stamps is None:
            return self._counted_s(row)
        try:
            midnight_s, since_s = self._stamps.read(self._text(row))
        except ValueError as error:
            raise row.error(str(error)) from None
        if self.dated == (midnight_s is None):
            raise row.error(f"{self._text(row)!r} has {'no' if self.dated else 'a'} date, unlike the other rows")
        if midnight_s is None:
            midnight_s = DAY_S * round((self._last_s - since_s) / DAY_S) if self._last_s else 0.0
        self._last_s = midnight_s + since_s
        return self._last_s

    def _counted_s(self, row: Row) -> float:
        if self._since_1970 and (time_s := unix_s(row.number(self._column))):
            return time_s
        if self._since_1970 or self._column in ("utc_ms", "time_ns", "date"):
            raise row.error(f"{self._text(row)!r} is not a time since 1970, nor one such as 2025-01-01T12:00:00Z")
        return row.number(self._column, 1e11) / (1e3 if self._column == "time_ms" else 1)


def _lack_seconds(texts: list[str]) -> bool:
    minutes = [text for text in texts if text.count(":") and not re.search(r":\d\d:\d\d", text)]
    return len(minutes) - len(set(minutes)) > _SPOILT_SHARE * len(texts)


def _are_days(counts: list[float]) -> bool:
    """As seconds, these would be over a thousand fixes in each."""
    counts = [count for count in counts if count]
    low, high = min(counts, default=0.0), max(counts, default=0.0)
    return _SPREADSHEET_DAYS[0] < low <= high < _SPREADSHEET_DAYS[1] and high - low < len(counts) / 1000
