"""What passes between the receiver and the window, as JSON: updates one way, fixed commands the other."""

from typing import Annotated, Literal

import msgspec

from receiver.air.identity import Identity
from receiver.iq.block import StreamCounters
from receiver.message import Part
from receiver.report import Matrix, Report, TrackPoint

PROFILE_LEAD_POINTS = 48  # before the first path, in every profile

Point = tuple[float, float]


class Profile(msgspec.Struct, frozen=True):
    """One station's correlation, in dB over the noise, against the time of flight."""

    id: str
    start_us: float
    step_us: float
    before_db: list[float]
    after_db: list[float]  # with the other stations cancelled
    threshold_db: float
    strongest_us: float
    paths: list[Point]  # delay and level
    first_us: float | None
    picked_us: float | None = None  # the peak that the paper's method took


class Spectrum(msgspec.Struct, frozen=True):
    start_mhz: float
    step_mhz: float
    levels_db: list[float]
    level_dbfs: float
    clipped_share: float


class HeardCell(msgspec.Struct, frozen=True):
    """A cell of the search with which listening began, or one found since."""

    code: int
    identity: Identity | None
    site: int | None  # the lowest code that seems to share its mast
    ec_io_db: float | None  # in the search
    snr_db: float | None  # None if it was not timed in this frame
    toa_us: float | None  # after the first of the cells that are timed
    rsrp_dbfs: float | None = None  # these three are LTE's, in the search
    rsrq_db: float | None = None
    sinr_db: float | None = None


class Surveyed(msgspec.Struct, frozen=True):
    streets: list[Point]
    sites: list[tuple[Point, Matrix]]  # each place with its covariance


class View(msgspec.Struct, frozen=True):
    masts: dict[str, Point]
    origin: tuple[float, float, float] | None  # latitude, longitude and altitude
    profiles: list[Profile]
    spectrum: Spectrum | None  # None for an observables file, which has no profiles either
    smoothed: list[TrackPoint]  # each replaces any earlier point of the same time
    other_method: Report | None
    cells: list[HeardCell] = []  # when only listening
    surveyed: Surveyed | None = None


class Playback(msgspec.Struct, frozen=True):
    start_s: float
    end_s: float
    paused: bool
    speed: float
    finished: bool


class Status(msgspec.Struct, frozen=True):
    source: str
    run_id: int  # changes whenever what came before no longer joins on: a restart or a seek
    method: str
    frame_s: float
    signal: str | None = None
    sample_rate_hz: float | None = None
    silent_s: float | None = None  # since the last samples; None before the first
    lag_s: float = 0.0
    load: float = 0.0  # processor time over wall time
    counters: StreamCounters = msgspec.field(default_factory=StreamCounters)
    excluded: list[str] = []
    compare: bool = False
    recording: str | None = None
    playback: Playback | None = None
    control: str | None = None
    truth_file: str | None = None
    warning: str | None = None
    recorded_bytes: int = 0
    mode: Literal["list", "guided", "listen"] = "list"  # guided is by a survey or GNSS
    searched_share: float | None = None  # while a search holds up the frames
    has_samples: bool = True  # otherwise the source is an observables file
    warning_parts: tuple[Part, ...] = ()  # the warning as a message, for the window to put in its own terms


class Update(msgspec.Struct, frozen=True):
    """Sent for each frame, and without a report several times a second. A listener's first views have none."""

    status: Status
    report: Report | None = None
    view: View | None = None


class Truth(msgspec.Struct, frozen=True):
    """From the simulator to the window, on a socket of its own."""

    time_s: float
    x_m: float
    y_m: float


class _Command(msgspec.Struct, frozen=True, tag_field="command", tag=str.lower, forbid_unknown_fields=True):
    pass


class Pause(_Command, frozen=True):
    on: bool


class Step(_Command, frozen=True):
    pass


class Speed(_Command, frozen=True):
    factor: Annotated[float, msgspec.Meta(ge=0.01, le=1000)]


class Seek(_Command, frozen=True):
    time_s: Annotated[float, msgspec.Meta(ge=0, le=1e10)]


class Method(_Command, frozen=True):
    name: Literal["joint", "paper"]


class Compare(_Command, frozen=True):
    on: bool


class Exclude(_Command, frozen=True):
    station: str
    on: bool


class Record(_Command, frozen=True):
    """The receiver chooses the file's name, so that no sender can aim it at a path."""

    on: bool


Command = Pause | Step | Speed | Seek | Method | Compare | Exclude | Record
