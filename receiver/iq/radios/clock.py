"""When a radio took each sample, however late it arrives, and how many it lost on the way."""

import math
from typing import NamedTuple

from receiver.iq.radios.device import Piece
from receiver.iq.streams.pace import Pace

_USB_QUEUE_S = 0.5  # librtlsdr's 15 buffers last this long, and other drivers' less
_LONGEST_STAMPED_GAP_S = 600.0


class Loss(NamedTuple):
    samples: int = 0
    is_guess: bool = False


class SampleClock:
    """It counts every sample of one opening of a radio. Times are those of `time.monotonic`."""

    def __init__(self, name: str, rate_hz: float, asked_s: float | None) -> None:
        """`asked_s` is when a remote radio was asked for its stream, none of which can be older."""
        self._rate_hz, self._asked_s = rate_hz, asked_s
        self._pace = Pace(name, _USB_QUEUE_S if asked_s is None else math.inf)
        self._count = 0  # received, and lost as the radio said
        self._way_s = 0.0  # the longest that the way there and back can take with no queue
        self._overflowed = False
        self._next_ns: float | None = None
        self._stamps_count_samples = False

    @property
    def taken_s(self) -> float:
        """When the newest sample was taken, as well as can be told."""
        return self._pace.origin_s + self.received_s

    @property
    def settings_from_s(self) -> float:
        """Whatever was sent to the radio before this had reached it when the newest sample was taken.

        A remote radio cannot have taken more samples than there has been time for since it was asked. So none of its
        lateness is put down to loss here: were it a queue after all, old samples would pass for new.
        """
        return self.taken_s if self._asked_s is None else self.taken_s - self._way_s - self._pace.lost_s

    @property
    def received_s(self) -> float:
        return self._count / self._rate_hz

    def behind_s(self, now_s: float) -> float:
        """How much may be queued at a remote radio."""
        return now_s - self.settings_from_s - self._way_s if self._count and self._asked_s is not None else 0.0

    def note(self, piece: Piece, now_s: float) -> Loss:
        """Returns what is newly known to have been lost before the piece."""
        self._overflowed |= piece.after_overflow
        if not (count := len(piece.samples)):
            return Loss()
        if not self._count and self._asked_s is not None:
            self._way_s = max(now_s - count / self._rate_hz - self._asked_s, 0.0)
        loss = Loss(self._stamped_loss(piece))
        if self._overflowed and self._count and not loss.samples:
            loss = Loss(max(round((now_s - self.taken_s) * self._rate_hz) - count, 1), True)
        self._count, self._overflowed = self._count + loss.samples + count, False
        unmarked = round(self._pace.note(self.received_s, now_s) * self._rate_hz)
        return Loss(loss.samples + unmarked, loss.is_guess or bool(unmarked))

    def _stamped_loss(self, piece: Piece) -> int:
        """Stamps are believed once they have agreed with the count. Those of SoapyRTLSDR to 0.3.3 count bytes."""
        expected_ns, time_ns = self._next_ns, piece.time_ns
        self._next_ns = None if time_ns is None else time_ns + len(piece.samples) / self._rate_hz * 1e9
        if time_ns is None or expected_ns is None:
            return 0
        late = round((time_ns - expected_ns) / 1e9 * self._rate_hz)
        self._stamps_count_samples |= not late
        return late if self._stamps_count_samples and 0 < late < _LONGEST_STAMPED_GAP_S * self._rate_hz else 0
