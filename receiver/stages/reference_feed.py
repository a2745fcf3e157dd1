"""Running the reference receiver's stream beside the mobile's."""

from collections.abc import Iterable, Mapping, Sequence
from threading import Event, Thread

from receiver.iq.block import IqBlock, StreamCounters
from receiver.network.reference import ReferenceRtds
from receiver.network.rtd import Rtd
from receiver.observables.epoch import Observable
from receiver.settings import Settings
from receiver.stages.timer import Target, TimedFrame, TimingStage, timed_frames
from receiver.support.arrays import Real

_READ_AHEAD_S = 3.0


class ReferenceFeed:
    """An RTD source. A recording is read just ahead of the mobile; a live stream is read on a thread."""

    def __init__(
        self,
        blocks: Iterable[IqBlock | None],
        live: bool,
        counters: StreamCounters,
        settings: Settings,
        target: Target,
        place_m: tuple[float, float, float],
    ) -> None:
        self.target = target
        self._rtds = rtds = ReferenceRtds(target.network, place_m, target.signal.period_s)
        self._frames = timed_frames(
            ((block, target) if block else None for block in blocks),
            lambda _, info: TimingStage(target, info, settings, counters, lambda: rtds.hints_s),
        )
        self._stop = Event()
        self._error: Exception | None = None
        self._thread = Thread(target=self._follow, daemon=True) if live else None
        if self._thread:
            self._thread.start()

    def _take(self, frame: TimedFrame | None) -> None:
        if frame:
            self._rtds.add(frame.timing.epoch.time_s, frame.timing.epoch.unix_s, frame.timing.epoch.observables)

    def _follow(self) -> None:
        try:
            for frame in self._frames:
                if self._stop.is_set():
                    return
                self._take(frame)
        except Exception as error:  # raised again on the main thread
            self._error = error

    def at(
        self, time_s: float, unix_s: float | None, names: Sequence[str], arrivals: Sequence[Observable]
    ) -> dict[str, Rtd]:
        if self._error:
            raise self._error
        self._rtds.hint(arrivals)
        if self._thread is None and not self._rtds.reaches(time_s, unix_s, _READ_AHEAD_S):
            for frame in self._frames:
                self._take(frame)
                if frame and self._rtds.reaches(time_s, unix_s, _READ_AHEAD_S):
                    break
        return self._rtds.at(time_s, unix_s)

    @property
    def missing_reason(self) -> str | None:
        return self._rtds.missing_reason

    def learn(self, arrivals: Sequence[Observable], xy_m: Real, residuals_m: Mapping[str, float]) -> None:
        self._rtds.learn(arrivals, xy_m, residuals_m)

    def close(self) -> None:
        self._stop.set()
        if self._thread:
            self._thread.join()
