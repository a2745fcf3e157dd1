"""The receiver's two halves joined: blocks -> timing -> epochs -> navigation -> reports."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from receiver.iq.block import StreamCounters
from receiver.report import Report
from receiver.settings import Settings
from receiver.stages.navigation import Navigation
from receiver.stages.timer import Aimed, TimedFrame, Timer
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


class Pipeline:
    def __init__(self, settings: Settings, counters: StreamCounters, navigation: Navigation | None = None) -> None:
        """By default it navigates by the station list alone."""
        self.navigation = navigation or Navigation(settings)
        self._timer = Timer(settings, counters)

    def run(self, blocks: Iterable[Aimed | None]) -> Iterator[Outcome]:
        return map(self.position, filter(None, self.timed(blocks)))  # which holds no frame while the next is made

    def timed(self, blocks: Iterable[Aimed | None]) -> Iterator[TimedFrame | None]:
        """Each call starts afresh, with no tracks."""
        self.navigation.restart()
        return self._timer.frames(blocks)

    def position(self, frame: TimedFrame) -> Outcome:
        navigation = self.navigation
        epoch = frame.stage.with_peaks(frame.timing) if navigation.needs_peaks else frame.timing.epoch
        step, other_method = navigation.step(epoch, frame.stage.network)
        if navigation.measured_rtds_s is not None:  # all that navigation tells the timing
            self._timer.expect(navigation.measured_rtds_s)
        return Outcome(step, frame, other_method)
