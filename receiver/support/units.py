"""Numbers and times as people type them."""

import math
import re
from datetime import UTC, datetime, timedelta

from receiver.errors import InputError
from receiver.message import Option
from receiver.support import limits

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LAST_UNIX_S = 253_402_300_799  # the end of the year 9999


def parse_hz(text: str) -> float:
    """Reads 15360000, 15.36e6, 15.36M, 15.36 MHz and 15.36Msps alike."""
    match = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([kmg]?)(?:hz|sps|s/s)?", text.strip().lower())
    value = float(match[1]) * _PREFIXES[match[2]] if match else math.nan
    if not math.isfinite(value):
        raise InputError(f"{text!r} is not a frequency: write it like 15.36M or 15360000")
    return round(value, 6)


def format_hz(value_hz: float, unit: str = "Hz") -> str:
    prefix = next((prefix for prefix in "gmk" if abs(value_hz) >= _PREFIXES[prefix]), "")
    return f"{value_hz / _PREFIXES[prefix]:.10g} {prefix if prefix == 'k' else prefix.upper()}{unit}"


def checked_rate_hz(rate_hz: float, origin: str | Option) -> float:
    if not limits.MIN_PLAUSIBLE_RATE_HZ <= rate_hz <= limits.MAX_SAMPLE_RATE_HZ:
        hint = f" Did you mean {rate_hz:g}M?" if 0 < rate_hz < limits.MIN_PLAUSIBLE_RATE_HZ else ""
        low, high = format_hz(limits.MIN_PLAUSIBLE_RATE_HZ), format_hz(limits.MAX_SAMPLE_RATE_HZ)
        raise InputError(origin, f": a sample rate of {rate_hz:g} Hz is outside {low} to {high}.{hint}")
    return rate_hz


def parse_utc_ns(text: str) -> int | None:
    """RFC 3339 to nanoseconds since 1970, keeping digits that datetime drops. None if it is no time."""
    fraction = re.search(r"(?<=:\d\d)[.,]([0-9]+)", text)
    try:
        moment = datetime.fromisoformat(text.strip().replace(fraction[0], "") if fraction else text.strip())
    except ValueError:
        return None
    seconds = (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(seconds=1)
    return seconds * 10**9 + (int(fraction[1][:9].ljust(9, "0")) if fraction else 0)


def utc_datetime(unix_s: float) -> datetime:
    return _EPOCH + timedelta(seconds=min(max(unix_s, 0), _LAST_UNIX_S))


def format_utc(utc_ns: int, digits: int = 9) -> str:
    seconds, nanoseconds = divmod(utc_ns, 10**9)
    return f"{utc_datetime(seconds):%Y-%m-%dT%H:%M:%S}.{f'{nanoseconds:09d}'[:digits]}Z"
