"""What a survey holds. These structures are its file."""

from typing import Annotated

import msgspec
from msgspec import Meta

from receiver.network.stations import GeoOrigin, Station
from receiver.support import limits
from receiver.support.constants import SPEED_OF_LIGHT_M_S

FORMAT, VERSION = "eotd survey", 1

Metres = Annotated[float, Meta(ge=-limits.MAX_COORDINATE_M, le=limits.MAX_COORDINATE_M)]
Seconds = Annotated[float, Meta(ge=-1e12, le=1e12)]
Small = Annotated[float, Meta(ge=-1e6, le=1e6)]
Size = Annotated[float, Meta(ge=0, le=1e12)]
Scale = Annotated[float, Meta(ge=1e-3, le=1e9)]
Pair = tuple[Metres, Metres]


class Drive(msgspec.Struct, frozen=True, kw_only=True):
    """What was measured, and where. Everything else can be fitted again from this."""

    start_unix_s: Seconds | None  # of time 0
    # One for each frame.
    times_s: list[Seconds]
    places_m: list[Pair]
    counts: list[Annotated[int, Meta(ge=1, le=limits.MAX_STATIONS_IN_USE)]]  # of its arrivals
    # One for each arrival.
    names: list[str]
    toas_s: list[Seconds]
    sigmas_s: list[Size | None]
    snrs_db: list[Small | None]
    # A file may lack these.
    place_doubts_m: list[Size] = []  # one for each frame, or none: its sigma beyond an ordinary fix's
    carrier_hz: Size | None = None
    sites: list[str | None] = []  # one for each arrival, or none: the site that a table states for it

    @property
    def stated_sites(self) -> list[str | None]:
        return self.sites or [None] * len(self.names)

    @property
    def doubts_m(self) -> list[float]:
        return self.place_doubts_m or [0.0] * len(self.times_s)


class Site(msgspec.Struct, frozen=True, kw_only=True):
    """A mast, with one or more cells."""

    id: str
    x_m: Metres
    y_m: Metres
    z_m: Metres  # over the receiver
    covariance_m2: tuple[tuple[float, float], tuple[float, float]]
    mirror_m: Pair | None  # another place that fits nearly as well, as across a straight road
    listed: bool  # a station list gave the first guess


class SurveyedCell(msgspec.Struct, frozen=True, kw_only=True):
    id: str
    name: str  # its code, or its name in a file of measurements. Cells far apart may share it
    site: Annotated[int, Meta(ge=0)]  # a place in the survey's sites
    arrivals: Annotated[int, Meta(ge=0)]
    rtd_s: Seconds
    rtd_sigma_s: Size
    rtd_drift_ppb: Small
    rtd_drift_sigma_ppb: Size
    rtd_time_s: Seconds  # when rtd_s held, as in a station list
    rtd_unix_s: Seconds | None

    @property
    def code(self) -> int | None:
        return int(self.name) if self.name.isdecimal() and len(self.name) < 5 else None


class Law(msgspec.Struct, frozen=True, kw_only=True):
    """How far arrivals fall from the range, where nothing is known of the spot."""

    early_m: Scale
    late_m: Scale  # for a cell of the usual level
    late_per_db: Annotated[float, Meta(ge=0, le=1)]  # of its logarithm, for each dB under that
    noise_m: Scale  # from one frame to the next


class Variation(msgspec.Struct, frozen=True, kw_only=True):
    """A field's mean, and its covariance sum(variances exp(-distance / lengths)) plus a nugget."""

    mean: Metres
    nugget: Annotated[float, Meta(ge=1e-6, le=1e18)]
    variances: list[Size]
    lengths_m: list[Scale]


class Terms(msgspec.Struct, frozen=True, kw_only=True):
    """What all of a survey's drives must share."""

    signal: str | None  # None for measurements
    period_s: Annotated[float, Meta(ge=limits.MIN_PERIOD_S, le=limits.MAX_PERIOD_S)] | None
    origin: GeoOrigin | None

    @property
    def period_m(self) -> float | None:
        return self.period_s and self.period_s * SPEED_OF_LIGHT_M_S


class Survey(msgspec.Struct, frozen=True, kw_only=True):
    """A network as learnt from drives with GNSS. Positions are metres east and north of the origin."""

    format: str = FORMAT
    version: int = VERSION
    terms: Terms
    sites: list[Site]
    cells: list[SurveyedCell]
    law: Law
    delay: Variation  # in metres
    level: Variation  # in dB, about a line in the logarithm of the range
    level_db_per_decade: Small
    listed: list[Station]
    drives: list[Drive]
    # One for each arrival of each drive.
    arrival_cells: list[Annotated[int, Meta(ge=-1)]]  # -1 for one taken to be false
    arrival_delays_m: list[Metres]  # over the range

    def with_origin(self, origin: GeoOrigin) -> "Survey":
        return msgspec.structs.replace(self, terms=msgspec.structs.replace(self.terms, origin=origin))

    def __repr__(self) -> str:
        return f"Survey({len(self.sites)} sites, {len(self.cells)} cells, {len(self.drives)} drives)"
