"""A live source's samples against the wall clock.

Samples that come late have either queued on the way, or follow some that were lost. A queue grows or drains, and has
a limit. Lateness that stands still, or that is beyond the limit, is therefore a loss.
"""

import logging
import math
import time
from collections import deque
from itertools import pairwise

from receiver.message import Message, Option

log = logging.getLogger("eotd")

_WINDOW_S = 0.5  # the least lateness in this long is free of the sender's buffering
_WINDOWS = 3  # over which lateness is seen to stand still or to grow
_STILL_S = 0.02  # a link with only 2 % to spare drains this much of its queue in that time
_LOSS_S, _CRYSTAL = 0.1, 300e-6
_REAL_TIME_WITHIN, _AHEAD_S = 0.25, 1.0


class Pace:
    def __init__(self, name: str, queue_s: float = math.inf) -> None:
        """`queue_s` is the most that can wait on the way. With no limit, the source may also be a file."""
        self._name, self._queue_s = name, queue_s
        self.lost_s = 0.0  # in all
        self._first_s = self._window_s = math.inf
        self._least_s = self._usual_s = math.inf  # of wall time less stream time: in this window, and before it
        self._windows = deque[tuple[float, float]](maxlen=_WINDOWS)  # the start and the least of each
        self._stream_s, self._ahead = 0.0, False
        self._told_slow = False

    @property
    def real_time(self) -> bool:
        """As a radio is. A file that is piped comes as fast as it is read."""
        elapsed_s = time.monotonic() - self._first_s
        return not self._ahead and abs(self._stream_s + self.lost_s - elapsed_s) < _REAL_TIME_WITHIN * elapsed_s

    @property
    def origin_s(self) -> float:
        """Added to the stream time of a new sample, it gives the wall time at which that came, had it not queued."""
        return min(self._usual_s, self._least_s)

    def start(self) -> None:
        """The first samples have come, if none had."""
        self._first_s = min(self._first_s, time.monotonic())

    def held_up(self) -> None:
        """The reader has made the source wait, so the lateness so far says nothing of the source."""
        self._windows.clear()

    def note(self, stream_s: float, now_s: float) -> float:
        """Takes the stream time of the newest sample, without `lost_s`. Returns the length of a loss that now shows."""
        self._first_s, self._window_s = min(self._first_s, now_s), min(self._window_s, now_s)
        self._stream_s, self._least_s = stream_s, min(self._least_s, now_s - stream_s)
        self._ahead |= stream_s > (now_s - self._first_s) * (1 + _CRYSTAL) + _AHEAD_S
        if now_s < self._window_s + _WINDOW_S:
            return 0.0
        least_s, span_s = self._least_s, now_s - self._window_s
        self._windows.append((self._window_s, least_s))
        self._least_s = self._window_s = math.inf
        if least_s - self._usual_s <= _LOSS_S:
            self._usual_s = min(self._usual_s + _CRYSTAL * span_s, least_s)
            return 0.0
        return 0.0 if self._ahead and math.isinf(self._queue_s) else self._judge(least_s)

    def _judge(self, least_s: float) -> float:
        leasts_s, late_s = [least_s for _, least_s in self._windows], least_s - self._usual_s
        whole = len(leasts_s) == _WINDOWS
        if whole and all(later - earlier > _STILL_S for earlier, later in pairwise(leasts_s)):
            self._tell_slow(1 - (least_s - leasts_s[0]) / (self._windows[-1][0] - self._windows[0][0]))
        if late_s <= self._queue_s and not (whole and max(leasts_s) - min(leasts_s) < _STILL_S):
            return 0.0
        if not self._told_slow:  # after which the count of gaps says enough
            log.warning(
                "%s has fallen %.2f s behind the wall clock: samples were lost before they got here, "
                "or its rate is under the stated one",
                *(self._name, late_s),
            )
        self._usual_s, self.lost_s = least_s, self.lost_s + late_s
        return late_s

    def _tell_slow(self, share: float) -> None:
        if not self._told_slow:
            slow = (
                f"{self._name} comes at {share:.2f} of real time. If it is a radio, samples are being lost or delayed"
            )
            log.warning(Message(slow, ": check ", Option("--rate"), ", and lower it if the link cannot carry so much"))
        self._told_slow = True
