"""Time stamps for a radio that gives none."""

import time
from dataclasses import replace

from receiver.iq.block import IqBlock


class ArrivalStamps:
    """The time at which samples arrive is close enough to age a calibration, or to align two receivers."""

    def __init__(self) -> None:
        self._epoch, self._start_utc_ns = -1, 0

    def stamp(self, block: IqBlock) -> IqBlock:
        if block.info.has_utc:
            return block
        if block.epoch != self._epoch:
            self._epoch = block.epoch
            self._start_utc_ns = time.time_ns() - round(block.end_index / block.info.sample_rate_hz * 1e9)
        return replace(block, info=replace(block.info, start_utc_ns=self._start_utc_ns))
