"""Fixes from NMEA 0183 sentences, which may lie among binary messages or behind a logger's own stamps."""

import logging
import re
from datetime import UTC, datetime
from functools import reduce
from operator import xor

from receiver.errors import InputError
from receiver.network.gnss.fixes import DAY_S, Fixes, Row
from receiver.support.constants import FIRST_UTC_S

log = logging.getLogger("eotd")

# For each kind: which field is the time, which the latitude, and how many fields the oldest version has.
_LAYOUTS = {"RMC": (1, 3, 12), "GGA": (1, 2, 15), "GNS": (1, 2, 13), "GLL": (5, 1, 7), "ZDA": (1, 0, 7)}
SENTENCE = re.compile(rb"\$([A-Z]{2}(?:RMC|GGA|GNS|GLL|ZDA),[ -#%-)+-~]{0,150}+)(?:\*([0-9A-Fa-f]{2})|(?=[\r\n]|\Z))")
_NO_FIX_MODES = ("E", "N", "M", "S")  # dead reckoning, none, typed in, and simulated


def nmea_fixes(data: bytes, name: str) -> Fixes:
    """Only RMC and ZDA have the date. ZDA's does not wait for a fix, so it serves only until an RMC has given one."""
    rows: list[Row] = []
    midnight_s, last_s, dated, spoilt, void = 0.0, 0.0, False, 0, 0
    sure = False  # of the date
    for body, checksum in SENTENCE.findall(data):
        fields = body.decode().strip().split(",")
        time_at, place_at, count = _LAYOUTS[kind := fields[0][2:]]
        # With no checksum, only its length shows that a sentence is whole.
        if reduce(xor, body) != int(checksum, 16) if checksum else not count <= len(fields) <= count + 2:
            spoilt += 1
            continue
        fields += [""] * 13
        if not _is_valid(kind, fields):
            void += 1
            continue
        try:
            of_day_s, date_s = _of_day_s(fields[time_at]), _date_s(kind, fields)
            place = [_degrees(*fields[at : at + 2]) for at in (place_at, place_at + 2)] if place_at else None
        except (ValueError, OverflowError):
            spoilt += 1
            continue
        if not place and (sure or (date_s or 0) < FIRST_UTC_S):  # a receiver that has just started counts from 1980
            continue
        midnight_s, last_s = midnight_s + DAY_S * (of_day_s < last_s - DAY_S / 2), of_day_s
        if date_s is not None:
            if (place and not sure) or not dated:
                rows = [(time_s + date_s - midnight_s, lat, lon) for time_s, lat, lon in rows]
            midnight_s, dated, sure = date_s, True, bool(place)
        if place:
            rows.append((midnight_s + of_day_s, place[0], place[1]))
    if void and not rows:
        raise InputError(f"{name} holds no position: its {void} sentence(s) say that the receiver had no fix")
    if spoilt:
        log.warning("%s: %d spoilt sentence(s) left out", name, spoilt)
    return Fixes.of(name, rows, True, dated)


def _is_valid(kind: str, fields: list[str]) -> bool:
    match kind:
        case "RMC":
            return fields[2] == "A" and fields[12] not in _NO_FIX_MODES
        case "GLL":
            return fields[6] == "A" and fields[7] not in _NO_FIX_MODES
        case "GGA":
            return fields[6] in tuple("12345")
        case "GNS":  # a mode for each constellation
            return any(mode in "ADPRF" for mode in fields[6])
    return all(fields[1:5])


def _of_day_s(text: str) -> float:
    if not re.fullmatch(r"([01]\d|2[0-3])[0-5]\d[0-6]\d(\.\d*)?", text):
        raise ValueError(text)
    return int(text[:2]) * 3600 + int(text[2:4]) * 60 + float(text[4:])


def _date_s(kind: str, fields: list[str]) -> float | None:
    if kind == "RMC":
        return datetime.strptime(fields[9], "%d%m%y").replace(tzinfo=UTC).timestamp()
    if kind == "ZDA":
        return datetime(int(fields[4]), int(fields[3]), int(fields[2]), tzinfo=UTC).timestamp()
    return None


def _degrees(text: str, hemisphere: str) -> float:
    if hemisphere not in tuple("NSEW"):
        raise ValueError(hemisphere)
    whole, minutes = divmod(float(text), 100)
    return (whole + minutes / 60) * (-1 if hemisphere in "SW" else 1)
