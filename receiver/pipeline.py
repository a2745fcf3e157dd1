"""The stages in order: blocks -> timing -> RTDs -> position -> tracking -> report."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from receiver.iq.block import IqBlock, StreamCounters, StreamInfo
from receiver.navigator import Navigator, Observation, RtdSource
from receiver.position.rtd import ListedRtds
from receiver.position.stations import Network
from receiver.report import Report
from receiver.settings import Settings
from receiver.signals import air_interface
from receiver.signals.interface import AirInterface
from receiver.timing.stage import Timing, TimingStage

StationFinder = Callable[[StreamInfo, AirInterface], Network]
_SILENT_TICKS = 4  # of a live source, after which the frame in hand is finished


@dataclass(frozen=True, slots=True)
class TimedFrame:
    timing: Timing
    stage: TimingStage


@dataclass(frozen=True, slots=True)
class Outcome:
    """A frame's report, and what lies behind it."""

    report: Report
    frame: TimedFrame
    navigator: Navigator
    other_method: Report | None


def timed_frames(
    blocks: Iterable[IqBlock | None], stations: StationFinder, settings: Settings, counters: StreamCounters
) -> Iterator[TimedFrame | None]:
    """Also yields None after every block or silence, so that the caller can do other work."""
    stage: TimingStage | None = None
    epoch = silent_ticks = 0
    for block in blocks:
        silent_ticks = silent_ticks + 1 if block is None else 0
        if stage and (block.epoch != epoch if block else silent_ticks == _SILENT_TICKS):
            yield from (TimedFrame(timing, stage) for timing in stage.flush())
        if block is not None:
            if stage is None or block.epoch != epoch:
                signal = air_interface(settings.signal or block.info.signal or "gold127")
                network, epoch = stations(block.info, signal), block.epoch
                stage = TimingStage(signal, network, block.info, settings.frame_s, settings.offset_hz, counters)
            yield from (TimedFrame(timing, stage) for timing in stage.feed(block))
        yield None
    if stage:
        yield from (TimedFrame(timing, stage) for timing in stage.flush())


def listed_rtds(network: Network, signal: AirInterface) -> RtdSource:
    return ListedRtds(network, signal.synchronised)


class Positioner:
    """Timed frames to reports. `settings.method`, `settings.excluded` and `compare` may change between frames."""

    def __init__(self, settings: Settings, rtds: Callable[[Network, AirInterface], RtdSource] = listed_rtds) -> None:
        self.settings = settings
        self.compare = False  # also run the other method
        self._new_rtds = rtds
        self._network: Network | None = None
        self._navigators: dict[str, Navigator] = {}

    def restart(self) -> None:
        """Forgets the tracks, after a jump in time."""
        self._network = None

    def step(self, frame: TimedFrame) -> Outcome:
        timing, stage, settings = frame.timing, frame.stage, self.settings
        if stage.network != self._network:
            self._network, self._navigators = stage.network, {}
            self._rtds = self._new_rtds(stage.network, stage.signal)
        rtds = self._rtds.at(
            timing.time_s, timing.unix_s, [station.id for station in stage.network.stations], timing.arrivals
        )
        stage.rtds_s = {name: rtd.rtd_s for name, rtd in rtds.items()}
        methods = [settings.method] + (["joint" if settings.method == "paper" else "paper"] if self.compare else [])
        self._navigators = {
            method: self._navigators.get(method)
            or Navigator(stage.network, stage.signal.period_s, replace(settings, method=method))
            for method in methods
        }
        reports = []
        for method, navigator in self._navigators.items():
            arrivals = stage.strongest_peaks(timing) if method == "paper" else timing.arrivals
            reason = timing.reason or self._rtds.missing_reason
            reports.append(
                navigator.step(Observation(timing.time_s, timing.unix_s, arrivals, rtds, reason), settings.excluded)
            )
        if joint := self._navigators.get("joint"):
            self._rtds.learn(timing.arrivals, joint.solution)
        return Outcome(reports[0], frame, self._navigators[settings.method], reports[1] if self.compare else None)
