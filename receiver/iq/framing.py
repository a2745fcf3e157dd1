"""Cutting a stream into frames, and frames into chunks that do not depend on how the samples arrived."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from receiver.iq.block import IqBlock
from receiver.support.arrays import Samples


@dataclass(frozen=True, slots=True)
class Chunk:
    """Unbroken samples within one frame. A frame of a second is never held whole."""

    samples: Samples
    index: int

    def after(self, rest: "Chunk") -> "Chunk":
        """Joined to what was left of the chunk before, if nothing lies between them."""
        if not len(rest.samples) or rest.index + len(rest.samples) != self.index:
            return self
        return Chunk(np.concatenate([rest.samples, self.samples]), rest.index)


@dataclass(frozen=True, slots=True)
class Frame:
    """Marks the end of a frame whose chunks have all been given out."""

    centre_index: float  # the mean index of its samples
    sample_count: int


class Framer:
    """Frames start at whole multiples of their length, counted from index 0.

    A frame also ends at a long gap, across which the paths could not be followed.
    """

    def __init__(self, frame_samples: int, chunk_samples: int, long_gap_samples: int) -> None:
        self._long_gap_samples = long_gap_samples
        self._frame_samples = frame_samples
        self._chunk_samples = chunk_samples
        self._parts: list[Samples] = []
        self._held = 0
        self._next_index = 0
        self._frame_end = 0
        self._count = 0
        self._twice_index_sum = 0

    def feed(self, block: IqBlock) -> Iterator[Chunk | Frame]:
        if block.index != self._next_index:
            yield from self._pause(block.index)
        samples, self._next_index = block.samples, block.index
        while len(samples):
            self._frame_end = (self._next_index // self._frame_samples + 1) * self._frame_samples
            count = min(len(samples), self._chunk_samples - self._held, self._frame_end - self._next_index)
            self._parts.append(samples[:count])
            samples = samples[count:]
            self._held += count
            self._next_index += count
            if self._held == self._chunk_samples or self._next_index == self._frame_end:
                yield from self._pause(self._next_index)
        if block.resume_index is not None:
            yield from self._pause(block.resume_index)

    def flush(self) -> Iterator[Chunk | Frame]:
        return self._pause(self._frame_end)

    def _pause(self, resume_index: int) -> Iterator[Chunk | Frame]:
        if self._parts:
            chunk = Chunk(
                self._parts[0] if len(self._parts) == 1 else np.concatenate(self._parts), self._next_index - self._held
            )
            self._count += self._held
            self._twice_index_sum += self._held * (chunk.index + self._next_index)
            self._parts, self._held = [], 0
            yield chunk
        if self._count and resume_index >= min(self._frame_end, self._next_index + self._long_gap_samples):
            frame = Frame(self._twice_index_sum / (2 * self._count), self._count)
            self._count = self._twice_index_sum = 0
            yield frame
