"""Running the reference receiver's stream beside the mobile's."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from threading import Event, Thread

from receiver.network.reference import ReferenceRtds
from receiver.network.rtd import Rtd
from receiver.observables.epoch import Epoch, Observable
from receiver.stages.naming import by_listed_name
from receiver.stages.timer import Timer
from receiver.support.arrays import Real

_READ_AHEAD_S = 3.0
_POLL_S = 0.005
_MOST_AWAITED = 30  # frames: a reference with wrong time stamps, which comes faster than it is read, never catches up


class ReferenceFeed:
    """An RTD source. A recording is read just ahead of the mobile; a live stream is read on a thread.

    The mobile's frame waits for that thread to work through what has arrived, but never for samples still to come.
    On a busy computer the thread would otherwise fall behind, and each second of that is 15 m at a drift of 50 ppb.
    """

    def __init__(
        self,
        epochs: Iterator[Epoch | None],
        live: bool,
        rtds: ReferenceRtds,
        timer: Timer | None = None,
        is_behind: Callable[[], bool] = lambda: False,
    ) -> None:
        """`timer` makes the epochs, if they come from samples. It is told where to look for weak cells.

        `is_behind` tells whether a live source has given samples that are not yet in `epochs`.
        """
        self._is_behind, self._taken = is_behind, 0
        self._epochs, self._rtds, self._timer = epochs, rtds, timer
        if timer:
            timer.expect({})
        self._stop = Event()
        self._error: Exception | None = None
        self._thread = Thread(target=self._follow, daemon=True) if live else None
        if self._thread:
            self._thread.start()

    def _take(self, epoch: Epoch | None) -> None:
        if epoch:
            self._rtds.add(epoch.time_s, epoch.unix_s, by_listed_name(epoch, self._rtds.network).observables)
            self._taken += 1

    def _follow(self) -> None:
        try:
            for epoch in self._epochs:
                if self._stop.is_set():
                    return
                self._take(epoch)
        except Exception as error:  # raised again on the main thread
            self._error = error

    def at(
        self, time_s: float, unix_s: float | None, names: Sequence[str], arrivals: Sequence[Observable]
    ) -> dict[str, Rtd]:
        self._rtds.hint(arrivals)
        if self._timer:
            self._timer.expect(self._rtds.hints_s)
        if self._thread:
            self._wait_for(self._thread, time_s, unix_s)
        elif not self._rtds.reaches(time_s, unix_s, _READ_AHEAD_S):
            for epoch in self._epochs:
                self._take(epoch)
                if epoch and self._rtds.reaches(time_s, unix_s, _READ_AHEAD_S):
                    break
        return self._rtds.at(time_s, unix_s)

    def _wait_for(self, thread: Thread, time_s: float, unix_s: float | None) -> None:
        enough = self._taken + _MOST_AWAITED
        while thread.is_alive() and self._is_behind() and self._taken < enough:
            if self._rtds.reaches(time_s, unix_s, _READ_AHEAD_S):
                break
            thread.join(_POLL_S)
        if self._error:
            raise self._error

    @property
    def missing_reason(self) -> str | None:
        return self._rtds.missing_reason

    def learn(self, arrivals: Sequence[Observable], xy_m: Real, residuals_m: Mapping[str, float]) -> None:
        self._rtds.learn(arrivals, xy_m, residuals_m)

    def close(self) -> None:
        self._stop.set()
        if self._thread:
            self._thread.join()
