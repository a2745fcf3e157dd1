"""Dates and times as loggers and spreadsheets write them. One with no zone is UTC."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, datetime

from receiver.support.constants import FIRST_UTC_S

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_LONGEST = 60  # characters
_STAMP = re.compile(
    r"(?:(?P<date>.*?\w)\.?(?:t|[ ,_]+(?:at )?))??"
    r"(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-6]\d(?:[.,]\d+)?))? ?(?P<half>[ap]\.?m\.?)?"
    r" ?(?:z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?)?(?: ?utc)?"
)
_COMPACT = re.compile(r"(20\d{6}|20\d\d-\d\d-\d\d(?=t))[t _-]?(\d\d)(\d\d)(\d\d)(?!\d)")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.:]?(\d\d?)(?:[-/.:]|(?<=\d{6}))(\d\d?)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_NAMED = re.compile(r"(?:[a-z]{3,9},? )??(?:(\d\d?)\.?[- ]([a-z]{3,9})\.?|([a-z]{3,9})\.? (\d\d?)),?[- ](\d{4}|\d\d)")
_LAST_UTC_S = 4_102_444_800  # the year 2100


class Stamps:
    """A reader for one log's stamps, which between them may show whether the day or the month comes first."""

    def __init__(self, texts: Iterable[str] = ()) -> None:
        dates = (_YEAR_LAST.match(text) for text in {text[:10] for text in texts})
        pairs = [(int(date[1]), int(date[3])) for date in dates if date]
        self._day_first, self._month_first = (any(pair[at] > 12 for pair in pairs) for at in (0, 1))

    def read(self, text: str) -> tuple[float | None, float]:
        """Its date's midnight since 1970, if it has a date, and the seconds since. A ValueError has the cause."""
        plain = " ".join(unicodedata.normalize("NFKC", text[: 2 * _LONGEST]).lower().lstrip("'").split())
        found = _STAMP.fullmatch(_COMPACT.sub(r"\1 \2:\3:\4", plain)) if len(plain) <= _LONGEST else None
        if not found or int(found["hour"]) > (12 if found["half"] else 23):
            raise ValueError(f"{text[:_LONGEST]!r} is not a time such as 2025-01-01T12:00:00Z")
        hour = int(found["hour"]) % 12 + 12 * found["half"].startswith("p") if found["half"] else int(found["hour"])
        ahead_s = (int(found["hours"] or 0) * 60 + int(found["minutes"] or 0)) * (-60 if found["sign"] == "-" else 60)
        since_s = hour * 3600 + int(found["minute"]) * 60 + float((found["second"] or "0").replace(",", ".")) - ahead_s
        return self._midnight_s(found["date"]) if found["date"] else None, since_s

    def _midnight_s(self, date: str) -> float:
        year = month = day = 0
        if found := _YEAR_FIRST.fullmatch(date):
            year, month, day = map(int, found.groups())
        elif found := _YEAR_LAST.fullmatch(date):
            day, month, year = map(int, found.group(1, 3, 4))
            if found[2] != "." and day != month and self._day_first == self._month_first:  # points are European
                raise ValueError(f"the date {date!r} may have the day or the month first: write it as 2025-01-31")
            day, month = (month, day) if self._month_first and found[2] != "." else (day, month)
        elif (found := _NAMED.fullmatch(date)) and (name := (found[2] or found[3])[:3]) in _MONTHS:
            year, month, day = int(found[5]), _MONTHS.index(name) + 1, int(found[1] or found[4])
        try:
            return datetime(year + 2000 * (year < 100), month, day, tzinfo=UTC).timestamp()
        except ValueError:
            raise ValueError(f"{date!r} is not a date such as 2025-01-31") from None


def is_stamp(text: str) -> bool:
    """As against a count."""
    return ":" in text or bool(_COMPACT.match(text.lower()))


def unix_s(count: float) -> float | None:
    """From seconds, or milli-, micro- or nanoseconds, since 1970: just one of them can fall in this century."""
    return next((count / per_s for per_s in (1, 1e3, 1e6, 1e9) if FIRST_UTC_S < count / per_s < _LAST_UTC_S), None)
