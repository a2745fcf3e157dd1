"""The arrivals that a survey's fit uses, as arrays."""

from dataclasses import dataclass

import numpy as np

from receiver.support.arrays import Integers, Real
from receiver.surveying.readings import Readings
from receiver.surveying.stretches import Stretches

_PLACE_SHARE = 0.5  # a range's sigma over that of its place, which is stated for the worst direction


@dataclass(frozen=True, slots=True)
class Observed:
    # (arrivals,), of those that belong to a cell, in order of frame
    frames: Integers
    stretches: Integers
    cells: Integers
    sites: Integers
    times_s: Real
    ages_s: Real  # since the middle of the stretch
    places_m: Real
    place_sigmas_m: Real
    pseudoranges_m: Real  # unwrapped within a cell
    sigmas_m: Real  # as stated, with the place's error
    snrs_db: Real
    under_db: Real  # beside the strongest of its frame
    # (steps,): pairs of successive arrivals of one stretch
    before: Integers
    after: Integers

    @classmethod
    def of(cls, readings: Readings, stretches: Stretches, cell_sites: Integers) -> "Observed":
        kept = np.flatnonzero(stretches.numbers >= 0)
        frames, numbers = readings.frames[kept], stretches.numbers[kept]
        cells, times_s, order = stretches.cells[numbers], readings.times_s[frames], np.argsort(numbers, kind="stable")
        joined = np.diff(numbers[order]) == 0
        return cls(
            frames=frames,
            stretches=numbers,
            cells=cells,
            sites=cell_sites[cells],
            times_s=times_s,
            ages_s=times_s - readings.times_s[stretches.middle_frames[numbers]],
            places_m=readings.places_m[frames],
            place_sigmas_m=readings.doubts_m[frames],
            pseudoranges_m=stretches.lags_m[kept] + stretches.clocks_m[frames],
            sigmas_m=np.hypot(readings.sigmas_m[kept], _PLACE_SHARE * readings.doubts_m[frames]),
            snrs_db=readings.snrs_db[kept],
            under_db=readings.under_strongest_db()[kept],
            before=order[:-1][joined],
            after=order[1:][joined],
        )

    def steps(self, ones: Integers, others: Integers) -> tuple[Real, Real]:
        """The distance and the time between pairs of arrivals."""
        moved_m = np.linalg.norm(self.places_m[others] - self.places_m[ones], axis=1)
        return moved_m, np.abs(self.times_s[others] - self.times_s[ones])
