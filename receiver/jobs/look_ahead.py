"""Searching further on in a recording, for cells that are faded or drowned at its start.

A search for one known code finds a far weaker cell than a search of them all, so a code that shows once is worth
knowing from the first frame on.
"""

import math
from dataclasses import dataclass

from receiver.air.cell import Cell
from receiver.air.correlator import SHORTEST_S, Band
from receiver.air.interface import SEARCH_S, AirInterface
from receiver.iq.block import StreamCounters
from receiver.iq.excerpt import joined
from receiver.iq.files.recording import Recording
from receiver.iq.framing import Chunk
from receiver.iq.interference import without_interference

_LATER_S = (1.0, 2.0, 4.0, 8.0, 16.0, 32.0)  # each search takes seconds; by the last, a car hears other cells


@dataclass(frozen=True, slots=True)
class LookAhead:
    recording: Recording
    start_index: int
    duration_s: float | None

    def cells(self, signal: AirInterface, band: Band) -> list[Cell]:
        """A code may be there several times."""
        cells: list[Cell] = []
        first_index = searched_index = max(self.start_index, self.recording.first_index)
        for later_s in _LATER_S:
            run = self.recording.peek(first_index + round(later_s * band.sample_rate_hz), SEARCH_S)
            if not run or run[0].index - first_index >= (self.duration_s or math.inf) * band.sample_rate_hz:
                break
            long_enough = run[-1].end_index - run[0].index >= SHORTEST_S * band.sample_rate_hz
            if long_enough and run[0].index > searched_index and Band.of(run[0].info, band.offset_hz) == band:
                samples = without_interference(joined(run, SEARCH_S, StreamCounters()).samples, band.sample_rate_hz)
                cells += signal.scan(Chunk(samples, 0), band, deep=True)
                searched_index = run[0].index
        return cells
