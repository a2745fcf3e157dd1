"""Running the reference receiver's stream beside the mobile's."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from threading import Event, Thread

from receiver.arrival import Arrival
from receiver.iq.block import IqBlock, StreamCounters
from receiver.pipeline import TimedFrame, timed_frames
from receiver.position.locator import Solution
from receiver.position.reference import ReferenceRtds
from receiver.position.rtd import Rtd
from receiver.position.stations import Network
from receiver.settings import Settings

_READ_AHEAD_S = 3.0


class ReferenceFeed:
    """An RTD source. A recording is read just ahead of the mobile; a live stream is read on a thread."""

    def __init__(
        self,
        blocks: Iterable[IqBlock | None],
        live: bool,
        counters: StreamCounters,
        settings: Settings,
        rtds: ReferenceRtds,
    ) -> None:
        self.network = rtds.network
        self._frames, self._rtds = timed_frames(blocks, lambda *_: self._hinted(), settings, counters), rtds
        self._stop = Event()
        self._error: Exception | None = None
        self._thread = Thread(target=self._follow, daemon=True) if live else None
        if self._thread:
            self._thread.start()

    def _hinted(self) -> Network:
        stations = (replace(station, rtd_s=self._rtds.hints_s.get(station.id)) for station in self.network.stations)
        return replace(self.network, stations=tuple(stations))

    def _take(self, frame: TimedFrame | None) -> None:
        if frame:
            frame.stage.rtds_s = self._rtds.hints_s
            self._rtds.add(frame.timing.time_s, frame.timing.unix_s, frame.timing.arrivals)

    def _follow(self) -> None:
        try:
            for frame in self._frames:
                if self._stop.is_set():
                    return
                self._take(frame)
        except Exception as error:  # raised again on the main thread
            self._error = error

    def at(
        self, time_s: float, unix_s: float | None, names: Sequence[str], arrivals: Sequence[Arrival]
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

    def learn(self, arrivals: list[Arrival], solution: Solution) -> None:
        self._rtds.learn(arrivals, solution)

    def close(self) -> None:
        self._stop.set()
        if self._thread:
            self._thread.join()
