"""The stages in order: blocks -> timing -> RTDs -> position -> tracking -> report."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from receiver.iq.block import StreamCounters, StreamInfo
from receiver.network.rtd import ListedRtds, RtdSource
from receiver.report import Report
from receiver.settings import Settings
from receiver.stages.navigator import Navigator
from receiver.stages.timer import Aimed, Target, TimedFrame, TimingStage, timed_frames
from receiver.step import Step


@dataclass(frozen=True, slots=True)
class Outcome:
    """A frame's report, and what lies behind it."""

    step: Step
    frame: TimedFrame
    other_method: Report | None

    @property
    def report(self) -> Report:
        return self.step.report


def listed_rtds(target: Target) -> RtdSource:
    return ListedRtds(target.network, target.signal.synchronised, target.stream_mark)


class Pipeline:
    """`settings.method`, `settings.excluded` and `compare` may change between frames."""

    def __init__(
        self,
        settings: Settings,
        counters: StreamCounters,
        rtds: Callable[[Target], RtdSource] = listed_rtds,
        guided: Callable[[Target], Navigator] | None = None,
    ) -> None:
        """A `guided` navigator, which works from a survey or GNSS, takes the place of the RTDs and both methods."""
        self._guided = guided
        self.settings = settings
        self._unchecked = settings.excluded
        self.compare = False  # also run the other method
        self._counters, self._new_rtds = counters, rtds
        self._target: Target | None = None
        self._navigators: dict[str, Navigator] = {}
        self._latest_rtds_s: dict[str, float] = {}

    def run(self, blocks: Iterable[Aimed | None]) -> Iterator[Outcome]:
        return map(self.position, filter(None, self.timed(blocks)))  # which holds no frame while the next is made

    def timed(self, blocks: Iterable[Aimed | None]) -> Iterator[TimedFrame | None]:
        """Each call starts afresh, with no tracks."""
        self._target = None
        return timed_frames(blocks, self._new_stage)

    def _new_stage(self, target: Target, info: StreamInfo) -> TimingStage:
        if target != self._target:
            if target.network.stations:
                target.network.check_names(self._unchecked)
                self._unchecked = frozenset()
            self._target, self._navigators, self._rtds = target, {}, self._new_rtds(target)
        self._latest_rtds_s = target.listed_rtds_s()
        return TimingStage(target, info, self.settings, self._counters, lambda: self._latest_rtds_s)

    def position(self, frame: TimedFrame) -> Outcome:
        timing, stage, settings = frame.timing, frame.stage, self.settings
        if self._guided:
            navigator = self._navigators["guided"] = self._navigators.get("guided") or self._guided(stage.target)
            return Outcome(navigator.step(timing.epoch, {}, settings.excluded), frame, None)
        names = [station.id for station in stage.network.stations]
        rtds = self._rtds.at(timing.epoch.time_s, timing.epoch.unix_s, names, timing.epoch.observables)
        self._latest_rtds_s = {name: rtd.rtd_s for name, rtd in rtds.items()}
        methods = [settings.method] + (["joint" if settings.method == "paper" else "paper"] if self.compare else [])
        self._navigators = {
            method: self._navigators.get(method)
            or Navigator(stage.network, stage.signal.period_s, replace(settings, method=method))
            for method in methods
        }
        steps = []
        for method, navigator in self._navigators.items():
            arrivals = stage.strongest_peaks(timing) if method == "paper" else timing.epoch.observables
            reason = timing.epoch.reason or self._rtds.missing_reason
            steps.append(
                navigator.step(replace(timing.epoch, observables=arrivals, reason=reason), rtds, settings.excluded)
            )
        if (joint := self._navigators.get("joint")) and joint.solution.fix:
            self._rtds.learn(timing.epoch.observables, joint.solution.fix.xy_m, joint.solution.used_residuals_m())
        return Outcome(steps[0], frame, steps[1].report if self.compare else None)
