"""A frame's arrivals set against a survey: which cell each is, and whose clock still agrees with the others'."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from receiver.observables.epoch import Observable
from receiver.support.arrays import Integers, Mask, Real
from receiver.support.constants import SPEED_OF_LIGHT_M_S
from receiver.surveying.adjustment import ranges_m
from receiver.surveying.cell_clocks import CellClock
from receiver.surveying.radio_map import RadioMap
from receiver.surveying.rough_clock import SAME_TIMING_M
from receiver.surveying.stretches import consensus
from receiver.timing.arrival import wrap


@dataclass(frozen=True, slots=True)
class Timings:
    """Arrays are (surveyed cells heard,)."""

    cells: Integers
    step_m: float  # of the receiver's clock from where it was foretold, roughly
    pseudoranges_m: Real  # less that clock and each cell's own
    sigmas_m: Real
    clock_sigmas_m: Real
    snrs_db: Real
    under_db: Real  # the frame's strongest
    timed: Mask  # false for one whose clock is far from the others'


def identify(radio_map: RadioMap, arrivals: Sequence[Observable], around_m: Real) -> dict[str, int]:
    """The cell of each name that the survey has. Of several with one name, it is the one heard nearest."""
    cells = {}
    for name in (arrival.station_id for arrival in arrivals if arrival.station_id in radio_map.named):
        rivals = radio_map.named[name]
        apart_m = (np.linalg.norm(radio_map.heard_at_m(cell) - around_m, axis=1).min() for cell in rivals)
        cells[name] = rivals[0] if len(rivals) == 1 else min(zip(apart_m, rivals, strict=True))[1]
    return cells


def set_against(
    radio_map: RadioMap,
    arrivals: Sequence[Observable],
    cells: dict[str, int],
    clocks: dict[int, CellClock],
    around_m: Real,
    foretold_m: float,
) -> Timings:
    strongest_db = max((arrival.snr_db for arrival in arrivals if arrival.snr_db is not None), default=0.0)
    arrivals = [arrival for arrival in arrivals if arrival.station_id in cells]
    numbers = np.array([cells[arrival.station_id] for arrival in arrivals])
    offsets_m, sigmas_m = np.array([(clocks[cell].offset_m, clocks[cell].sigma_m) for cell in numbers]).T
    flights_m = ranges_m(around_m, radio_map.masts_m[numbers])
    misses_m = (
        np.array([arrival.toa_s for arrival in arrivals]) * SPEED_OF_LIGHT_M_S - offsets_m - flights_m - foretold_m
    )
    within_m = SAME_TIMING_M + 3 * float(np.median(sigmas_m))
    step_m = statistics.median_low(consensus(misses_m.tolist(), within_m, radio_map.period_m))
    misses_m = wrap(misses_m - step_m, radio_map.period_m)
    snrs_db = np.array([arrival.snr_db for arrival in arrivals], float)
    return Timings(
        numbers,
        step_m,
        misses_m + flights_m,
        np.array([arrival.own_sigma_s or arrival.sigma_s or 0.0 for arrival in arrivals]) * SPEED_OF_LIGHT_M_S,
        sigmas_m,
        snrs_db,
        snrs_db - strongest_db,
        np.abs(misses_m) < SAME_TIMING_M + 3 * sigmas_m,
    )
