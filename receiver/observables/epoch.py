"""The types that cross the seam between signal processing and navigation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from msgspec import Meta

from receiver.air.cell import Cell
from receiver.air.identity import Identity
from receiver.support import limits

# The ranges are checked when a file is read. They are far wider than anything real, and keep the arithmetic finite.
Number = Annotated[float, Meta(ge=-1e15, le=1e15)]
Size = Annotated[float, Meta(ge=0, le=1e15)]
Time = Annotated[float, Meta(ge=-1e12, le=1e12)]
Sigma = Annotated[float, Meta(ge=1e-18, le=1e3)]
Decibels = Annotated[float, Meta(ge=-1e4, le=1e4)]
Code = Annotated[int, Meta(ge=0, le=2**31)]


@dataclass(frozen=True, slots=True)
class SignalId:
    """Which transmission was measured. A part that the source does not state is None."""

    signal: str | None = None  # the air interface, such as "lte"
    carrier_hz: Size | None = None
    code: Code | None = None  # the scrambling code or PCI
    beam: Code | None = None


class PathFit(NamedTuple):
    """One propagation path of a cell, as the timing fitted it."""

    delay_s: Time  # after the cell's time of arrival
    level_db: Decibels  # against the cell's strongest path


@dataclass(frozen=True, slots=True)
class Observable:
    """What was measured of one cell at one time. Whatever was not measured is None."""

    station_id: str  # the cell's name in a list or a table; or else its code, as text
    toa_s: Time  # of the first path, by the receiver's clock, modulo the signal's period
    sigma_s: Sigma | None = None
    snr_db: Annotated[float, Meta(ge=-1e3, le=1e3)] | None = None
    # How fast toa_s grows, by the cell's carrier. One unknown, the receiver's own drift, is common to an epoch.
    drift_ppb: Number | None = None
    drift_sigma_ppb: Size = 0.0
    # The sigma if the right path was timed. Navigation has its own model of an earlier path having been missed.
    own_sigma_s: Sigma | None = None
    # What a path near its threshold adds, for it may be noise. A fix needs that; a track has other epochs to go by.
    false_sigma_s: Annotated[float, Meta(ge=0, le=1e3)] = 0.0
    signal_id: SignalId = SignalId()
    site: str | None = None  # cells of one site share a mast
    paths: tuple[PathFit, ...] = ()  # in order of delay
    range_rate_m_s: Number | None = None  # positive when the range grows; it includes the receiver's clock drift
    range_rate_sigma_m_s: Size | None = None
    phase_m: Number | None = None  # carrier phase, with the sign of a range
    phase_sigma_m: Size | None = None
    slip: bool = False  # phase_m does not continue from the cell's last epoch
    cn0_dbhz: Decibels | None = None
    cn0_sigma_db: Size | None = None
    signature: tuple[tuple[Number, ...], ...] = ()  # power by delay and Doppler shift


@dataclass(frozen=True, slots=True)
class Peaks:
    """For the paper's method: the points of one code's sliding correlation that may be the highest in a window.

    The window depends on the masts and their RTDs, so navigation applies it.
    """

    code: Code
    tap_s: Size  # the width of a peak
    points: tuple[tuple[Time, Annotated[float, Meta(ge=0)]], ...]  # each a time of arrival and its power


@dataclass(frozen=True, slots=True)
class FoundCell:
    """What the search at the start of a stream said of a cell."""

    code: Code
    identity: Identity | None = None
    site: Code | None = None  # the lowest code that seems to share its mast
    ec_io_db: Decibels | None = None
    rsrp_dbfs: Decibels | None = None
    rsrq_db: Decibels | None = None
    sinr_db: Decibels | None = None

    @classmethod
    def of(cls, cell: Cell) -> "FoundCell":
        return cls(cell.code, cell.identity(), cell.site, cell.ec_io_db, *cell.measurements())


@dataclass(frozen=True, slots=True)
class Stream:
    """What holds for all the epochs between two restarts of a source of samples."""

    signal: str  # the air interface
    carrier_hz: Size | None = None
    number: Code = 0  # rises at each restart, retune or change of signal
    frame_s: Annotated[float, Meta(ge=limits.MIN_FRAME_S, le=limits.MAX_FRAME_S)] = 1.0
    guessed: bool = False  # nothing stated the signal or its codes, and none has been heard yet
    mark: str | None = None  # tells one recording from another, where there are no time stamps
    stations_csv: str | None = None  # the text of the station list that came with the samples
    cells: tuple[FoundCell, ...] = ()  # strongest first


@dataclass(frozen=True, slots=True)
class Epoch:
    """Observables that share one reading of the receiver's clock. There may be one, many or none."""

    time_s: Time  # from the start of the stream, or as a table gives it
    unix_s: Time | None  # the same moment in seconds since 1970, if the source has time stamps
    observables: Annotated[Sequence[Observable], Meta(max_length=limits.MAX_OBSERVABLES)]
    reason: str | None = None  # why there are no observables
    height_m: Annotated[float, Meta(ge=-limits.MAX_COORDINATE_M, le=limits.MAX_COORDINATE_M)] | None = (
        None  # the receiver's, if it was measured
    )
    peaks: tuple[Peaks, ...] | None = None  # None if they were not measured
    stream: Stream | None = None  # None for a table of measurements, whose cells go by name and not by code

    @property
    def start_unix_s(self) -> float | None:
        """When time_s was zero."""
        return None if self.unix_s is None else self.unix_s - self.time_s
