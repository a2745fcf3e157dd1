"""GNSS logs: GPX, NMEA or a table, told apart by what they hold."""

import logging
import math
import re
from datetime import UTC, datetime
from functools import reduce
from operator import xor
from pathlib import Path
from xml.parsers import expat

from receiver.errors import InputError
from receiver.network.gnss.fixes import Fixes, Row
from receiver.network.places import PLACE_COLUMNS, are_degrees
from receiver.support import limits
from receiver.support.tables import Table
from receiver.support.text import Text, decode, read_bytes
from receiver.support.units import parse_utc_ns

log = logging.getLogger("eotd")

DAY_S = 86_400
_SENTENCE = re.compile(rb"\$([A-Z]{2}(?:RMC|GGA),[ -)+-~]{0,150})\*([0-9A-Fa-f]{2})")
_COLUMNS = {
    "time_s": ("t", "t_s"),
    "utc": ("time", "timestamp", "datetime", "date_time", "time_utc", "utc_time", "unix_s"),
    **PLACE_COLUMNS,
}


def read_log(path: Path, encoding: str | None = None) -> Fixes:
    return parse_log(read_bytes(path, limits.MAX_TABLE_BYTES), str(path), encoding)


def parse_log(data: bytes, name: str, encoding: str | None = None) -> Fixes:
    # NMEA is sought in the bytes first, since a receiver may mix its own binary messages in.
    text = Text(name, "") if _SENTENCE.search(data) else decode(data, name, encoding)
    if text.content.lstrip().startswith("<"):
        fixes = _Gpx(text).fixes()
    elif _SENTENCE.search(data := text.content.encode("ascii", "ignore") or data):
        fixes = _nmea(data, name)
    else:
        fixes = _table(text)
    if len(fixes.times_s) < 2:
        raise InputError(f"{name} holds {len(fixes.times_s)} position(s) with a time; a GNSS log needs at least two")
    return fixes


def _table(text: Text) -> Fixes:
    layouts = [(time, *place) for time in ("time_s", "utc") for place in (("x_m", "y_m"), ("lat", "lon"))]
    table = Table(text, _COLUMNS, layouts)
    time = "time_s" if "time_s" in table.columns else "utc"
    degrees = not {"x_m", "y_m"} <= set(table.columns)
    columns = {"lat": "NS", "lon": "EW"} if degrees else {"x_m": "", "y_m": ""}
    rows = []
    for row in table:
        if any(row.is_blank(column) for column in columns):  # no fix then
            continue
        stamp = row.cells.get(time, "")
        utc_ns = parse_utc_ns(re.sub(r" ?UTC$", "", stamp)) if ":" in stamp else None
        if ":" in stamp and utc_ns is None:
            raise row.error(f"{stamp!r} is not a time such as 2025-01-01T12:00:00Z")
        first, second = (
            row.degrees(name, sides) if degrees else row.number(name, limits.MAX_COORDINATE_M)
            for name, sides in columns.items()
        )
        rows.append((row.number(time, 1e11) if utc_ns is None else utc_ns / 1e9, first, second))
    if not degrees and are_degrees([(x, y) for _, x, y in rows], text.name):
        rows, degrees = [(time_s, lat, lon) for time_s, lon, lat in rows], True
    return Fixes.of(text.name, rows, degrees)


def _nmea(data: bytes, name: str) -> Fixes:
    """Only RMC has the date. A fix by dead reckoning, or one typed in or simulated, is not a fix."""
    rows: list[Row] = []
    midnight_s, last_s, dated, spoilt = 0.0, 0.0, False, 0
    for body, checksum in _SENTENCE.findall(data):
        fields = body.decode().split(",") + [""] * 13
        recommended = fields[0].endswith("RMC")
        if reduce(xor, body) != int(checksum, 16):
            spoilt += 1
            continue
        if fields[2] != "A" or fields[12] in ("E", "N", "M", "S") if recommended else fields[6] not in tuple("12345"):
            continue
        try:
            of_day_s = int(fields[1][:2]) * 3600 + int(fields[1][2:4]) * 60 + float(fields[1][4:])
            lat, lon = (_degrees(*fields[at : at + 2]) for at in ((3, 5) if recommended else (2, 4)))
            date_s = datetime.strptime(fields[9], "%d%m%y").replace(tzinfo=UTC).timestamp() if recommended else None
        except (ValueError, OverflowError):
            spoilt += 1
            continue
        midnight_s, last_s = midnight_s + DAY_S * (of_day_s < last_s - DAY_S / 2), of_day_s
        if date_s is not None:
            rows = rows if dated else [(time_s + date_s - midnight_s, *place) for time_s, *place in rows]  # type: ignore[misc]
            midnight_s, dated = date_s, True
        rows.append((midnight_s + of_day_s, lat, lon))
    if spoilt:
        log.warning("%s: %d spoilt sentence(s) left out", name, spoilt)
    return Fixes.of(name, rows, True, dated)


def _degrees(text: str, hemisphere: str) -> float:
    whole, minutes = divmod(float(text), 100)
    return (whole + minutes / 60) * (-1 if hemisphere in ("S", "W") else 1)


class _Gpx:
    """Streamed, so that a log cut short by a flat battery gives what it has."""

    def __init__(self, text: Text) -> None:
        self._text, self._rows, self._untimed = text, list[Row](), 0
        self._point: dict[str, str] | None = None
        self._words: list[str] = []

    def fixes(self) -> Fixes:
        parser, name = expat.ParserCreate("utf-8"), self._text.name
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.EntityDeclHandler = self._words.append, self._refuse_entity
        try:
            parser.Parse(self._text.content.strip().encode("utf-8", "replace"), True)
        except expat.ExpatError as error:
            if not self._rows:
                raise InputError(f"{name} is not valid GPX: {error}") from error
            log.warning("%s is spoilt or cut short (%s): its first %d points are used", name, error, len(self._rows))
        if self._untimed and not self._rows:
            raise InputError(f"{name} has no times in its track: it is a route, and not a log")
        return Fixes.of(name, self._rows, True)

    def _refuse_entity(self, *declaration: object) -> None:
        raise InputError(f"{self._text.name} declares XML entities, which GPX has no use for")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._words.clear()
        if tag.rpartition(":")[2] == "trkpt":
            self._point = attributes

    def _end(self, tag: str) -> None:
        tag, point = tag.rpartition(":")[2], self._point
        if point is not None and tag in ("time", "fix"):
            point.setdefault(tag, "".join(self._words).strip())
        elif point is not None and tag == "trkpt":
            self._point, utc_ns = None, parse_utc_ns(point.get("time", ""))
            self._untimed += utc_ns is None
            if utc_ns is not None and point.get("fix") != "none":
                self._rows.append((utc_ns / 1e9, _number(point.get("lat", "")), _number(point.get("lon", ""))))


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan
