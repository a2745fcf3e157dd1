"""Time stamps for a radio that gives none."""

import time
from dataclasses import replace

from receiver.iq.block import IqBlock, StreamCounters
from receiver.iq.streams.pace import Pace


class ArrivalStamps:
    """The time at which samples arrive is close enough to age a calibration, or to align two receivers.

    A loss that only the wall clock shows becomes a gap, or every later stamp would be early.
    """

    def __init__(self, name: str, counters: StreamCounters) -> None:
        self._name, self._counters, self.pace = name, counters, Pace(name)
        self._epoch, self._start_utc_ns, self._shift = -1, 0, 0

    def stamp(self, block: IqBlock, arrived_s: float) -> IqBlock:
        if block.info.has_utc:
            return block
        rate_hz = block.info.sample_rate_hz
        if block.epoch != self._epoch:
            self._epoch, self._shift, self.pace = block.epoch, 0, Pace(self._name)
            self._start_utc_ns = time.time_ns() - round(block.end_index / rate_hz * 1e9)
        if lost := round(self.pace.note(block.end_index / rate_hz, arrived_s) * rate_hz):
            self._shift += lost
            self._counters.note_gap(lost)
        return replace(
            block,
            index=block.index + self._shift,
            info=replace(block.info, start_utc_ns=self._start_utc_ns),
            index_is_guess=block.index_is_guess or bool(lost),
        )
