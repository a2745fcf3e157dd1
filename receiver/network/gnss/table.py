"""Fixes from a table of time and place, as phone apps, loggers and spreadsheets write one."""

import logging
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeVar
from unicodedata import normalize

from receiver.errors import InputError
from receiver.message import Message
from receiver.network.gnss.fixes import DAY_S, Fixes, Point, satellite_fixes
from receiver.network.gnss.stamps import Stamps, is_stamp, unix_s
from receiver.network.places import PLACE_COLUMNS, Pair, are_degrees, shared_origin
from receiver.support import limits
from receiver.support.tables import Row, Table, heading_key
from receiver.support.text import Text

log = logging.getLogger("eotd")
T = TypeVar("T")

# A table may have several. What they hold decides which is read, and then this order.
_TIMES: dict[str, tuple[str, ...]] = {
    "time_s": ("t", "t_s"),
    "utc_ms": ("unix_ms", "unix_time_ms", "unix_time_millis", "utc_time_millis", "utc_time_in_ms", "epoch_ms"),
    **dict.fromkeys(("utc", "time", "timestamp", "datetime", "time_utc", "utc_time", "unix_s", "unix_time"), ()),
    **dict.fromkeys(("datetime_utc", "timestamp_utc", "epoch", "fix_time", "location_time", "device_time"), ()),
    "time_ms": ("t_ms", "timestamp_ms", "time_millis", "millis"),
    "time_ns": ("t_ns", "timestamp_ns", "time_us", "timestamp_us"),
    "gps_time": (),
    "local_time": (),
    "date": ("utc_date", "date_utc", "local_date"),
}
_ACCURACIES = ("accuracy", "horizontal_accuracy", "h_acc", "eph")
_UNITS_M = {"m": 1.0, "meters": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048}
_COLUMNS = {
    **_TIMES,
    **PLACE_COLUMNS,
    "ns": (),
    "ew": (),
    "accuracy": ("horizontal_accuracy",),
    **{f"accuracy_{unit}": tuple(f"{name}_{unit}" for name in _ACCURACIES[1:]) for unit in _UNITS_M},
    "h_acc": ("eph",),
    "provider": ("src", "source"),
    "fix": ("fix_type", "fix_quality", "valid"),
}
_OPTIONAL = _COLUMNS.keys() - {"time_s", *PLACE_COLUMNS}
_NO_FIX = ("0", "none", "nofix", "no", "false", "invalid", "v", "void", "estimated")
_OF_DAY = re.compile(r"'?\d\d?:")
_ZONE = re.compile(r"(?:z|utc|gmt|[-+]\d\d?(?::?\d\d)?)$", re.IGNORECASE)
_DIGITS = re.compile(r"(\d{1,6})(\.\d*)?")
_SPOILT_SHARE = 0.2  # of the rows; with more, the fault is the table's and not a row's
_IMPOSSIBLE_SHARE = 0.05  # of times as digits. A count of seconds has eight times as many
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
    table = Table(text, _COLUMNS, layouts, "provider", wanted, faults, _OPTIONAL)
    every = list(table)
    degrees = _is_in_degrees(table, every)
    rows = _with_fix(every, ("lat", "lon") if degrees else ("x_m", "y_m"))
    if len(rows) < len(every):
        log.info("%s: %d row(s) have no fix", text.name, len(every) - len(rows))
    clock, points = _best_clock(table, rows), []
    for row, accuracy_m in zip(rows, _accuracies_m(table, rows), strict=True):
        try:
            first, second = _degrees(row) if degrees else _metres(row)
            points.append(Point((clock.time_s(row), first, second), row.cells.get("provider", ""), accuracy_m))
        except InputError as fault:
            faults.append(fault)
    if len(faults) > max(_SPOILT_SHARE * (len(points) + len(faults)), len(points) > 1):
        raise faults[0]
    if faults:
        log.warning(Message(f"{len(faults)} row(s) left out; the first is ", faults[0]))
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


def _with_fix(rows: list[Row], place: tuple[str, str]) -> list[Row]:
    """A receiver with no fix does not move, so a column that denies every fix of a drive was never filled in."""
    rows = [row for row in rows if _has(row, place)]
    fixed = [row for row in rows if heading_key(row.cells.get("fix", "")) not in _NO_FIX]
    if fixed or not rows:
        return fixed
    if len({row.cells[place[0]] for row in rows}) == 1:
        raise rows[0].error("this row and all the others say that the receiver had no fix")
    log.warning("%s says of every row that it has no fix. Its places are used, since they move", rows[0].table.name)
    return rows


def _accuracies_m(table: Table, rows: list[Row]) -> list[float]:
    def stated(column: str) -> list[float]:
        return [_tried(lambda row: row.number(column), row) or math.nan for row in rows]

    for column, unit_m in (*((f"accuracy_{unit}", size_m) for unit, size_m in _UNITS_M.items()), ("accuracy", 1.0)):
        if column in table.columns:
            return [unit_m * value for value in stated(column)]
    # Under these names, whole numbers may be u-blox's millimetres or MAVLink's hundredths.
    values = stated("h_acc")
    return values if any(value % 1 > 0 for value in values) else [math.nan] * len(rows)


def _best_clock(table: Table, rows: list[Row]) -> "_Clock":
    if not (columns := [column for column in _TIMES if column in table.columns]):
        raise InputError(f"{table.name} has two columns of time with one name: rename the one that is not wanted")
    clocks = {column: _Clock(column, rows) for column in columns}
    clock = min(clocks.values(), key=lambda clock: clock.rank)
    if clock.fault:
        raise rows[0].error(clock.fault)
    # A plain `time` is the source's own, as time_s is, if a better clock shows that it counts seconds.
    if (own := clocks.get("time")) and own.is_count and clock.dated:
        own_s, other_s = (one.span_s(rows) for one in (own, clock))
        return own if math.isclose(own_s, other_s, rel_tol=0.1) else clock
    return clock


class _Clock:
    """Reads one column's times, in the order of the file. All must be of the kind that most are."""

    def __init__(self, column: str, rows: list[Row]) -> None:
        self._column, self._last_s = column, 0.0
        self._in_digits = column in ("utc", "time", "time_utc", "utc_time", "local_time") and _are_hhmmss(column, rows)
        texts = [self._text(row) for row in rows]
        self._stamps = Stamps(texts) if _most(map(is_stamp, texts)) else None
        self.dated = not _most(map(_OF_DAY.match, texts))
        counts = [] if self._stamps else [_tried(lambda row: row.number(column), row) or 0.0 for row in rows]
        self._since_1970 = _most(map(unix_s, counts))
        self.is_count, self.fault = not (self._stamps or self._since_1970), ""
        if self._stamps and _lack_seconds(texts):
            self.fault = f"{texts[0]!r} has no seconds, which a spreadsheet may drop: use the logger's own file"
        if counts and column not in ("time_s", "time_ms") and _are_days(counts):
            self.fault = f"{texts[0]!r} is a spreadsheet's count of days: write it as 2025-01-01T12:00:00Z"
        zoned = self._since_1970 or bool(self._stamps and ("utc" in column or _most(map(_ZONE.search, texts))))
        # The least is the best. GPS time looks like UTC, and is seconds or years from it.
        self.rank = (
            not _most(not row.is_blank(column) for row in rows),
            column != "time_s",
            bool(self.fault),
            self.is_count,
            not self.dated,
            not zoned or column == "gps_time",
        )

    def _text(self, row: Row) -> str:
        time = row.cells.get(self._column, "")
        if self._in_digits and (digits := _DIGITS.fullmatch(time)):
            whole = digits[1].zfill(6)
            time = f"{whole[:2]}:{whole[2:4]}:{whole[4:]}{digits[2] or ''}"
        if self._column == "date" or row.is_blank("date") or not re.match(r"\d\d?:", time):
            return time
        return re.split(r"[T ]\d\d?:", row.cells["date"])[0] + " " + time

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

    def span_s(self, rows: list[Row]) -> float:
        first_s, last_s = (_tried(self.time_s, row) for row in (rows[0], rows[-1])) if rows else (None, None)
        return math.nan if first_s is None or last_s is None else last_s - first_s

    def _counted_s(self, row: Row) -> float:
        if self._since_1970 and (time_s := unix_s(row.number(self._column))):
            return time_s
        if self._since_1970 or self._column in ("utc_ms", "time_ns", "date"):
            raise row.error(f"{self._text(row)!r} is not a time since 1970, nor one such as 2025-01-01T12:00:00Z")
        return row.number(self._column, 1e11) / (1e3 if self._column == "time_ms" else 1)


def _most(marks: Iterable[object]) -> bool:
    return sum(1 if mark else -1 for mark in marks) > 0


def _are_hhmmss(column: str, rows: list[Row]) -> bool:
    """As against a count of seconds, which would also end in 60 to 99. A spreadsheet drops the leading zeros."""
    found = [digits[1] for row in rows if (digits := _DIGITS.fullmatch(row.cells.get(column, "")))]
    values = set(map(int, found))
    if 2 * len(found) <= len(rows) or max(map(len, found)) < 5:
        return False
    impossible = sum(value >= 240_000 or value % 10_000 >= 6000 or value % 100 >= 60 for value in values)
    if impossible > _IMPOSSIBLE_SHARE * len(values):
        return False
    skips_sixty = len({value // 100 for value in values}) > 1 and len({value % 100 for value in values}) > 5
    return skips_sixty or not rows[0].is_blank("date")


def _lack_seconds(texts: list[str]) -> bool:
    minutes = [text for text in texts if text.count(":") and not re.search(r":\d\d:\d\d", text)]
    return len(minutes) - len(set(minutes)) > _SPOILT_SHARE * len(texts)


def _are_days(counts: list[float]) -> bool:
    """As seconds, these would be over a thousand fixes in each."""
    counts = [count for count in counts if count]
    low, high = min(counts, default=0.0), max(counts, default=0.0)
    return _SPREADSHEET_DAYS[0] < low <= high < _SPREADSHEET_DAYS[1] and high - low < len(counts) / 1000
