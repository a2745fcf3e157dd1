"""A radio's pieces joined into blocks, without the DC spike."""

import numpy as np

from receiver.iq.block import BLOCK_S, IqBlock, StreamInfo
from receiver.iq.radios.clock import Loss
from receiver.support.arrays import Samples

_DC_S = 0.5  # over which the spike is averaged


class BlockMaker:
    """For one epoch. The radio is tuned to the carrier itself, where LTE leaves a subcarrier empty."""

    def __init__(self, info: StreamInfo, epoch: int, conjugate: bool) -> None:
        self._info, self._epoch, self._conjugate = info, epoch, conjugate
        self._held: list[Samples] = []
        self._index, self._guessed = 0, False  # of the first sample held, and the length of the gap before it
        self._gain_db: float | None = None
        self._dc: complex | None = None

    def add(self, samples: Samples, loss: Loss, gain_db: float) -> list[IqBlock]:
        """A block has no gap, and one gain."""
        blocks = self._flush() if loss.samples or gain_db != self._gain_db else []
        self._index, self._gain_db = self._index + loss.samples, gain_db
        self._guessed |= loss.is_guess
        self._held += [samples] if len(samples) else []
        return blocks + (self._flush() if sum(map(len, self._held)) >= BLOCK_S * self._info.sample_rate_hz else [])

    def _flush(self) -> list[IqBlock]:
        if not self._held:
            return []
        samples, self._held = np.concatenate(self._held), []
        mean, share = complex(np.nan_to_num(samples.mean())), min(len(samples) / self._info.sample_rate_hz / _DC_S, 1)
        self._dc = mean if self._dc is None else self._dc + share * (mean - self._dc)
        samples -= np.complex64(self._dc)
        samples = samples.conj() if self._conjugate else samples
        block = IqBlock(samples, self._index, self._info, self._epoch, None, self._guessed, self._gain_db)
        self._index, self._guessed = block.end_index, False
        return [block]
