"""The rate and frequency that recording programs put in a file's name."""

import re
from dataclasses import dataclass

from receiver.support.units import parse_hz, parse_utc_ns

_NUMBER = r"(?<![\d.])(?<![a-z])(\d+(?:\.\d+)?"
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

    def find(*suffixes: str) -> float | None:
        matches = (re.search(_NUMBER + suffix + _END, stem) for suffix in suffixes)
        return next((parse_hz(match[1]) for match in matches if match), None)

    # rtl_433's convention: a bare k is the rate and a bare M the centre.
    return NameFacts(find("[kmg]?sps", "k"), find("[kmg]?hz", "m"))
