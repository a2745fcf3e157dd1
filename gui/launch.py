"""The transmitter and receiver processes that the window starts itself."""

from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from receiver.errors import InputError
from receiver.iq.files.layout import MissingFactError
from receiver.iq.files.recording import Recording
from receiver.iq.options import SourceOptions
from receiver.jobs.choice import Choice
from receiver.network.station_list import ListOptions, StationList
from receiver.settings import Settings
from receiver.support.children import Child, free_endpoint
from receiver.support.endpoints import is_radio
from transmitter_sim.scenario_files import load_scenario


@dataclass(frozen=True, slots=True)
class Launch:
    """A scenario, a capture or a radio to run; with none, the window only listens."""

    scenario: str | None = None
    capture: Path | None = None
    stations: Path | None = None
    settings: Settings = field(default_factory=Settings)
    source: SourceOptions = field(default_factory=SourceOptions)
    radio: str | None = None

    @property
    def name(self) -> str | None:
        return self.scenario or self.radio or (self.capture.name if self.capture else None)


def check_capture(launch: Launch) -> None:
    """By the receiver's own rule. Raises MissingFactError for what only the user can say."""
    if launch.radio:  # it is left for the receiver to open
        if not is_radio(launch.radio):
            raise InputError(f"{launch.radio!r} is not rtlsdr:INDEX, rtl_tcp://HOST:PORT or soapy:ARGS")
        if not (launch.source.centre_hz and launch.stations):
            raise MissingFactError("a radio needs a frequency and a station list: give --freq and --stations")
        StationList(launch.stations, ListOptions())
        return
    assert launch.capture is not None
    with closing(Recording(launch.capture, launch.source)) as recording:
        Choice(recording, launch.stations, ListOptions(), launch.settings).candidates(recording.info)


def check_launch(launch: Launch, can_ask: bool) -> None:
    try:
        if launch.scenario:
            load_scenario(launch.scenario)
        elif launch.capture or launch.radio:
            check_capture(launch)
    except InputError as error:
        if not (can_ask and isinstance(error, MissingFactError)):
            raise


class Processes:
    """On ports of their own, so that they never collide with a transmitter or receiver already running."""

    def __init__(self, launch: Launch) -> None:
        self.reports, self.truth = free_endpoint(), None
        self.children: dict[str, Child] = {}
        settings, source = launch.settings, launch.source
        flags = {
            "--reports": self.reports,
            "--method": settings.method,
            "--frame": settings.frame_s,
            "--signal": settings.signal,
            "--stations": launch.stations,
        }
        if launch.scenario:
            scenario, samples, self.truth = load_scenario(launch.scenario), free_endpoint(), free_endpoint()
            sending = ["run", "--to", samples, "--truth", self.truth]
            receiving = ["run", samples]
            if (reference := scenario.reference) and not scenario.assist_rtds:
                sending += ["--reference-to", second := free_endpoint()]
                receiving += ["--reference", second, f"--reference-at={reference.x_m},{reference.y_m}"]
            self.children["transmitter"] = Child("transmitter_sim", [*sending, "--", launch.scenario])
        else:
            flags |= {"--rate": source.sample_rate_hz, "--format": source.datatype, "--offset": settings.offset_hz}
            flags |= {"--freq": source.centre_hz, "--gain": source.gain_db}
            played = (
                [str(launch.capture.resolve()), "--hold", "--speed", "1"] if launch.capture else [str(launch.radio)]
            )
            receiving = ["run", *played, *["--conjugate"] * source.conjugate]
        receiving += [f"{flag}={value}" for flag, value in flags.items() if value is not None]
        self.children["receiver"] = Child("receiver", receiving)

    def failure(self) -> str | None:
        for name, child in self.children.items():
            if (status := child.process.poll()) is not None:
                return (
                    f"The {name} stopped" + (f": {child.last_words()}" if status > 0 else "") + ". F5 starts it again."
                )
        return None

    def close(self) -> None:
        for child in self.children.values():
            child.process.terminate()
        for child in self.children.values():
            child.close()
