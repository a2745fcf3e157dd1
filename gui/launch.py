"""What the window has been asked to run, and that as the arguments of the receiver's commands."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path

from receiver.errors import InputError
from receiver.iq.files.layout import MissingFactError
from receiver.iq.files.recording import Recording
from receiver.iq.options import SourceOptions
from receiver.jobs.choice import Choice
from receiver.jobs.lists import list_if_any
from receiver.jobs.observed import refuse_sample_options
from receiver.message import Option
from receiver.network.station_list import ListOptions, StationList
from receiver.observables.files import observables_file, read_observed
from receiver.observables.lines import has_head, read_epochs
from receiver.options import LIST, SOURCE, Declaration
from receiver.settings import Settings
from receiver.support.endpoints import is_radio
from transmitter_sim.scenario_files import load_scenario

Flags = dict[str, object]


def flags_of(values: SourceOptions | ListOptions, options: Iterable[Declaration]) -> Flags:
    return {option.flag: getattr(values, option.keyword) for option in values.stated(options)}


@dataclass(frozen=True, slots=True)
class GnssChoice:
    log: str
    offset_s: float | None = None
    used: bool = False  # for the position while it lasts; otherwise it is only drawn

    def flags(self) -> Flags:
        return {"--gnss": self.log, "--gnss-offset": self.offset_s}


@dataclass(frozen=True, slots=True)
class Launch:
    """A scenario, a capture or a radio to run; with none, the window only watches."""

    scenario: str | None = None
    capture: Path | None = None
    stations: Path | None = None
    settings: Settings = field(default_factory=Settings)
    source: SourceOptions = field(default_factory=SourceOptions)
    radio: str | None = None
    lists: ListOptions = field(default_factory=ListOptions)
    survey: Path | None = None
    gnss: GnssChoice | None = None
    reference: tuple[str, str] | None = None  # a second source, and its place
    listen: bool = False  # although there is a list or a survey
    deep: bool = False

    @property
    def name(self) -> str | None:
        return self.scenario or self.radio or (self.capture.name if self.capture else None)

    @property
    def samples(self) -> str | None:
        """The source, if it is the user's own."""
        return str(self.capture.resolve()) if self.capture else self.radio

    def with_samples(self) -> "Launch":
        """Itself, for a step that needs the user's own source."""
        if self.samples is None:
            raise InputError("Open a recording or a radio first.")
        return self

    @property
    def station_list(self) -> Path | None:
        return self.stations or (list_if_any(self.capture) if self.capture else None)

    @property
    def is_observed(self) -> bool:
        """The capture is an observables file, and so has no samples."""
        return observables_file(self.capture) is not None

    @property
    def guided(self) -> bool:
        return bool(self.survey or (self.gnss and self.gnss.used))

    @property
    def listens(self) -> bool:
        return self.listen or not (self.scenario or self.station_list or self.guided or _holds_list(self.capture))

    def with_list(self, stations: Path) -> "Launch":
        gnss = self.gnss and replace(self.gnss, used=False)
        return replace(self, stations=stations, survey=None, gnss=gnss, reference=None, listen=False, deep=False)

    def with_survey(self, survey: Path) -> "Launch":
        return replace(self, survey=survey, reference=None, listen=False, deep=False)

    def source_flags(self) -> Flags:
        settings, for_lists = self.settings, (option for option in LIST if option.only_for != "export")
        flags = flags_of(self.source, SOURCE) | flags_of(self.lists, for_lists)
        frame_s = None if self.is_observed else settings.frame_s
        return flags | {"--signal": settings.signal, "--frame": frame_s, "--height": settings.height_m}

    def position_flags(self) -> Flags:
        if self.listens:
            return {"--listen": True, "--deep": self.deep}
        known: Flags = {"--survey": self.survey} if self.survey else {"--stations": self.stations}
        if self.guided:
            return known | (self.gnss.flags() if self.gnss and self.gnss.used else {})
        second, place = self.reference or (None, None)
        return known | {"--method": self.settings.method, "--reference": second, "--reference-at": place}


def _holds_list(capture: Path | None) -> bool:
    try:
        stream = next(read_epochs(capture)).stream if capture and has_head(capture) else None
    except InputError:  # the receiver will say what is wrong
        return False
    return bool(stream and stream.stations_csv)


def arguments(command: str, source: str | None, flags: Flags) -> list[str]:
    given = {flag: value for flag, value in flags.items() if value is not None and value is not False}
    words = [flag if value is True else f"{flag}={value}" for flag, value in given.items()]
    return [command, *words, *(["--", source] if source else [])]


def check_capture(launch: Launch) -> None:
    """By the receiver's own rule. Raises MissingFactError for what only the user can say."""
    by_list = not (launch.listens or launch.guided)
    if launch.radio:  # it is left for the receiver to open
        if not is_radio(launch.radio):
            raise InputError(f"{launch.radio!r} is not rtlsdr:INDEX, rtl_tcp://HOST:PORT or soapy:ARGS")
        if not launch.source.centre_hz:
            raise MissingFactError("a radio needs ", Option("--freq"))
        if by_list and launch.stations:
            StationList(launch.stations, launch.lists)
        return
    assert launch.capture is not None
    if launch.is_observed:
        refuse_sample_options(launch.capture, launch.source)
        next(read_observed(launch.capture, launch.lists.encoding))
        return
    launch.source.refuse_radio_settings(launch.capture)
    with closing(Recording(launch.capture, launch.source)) as recording:
        stations, known = (launch.station_list, None) if by_list else (None, dict[int, list[int]]())
        settings = replace(launch.settings, offset_hz=launch.source.offset_hz)
        Choice(None, stations, launch.lists, settings, known).candidates(recording.info)


def check_launch(launch: Launch, can_ask: bool) -> None:
    try:
        if launch.scenario:
            load_scenario(launch.scenario)
        elif launch.samples:
            check_capture(launch)
    except InputError as error:
        if not (can_ask and isinstance(error, MissingFactError)):
            raise
