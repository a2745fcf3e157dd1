"""Fixes from GPX, TCX and KML.

An XML parser must stop at the first fault, and logs have them: a flat battery cuts one short, an app appends a second
document, a card garbles a sector. So the tags are read one by one, and a fault costs only the point that it is in.
"""

import html
import logging
import math
import re
from collections.abc import Iterator
from itertools import pairwise

from receiver.errors import InputError
from receiver.network.gnss.fixes import Fixes, Point, satellite_fixes
from receiver.network.gnss.stamps import Stamps
from receiver.support.text import Text

log = logging.getLogger("eotd")

_ASIDE = re.compile(r"<!--.*?(?:-->|(?=<\?xml)|\Z)|<!\[CDATA\[(.*?)(?:]]>|(?=<\?xml)|\Z)", re.DOTALL)
_TAG = re.compile(r"<(/?)(?:[\w.-]++:)?+([\w.-]++)([^<>]*+)>([^<]*+)")
_ATTRIBUTE = re.compile(r"""\s(lat|lon)\s*+=\s*+["']([^"']*+)["']""")
_POINTS = ("trkpt", "trackpoint", "placemark")  # of GPX, TCX and KML
_FIELDS = {
    **dict.fromkeys(("time", "when"), "time"),
    **dict.fromkeys(("accuracy", "hacc", "accuracy_horizontal", "horizontalaccuracy"), "accuracy"),
    **dict.fromkeys(("src", "provider"), "provider"),
    "latitudedegrees": "lat",
    "longitudedegrees": "lon",
    "coordinates": "coordinates",
    "fix": "fix",
}
_LONGEST_TIME = 200  # characters

Fields = dict[str, str]


def markup_fixes(text: Text) -> Fixes:
    if "<!ENTITY" in text.content:
        raise InputError(f"{text.name} declares XML entities, which a GNSS log has no use for")
    reader, stamps = _Reader(), Stamps()
    points: list[Point] = []
    placed, fault = 0, ""
    for fields in reader.points(text.content):
        if fields.get("fix") == "none" or not fields.keys() & {"lat", "lon", "coordinates"}:  # a watch with no fix
            continue
        placed += 1
        try:
            points += [_point(fields, stamps)] if fields.get("time") else []
        except ValueError as error:
            reader.spoilt, fault = reader.spoilt + 1, fault or f" ({error})"
    if not points and (placed or reader.has_route) and not reader.spoilt:
        raise InputError(f"{text.name} has no times in its track: it is a route, and not a log")
    if not points:
        raise InputError(f"{text.name} has no whole track point of GPX, TCX or KML{fault}")
    if reader.spoilt:
        log.warning("%s: %d point(s) left out, being spoilt or cut short%s", text.name, reader.spoilt, fault)
    return satellite_fixes(text.name, points, True)


def _point(fields: Fields, stamps: Stamps) -> Point:
    midnight_s, since_s = stamps.read(html.unescape(fields["time"][:_LONGEST_TIME]))
    if "coordinates" in fields and "lat" not in fields:
        lon, lat = [*fields["coordinates"].replace(",", " ").split(), "", ""][:2]
    else:
        lon, lat = fields.get("lon", ""), fields.get("lat", "")
    if midnight_s is None:
        raise ValueError(f"{fields['time']!r} has no date")
    if not (abs(_number(lat)) <= 90 and abs(_number(lon)) <= 180):
        raise ValueError(f"{lat[:20]!r}, {lon[:20]!r} is not a latitude and longitude")
    row = (midnight_s + since_s, _number(lat), _number(lon))
    return Point(row, fields.get("provider", ""), _number(fields.get("accuracy", "")))


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def _tags(content: str) -> Iterator[tuple[bool, str, str, str]]:
    """Whether each closes, its name with no namespace, its attributes, and the text that follows it."""
    plain = _ASIDE.sub(lambda aside: (aside[1] or "").replace("<", " "), content)
    return ((bool(tag[1]), tag[2].lower(), tag[3], tag[4].strip()) for tag in _TAG.finditer(plain))


class _Reader:
    def __init__(self) -> None:
        self.spoilt, self.has_route = 0, False

    def points(self, content: str) -> Iterator[Fields]:
        point: Fields | None = None
        track: list[tuple[str, str]] | None = None  # the times and places of a KML track, as they come
        pins: list[Fields] = []  # KML's single places, which beside a track only mark its ends and photographs
        tracked = False
        for closes, name, attributes, words in _tags(content):
            if name == "track" or (name == "placemark" and track):
                yield from self._paired(track or [], closes)
                track = [] if name == "track" and not closes else None
            if name in _POINTS:
                self.spoilt += closes == (point is None) and name != "placemark"
                if closes and point is not None:
                    if name != "placemark":
                        yield point
                    elif "linestring" not in point:
                        pins.append(point)
                point = None if closes or attributes.endswith("/") else dict(_ATTRIBUTE.findall(attributes))
                self.has_route |= attributes.endswith("/")
            elif closes:
                continue
            elif track is not None and name in ("when", "coord") and not (point and "lat" in point):
                track.append((name, words))
                tracked = True
            elif name in ("linestring", "rtept", "wpt"):
                self.has_route, point = True, point if point is None else point | {name: ""}
            elif point is not None and name in _FIELDS:
                point.setdefault(_FIELDS[name], words)
        self.spoilt += point is not None
        yield from self._paired(track or [], False)
        yield from () if tracked else pins

    def _paired(self, track: list[tuple[str, str]], whole: bool) -> Iterator[Fields]:
        """KML gives all its times and then all its places, or each time with its place."""
        times, places = ([words for name, words in track if name == kind] for kind in ("when", "coord"))
        if any(name == "when" for name, _ in track[len(times) :]):
            steps = pairwise(track)
            pairs = [(time, place) for (one, time), (other, place) in steps if (one, other) == ("when", "coord")]
        elif whole and len(times) != len(places):  # one lost among them would shift all the rest
            pairs = []
        else:
            pairs = list(zip(times, places if whole else places[:-1], strict=False))
        self.spoilt += max(len(times), len(places)) - len(pairs)
        return ({"time": time, "coordinates": place} for time, place in pairs if place)
