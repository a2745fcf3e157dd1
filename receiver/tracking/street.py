"""The law of excess delays in a street, where they are the rule and last for seconds.

Such a frame mostly repeats the one before, so its likelihood is raised to a power below 1. What does not repeat is each
arrival's change, which tells of the motion. The numbers were tuned on the ray-traced cities and the measured sets.
"""

import math

import numpy as np

from receiver.position.error_model import USUAL_UNDER_DB, WEAKEST_UNDER_DB
from receiver.position.ranging import Ranging
from receiver.support.arrays import Real
from receiver.tracking.delays import Before

# A path is clear, or late by one of three exponential laws. Lengths are in usual delays.
_CLEAR_SHARE, _MOST_CLEAR, _CLEAR_SIGMA = 0.13, 0.6, 0.04
_LATE_MEANS, _LATE_SHARES = (0.19, 0.62, 2.8), (0.3, 0.5, 0.2)
_WILD = 0.005  # the floor of the tempered likelihood, against about 1 for a short delay
# A weak station is late by more, since its early paths are under the floor: tenfold in this many dB.
_DECADE_DB = 28.0
_NEW_LATES, _NEW_S, MOST_NEWS = 0.6, 25.0, 0.5  # the distance and the time that make a delay news again
_CREEP_OF_MOVE, _CREEP_LATES = 0.3, 0.033  # a lasting delay's sigma: of the distance moved, and in one second
_JUMPS, _CHANGE_POWER = 0.045, 0.55  # a change's floor; and its power, since one change is much like the next
# A sigma that was fitted to a file is mostly short delays, which this law counts for itself. These shares are left
# for a clear path's error and for a change's.
_CLEAR_OF_UNSTATED, _FRESH_OF_UNSTATED = 0.1, 0.5


def usual_delays_m(ranging: Ranging) -> Real:
    """For each station, by its level under the frame's strongest. One that states no level, a NaN, is usual."""
    snrs_db, known = ranging.snrs_db, np.isfinite(ranging.snrs_db)
    under_db = np.where(
        known, np.maximum(snrs_db - np.max(snrs_db, where=known, initial=-1e3), WEAKEST_UNDER_DB), USUAL_UNDER_DB
    )
    return np.asarray(ranging.late_m * 10 ** ((USUAL_UNDER_DB - under_db) / _DECADE_DB))


def news(moved_m: float, step_s: float, late_m: float) -> float:
    """The share of a frame's information that is new."""
    return min(moved_m / (_NEW_LATES * late_m) + step_s / _NEW_S, MOST_NEWS)


def delay_logs(ranging: Ranging, delays_m: Real, power: float) -> Real:
    """The log likelihood of (..., stations) delays, to that power. Each is clear, or late and never early, or wild."""
    noise_m2 = ranging.geometry.sigmas_m**2 - (1 - _CLEAR_OF_UNSTATED**2) * ranging.unstated_m**2
    usual_m, sigmas_m = usual_delays_m(ranging), np.sqrt(noise_m2 + (_CLEAR_SIGMA * ranging.late_m) ** 2)
    clear = np.minimum(_CLEAR_SHARE * ranging.late_m / usual_m, _MOST_CLEAR)
    scores, lates = (
        np.clip(delays_m / sigmas_m, -12, 12).astype(np.float32),
        np.clip(delays_m / usual_m, 0, 15).astype(np.float32),
    )
    late = sum(
        share / mean * np.exp(lates * (-1 / mean)) for share, mean in zip(_LATE_SHARES, _LATE_MEANS, strict=True)
    )
    spikes = (clear * usual_m / (sigmas_m * math.sqrt(2 * np.pi))).astype(np.float32) * np.exp(-(scores**2) / 2)
    # The normal distribution function, by a logistic one with the same tail out to five sigmas.
    edges = (1 - clear).astype(np.float32) / (1 + np.exp(np.minimum(-scores * (1.6 + 0.07 * scores**2), 80)))
    return np.asarray(np.log(np.exp(np.float32(power) * np.log(spikes + edges * late)) + _WILD).sum(axis=-1))


def creeps_m(ranging: Ranging, before: list[Before], moved_m: float, step_s: float) -> Real:
    """The sigma of each arrival's change. No path's length changes much faster than the mobile moves."""
    noise_m2 = ranging.geometry.sigmas_m**2 + np.array([item.sigma_m for item in before]) ** 2
    noise_m2 -= 2 * (1 - _FRESH_OF_UNSTATED**2) * ranging.unstated_m**2
    creep_m2 = (_CREEP_OF_MOVE * moved_m) ** 2 + (_CREEP_LATES * ranging.late_m) ** 2 * step_s
    return np.asarray(
        np.sqrt(
            np.maximum(noise_m2 - 2 * ranging.lasting_m**2, 0) + creep_m2 * usual_delays_m(ranging) / ranging.late_m
        )
    )


def change_logs(changes_m: Real, sigmas_m: Real) -> Real:
    """Student's law with three degrees of freedom, over a floor for the delays that jump."""
    falls = (3 / (3 + (changes_m / sigmas_m) ** 2)).astype(np.float32)
    return np.asarray(_CHANGE_POWER * np.log(falls**2 + _JUMPS).sum(axis=-1))
