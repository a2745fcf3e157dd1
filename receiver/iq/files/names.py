"""The rate and frequency that recording programs put in a file's name."""

import re
from dataclasses import dataclass

from receiver.support.units import parse_hz, parse_utc_ns

_NUMBER = r"(?<![\d.])(?<![a-z])(\d+(?:\.\d+)?"
_URH_NUMBER = r"(\d+(?:_\d+)?[kmg]?)"  # its decimal mark is an underscore
_EXPONENTIAL = r"\d\.\d+e\+\d\d"
_END = r")(?![a-z\d])"


@dataclass(frozen=True, slots=True)
class NameFacts:
    sample_rate_hz: float | None = None
    centre_hz: float | None = None
    datatype: str | None = None
    utc_ns: int | None = None


def facts_in_name(stem: str) -> NameFacts:
    stem = stem.lower()
    if gqrx := re.search(r"gqrx_(\d{8})_(\d{6})_(\d+)_(\d+)_fc", stem):
        return NameFacts(float(gqrx[4]), float(gqrx[3]), "cf32_le", parse_utc_ns(f"{gqrx[1]}T{gqrx[2]}Z"))
    if urh := re.search(rf"-{_URH_NUMBER}hz-{_URH_NUMBER}sps", stem):
        centre_hz, rate_hz = (parse_hz(number.replace("_", ".")) for number in urh.groups())
        return NameFacts(rate_hz, centre_hz, None, _utc_ns(stem))
    if osmocom := re.search(rf"-f({_EXPONENTIAL})-s({_EXPONENTIAL})", stem):
        return NameFacts(float(osmocom[2]), float(osmocom[1]))

    def find(*suffixes: str) -> float | None:
        matches = (re.search(_NUMBER + suffix + _END, stem) for suffix in suffixes)
        return next((parse_hz(match[1]) for match in matches if match), None)

    # rtl_433's convention: a bare k is the rate and a bare M the centre.
    return NameFacts(find("[kmg]?sps", "k"), find("[kmg]?hz", "m"), None, _utc_ns(stem))


def _utc_ns(stem: str) -> int | None:
    """Only a time that says Z. hackrf_transfer says so of its local time."""
    stamp = re.search(r"(?<!\d)(\d{4})-?(\d\d)-?(\d\d)[_t -]?(\d\d)[-:]?(\d\d)[-:]?(\d\d)z(?![a-z])", stem)
    if stamp is None or re.fullmatch(r"hackrf_\d{8}_\d{6}z_\d+khz_iq", stem):
        return None
    return parse_utc_ns("{}-{}-{}T{}:{}:{}Z".format(*stamp.groups()))
