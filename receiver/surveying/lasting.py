"""The part of a track's error that no number of frames removes, which the particles' own spread leaves out."""

import numpy as np

from receiver.network.gnss.path import SIGMA_M
from receiver.support.arrays import Real
from receiver.surveying.adjustment import ranges_m
from receiver.surveying.radio_map import RadioMap
from receiver.surveying.timings import Timings

# Chosen so that the ellipses hold off the surveyed streets, in the ray-traced cities and Rome.
_EARLIES = 0.6  # of the law's early scale
_LANE_M = 4.0  # the map draws a track towards the side of the street that was surveyed
_AWAY_SHARE = 0.4  # of the distance to a surveyed spot: the most that the sigma may be, however poor the geometry
_UNFITTED = 2.0  # a delay's variance elsewhere, over that of the residuals, from which masts and clocks have taken some
_MEMORY = 0.3  # the weight of a frame that is wholly news


class LastingError:
    """Off the surveyed streets, a misplaced mast or an unknown delay errs the same way frame after frame.

    So this is the covariance of one fix whose ranges are out by what the map does not know.
    """

    def __init__(self, radio_map: RadioMap) -> None:
        self._map = radio_map
        self._least_m2 = SIGMA_M**2 + _LANE_M**2 + (_EARLIES * radio_map.survey.law.early_m) ** 2
        self._information, self._most_m, self._surveyed_m = np.zeros((2, 2)), 1.0, 0.0

    def note(self, timings: Timings, doubts: Real, place_m: Real, news: float) -> None:
        """`doubts` are the timed cells' shares of the delay's variance. News of 1 starts afresh."""
        cells = timings.cells[timings.timed]
        masts_m, sites = self._map.masts_m[cells], self._map.cell_sites[cells]
        unknown_m2 = doubts * _UNFITTED * sum(self._map.survey.delay.variances)
        variances_m2 = self._least_m2 + unknown_m2 + timings.clock_sigmas_m[timings.timed] ** 2
        weights = 1 / (variances_m2 * np.sum(sites[:, None] == sites, axis=1))
        away = (place_m - masts_m[:, :2]) / ranges_m(place_m, masts_m)[:, None]
        away -= weights @ away / weights.sum()  # the receiver's clock takes what they share
        self._information += (1.0 if news >= 1 else _MEMORY * news) * ((away.T * weights) @ away - self._information)
        # Not averaged: the ellipse must grow as soon as the mobile leaves the street.
        spots = self._map.spots_near(place_m[None])
        self._most_m = _AWAY_SHARE * float(spots.distances_m[0, 0]) + 1.0
        self._surveyed_m = float(self._map.spot_doubts_m[spots.numbers[0, 0]])  # the map is out as its log was

    @property
    def covariance_m2(self) -> Real:
        return np.asarray(
            np.linalg.inv(self._information + np.eye(2) / self._most_m**2)
            + (self._least_m2 + self._surveyed_m**2) * np.eye(2)
        )
