"""The options of a source and of a station list, declared once.

The API's keywords, the commands' flags and the window's fields are made from these. Kept free of NumPy, for --help.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, Self, TypedDict

Place = str | tuple[float, float]  # a pair is in the station list's own terms: metres, or degrees


@dataclass(frozen=True, slots=True)
class Declaration:
    flag: str
    metavar: str  # stands for the value in --help. One in HZ may be written as 2.4M
    help: str
    label: str  # of the window's field
    hint: str = ""  # shown in that field while it is empty
    only_for: Literal["radio", "recording", "export"] | None = None
    choices: tuple[str, ...] = ()  # that the window offers
    keyword: str = ""  # these three are taken from the record's field
    kind: Any = None
    default: Any = None


def _option(default: object, flag: str, metavar: str, help: str, label: str, **more: Any) -> Any:
    return field(default=default, metadata={Declaration: Declaration(flag, metavar, help, label, **more)})


@dataclass(frozen=True, slots=True)
class _Fields:
    @classmethod
    def among(cls, keywords: Mapping[str, Any]) -> Self:
        """Made from those of the keywords that are its own."""
        return cls(**{item.name: keywords[item.name] for item in fields(cls) if item.name in keywords})

    def stated(self, options: Iterable[Declaration]) -> list[Declaration]:
        """Those of the options that are not at their defaults."""
        return [option for option in options if getattr(self, option.keyword) != option.default]


# fmt: off
@dataclass(frozen=True, slots=True)
class SourceFields(_Fields):
    """Each value overrides what the source says of itself. `SourceOptions` adds the checks."""

    sample_rate_hz: float | None = _option(
        None, "--rate", "HZ", "Sample rate, such as 2.4M: a radio's, or in place of a file's own.",
        "Sample rate", hint="the source's own, or such as 7.68M",
    )
    datatype: str | None = _option(
        None, "--format", "TYPE", "A SigMF datatype: cf32_le, ci16_le, ci8, cu8...",
        "Sample format", only_for="recording",
        choices=("cf32_le", "ci16_le", "ci8", "cu8", "ci16_be", "ci32_le", "cf64_le"),
    )
    centre_hz: float | None = _option(
        None, "--freq", "HZ", "Centre frequency, such as 806M: tunes a radio, or replaces a file's own.",
        "Frequency", hint="such as 806M; a file may have its own",
    )
    channel: int | None = _option(
        None, "--channel", "N", "Of a recording with several, from 0.",
        "Channel", hint="of a file with several, from 0", only_for="recording",
    )
    offset_hz: float = _option(
        0.0, "--offset", "HZ", "Where the carrier lies in the band.",
        "Carrier offset", hint="0",
    )
    conjugate: bool = _option(
        False, "--conjugate", "", "The spectrum is inverted.",
        "Inverted spectrum",
    )
    gain_db: float | None = _option(
        None, "--gain", "DB", "A radio's. By default it follows the level.",
        "Gain", hint="follows the level", only_for="radio",
    )
    antenna: str | None = _option(
        None, "--antenna", "PORT", "A radio's input, such as LNAW or RX2.",
        "Antenna port", hint="its usual one, or such as LNAW", only_for="radio",
    )
    bias_tee: bool = _option(
        False, "--bias-tee", "", "Power an active antenna through its cable.",
        "Bias tee", only_for="radio",
    )


@dataclass(frozen=True, slots=True)
class ListFields(_Fields):
    """How to read a station list or an OpenCellID export. `ListOptions` adds the checks."""

    encoding: str | None = _option(
        None, "--encoding", "NAME", "The code page of tables that are not Unicode.",
        "Code page", hint="of tables that are not Unicode, such as cp1251",
    )
    origin: Place | None = _option(
        None, "--origin", "LAT,LON", "Where (0, 0) is, for stations in metres.",
        "Origin", hint="latitude, longitude of (0, 0), for places in metres",
    )
    near: Place | None = _option(
        None, "--near", "LAT,LON", "Take an export's cells around this place.",
        "Near", hint="latitude, longitude: centres the map", only_for="export",
    )
    radius_m: float = _option(
        5000.0, "--radius", "M", "How far from --near.",
        "Radius", only_for="export",
    )
    operator: str | None = _option(
        None, "--operator", "MCC-MNC", "Take an export's cells of this network.",
        "Operator", hint="such as 262-01", only_for="export",
    )
# fmt: on


# Type checkers can unpack only a TypedDict into keywords, so these repeat the names and types for them alone.
# A test holds them to the records above.
class SourceKeywords(TypedDict, total=False):
    sample_rate_hz: float | None
    datatype: str | None
    centre_hz: float | None
    channel: int | None
    offset_hz: float
    conjugate: bool
    gain_db: float | None
    antenna: str | None
    bias_tee: bool


class ListKeywords(TypedDict, total=False):
    encoding: str | None
    origin: Place | None
    near: Place | None
    radius_m: float
    operator: str | None


class SourceAndListKeywords(SourceKeywords, ListKeywords):
    pass


def _declared(record: type[_Fields]) -> list[Declaration]:
    return [
        replace(item.metadata[Declaration], keyword=item.name, kind=item.type, default=item.default)
        for item in fields(record)
    ]


SOURCE, LIST = _declared(SourceFields), _declared(ListFields)
BY_FLAG = {option.flag: option for option in SOURCE + LIST}
BY_KEYWORDS = {SourceKeywords: SOURCE, ListKeywords: LIST, SourceAndListKeywords: SOURCE + LIST}
