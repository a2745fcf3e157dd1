"""A live source's samples against the wall clock."""

import logging
import math
import time

log = logging.getLogger("eotd")

_WINDOW_S = 1.0  # the least lag in this long is free of the sender's buffering
_LOSS_S, _CRYSTAL = 0.1, 300e-6
_REAL_TIME_WITHIN, _AHEAD_S = 0.25, 1.0


class Pace:
    def __init__(self, name: str) -> None:
        self._name = name
        self._first_s = self._window_s = math.inf
        self._least_s = self._usual_s = math.inf  # of wall time less stream time: in this window, and before it
        self._stream_s, self._ahead = 0.0, False

    @property
    def real_time(self) -> bool:
        """As a radio is. A file that is piped comes as fast as it is read."""
        elapsed_s = time.monotonic() - self._first_s
        return not self._ahead and abs(self._stream_s - elapsed_s) < _REAL_TIME_WITHIN * elapsed_s

    @property
    def due_s(self) -> float:
        """The stream time that the source should have reached."""
        return time.monotonic() - min(self._usual_s, self._least_s)

    def start(self) -> None:
        """The first samples have come, if none had."""
        if math.isinf(self._first_s):
            self._first_s = self._window_s = time.monotonic()

    def note(self, stream_s: float) -> None:
        """Takes the stream time of the newest sample."""
        self.start()
        now_s = time.monotonic()
        self._stream_s, self._least_s = stream_s, min(self._least_s, now_s - stream_s)
        self._ahead |= stream_s > (now_s - self._first_s) * (1 + _CRYSTAL) + _AHEAD_S
        if now_s < self._window_s + _WINDOW_S:
            return
        late_s = self._least_s - self._usual_s
        if late_s > _LOSS_S and self.real_time:
            log.warning(
                "%s has fallen %.2f s behind the wall clock: samples were lost before they got here, "
                "or its rate is under the stated one",
                *(self._name, late_s),
            )
        drifted_s = self._usual_s + _CRYSTAL * (now_s - self._window_s)
        self._usual_s = self._least_s if late_s > _LOSS_S else min(drifted_s, self._least_s)
        self._least_s, self._window_s = math.inf, now_s
