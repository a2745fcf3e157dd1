"""A history of fixed size."""

from collections.abc import Sequence

import numpy as np

from receiver.support.arrays import Real


class Ring:
    """The newest `capacity` rows, always contiguous and in order."""

    def __init__(self, capacity: int, width: int) -> None:
        self._capacity = capacity
        self._data = np.full((capacity + capacity // 4 + 1, width), np.nan, order="F")  # readers take columns
        self._end = 0

    @property
    def rows(self) -> Real:
        return self._data[max(self._end - self._capacity, 0) : self._end]

    def append(self, row: Sequence[float]) -> None:
        if self._end == len(self._data):
            self._data[: self._capacity] = self.rows
            self._end = self._capacity
        self._data[self._end] = row
        self._end += 1

    def clear(self) -> None:
        self._end = 0


def thinned(rows: Real, most: int) -> Real:
    """At most about `most` rows, evenly spread and ending with the last."""
    step = max(-(-len(rows) // most), 1)
    return rows[(len(rows) - 1) % step :: step]
