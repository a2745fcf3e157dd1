"""How well one frame suits each of many places, by the map. Arrays are (cells, places) or (parts, cells, places).

The numbers were tuned on the second drives through the ray-traced cities and Rome.
"""

import math

import numpy as np

from receiver.support.arrays import Integers, Real
from receiver.support.kernels import kernel
from receiver.surveying import fields
from receiver.surveying.adjustment import ranges_m
from receiver.surveying.law import densities, mixture_terms, scales_m
from receiver.surveying.radio_map import RadioMap, Spots
from receiver.surveying.timings import Timings

_NEAR_SHARE, _NEAR_M = 0.7, 15.0  # the chance that a spot's delay holds beside it, and the sigma of that reach
_RIVAL_M = 10.0  # the same for preferring the nearest spot
_NEAR_NOISES, _CREEP = 0.45, 0.25  # that delay's scale: of the noise between frames, and of the distance to the spot
_CLEAR_CREEP = 0.15  # for a path that is hardly late, which stays so
_FIELD_SCALE = 0.8  # Student's scale over the field's sigma
_BARE_WIDTH = 1.2  # on the law, which flatters the streets that it was fitted to
# Where a well listed mast's delay is unknown, it is seldom early: that law's share, from this doubt, and its tail.
_EDGE_SHARE, _EDGE_DOUBT, _EDGE_LATES = 0.95, 0.2, 1.4
_WILD = 1e-3  # the floor of a delay's density, times the late scale
_LEVEL_POWER, _LEVEL_NEAR_DB, _LEVEL_FLOOR = 0.5, 3.0, 0.003
_LEVEL_SHIFT_DB = 3.0  # the sigma of what all of a frame's levels may share
_AUDIBLE_POWER, _AUDIBLE_RANGE = 0.4, (0.03, 0.9)
_CHANGE_POWER, _CHANGE_FLOOR, _CHANGE_CREEP = 0.45, 0.05, 0.3


class Match:
    def __init__(
        self, radio_map: RadioMap, timings: Timings, unheard: list[int], places_m: Real, offsets_m: Real
    ) -> None:
        """`offsets_m` are what each place would add to the cells' clocks."""
        self._map, self._timings, self._places_m = radio_map, timings, places_m
        self._maps = [radio_map.cell(cell) for cell in timings.cells.tolist()]
        self._values = fields.read([(item.grid, item.values) for item in self._maps], places_m)
        self.ranges_m = ranges_m(places_m, radio_map.masts_m[timings.cells, None])
        self._spots = radio_map.spots_near(places_m)
        self._near = _near_shares(self._spots)
        self._set_delay_parts(offsets_m)
        self.other_logs = _LEVEL_POWER * self._level_logs() + _AUDIBLE_POWER * self._audible_logs(unheard)

    def _at_spots(self, series: list[Real]) -> tuple[Real, Real]:
        """Each cell's value at the near spots, and their shares of the mixture, which are zero where it was unheard."""
        values, shares = np.empty((2, len(self._near), len(series), len(self._places_m)), np.float32)
        for at, own in enumerate(series):
            _look_up(own, self._spots.numbers, self._near, at, values, shares)
        return values, shares

    def _set_delay_parts(self, offsets_m: Real) -> None:
        """A part for each near spot, one for the edge at no delay, and last the field's.

        `clocks_m` is the clock that would put each at its mode.
        """
        timings, law, delay = self._timings, self._map.survey.law, self._map.survey.delay
        timed = np.flatnonzero(timings.timed)
        own_m2 = (timings.sigmas_m**2 + timings.clock_sigmas_m**2)[timed, None].astype(np.float32)
        means_m, doubts = self._values[fields.DELAY, timed], self._values[fields.DELAY_DOUBT, timed]
        self.doubts = doubts
        # As the doubt nears 1 the field gives way to the bare law. What lies beyond 1 is the mast's own doubt.
        left, total_m2 = np.minimum(doubts, 1), _FIELD_SCALE**2 * sum(delay.variances)
        bare = left * left
        rest_m2 = (1 - bare) * (_FIELD_SCALE**2 * delay.nugget + left * total_m2) + (doubts - left) * total_m2 + own_m2
        unseen_m = np.array([self._maps[at].unseen_m for at in timed], np.float32)
        scales = [_BARE_WIDTH * m for m in scales_m(law, unseen_m, timings.under_db[timed])]
        near_m, shares = self._at_spots([self._maps[at].delays_m for at in timed])
        self._early_m, self._late_m, self.clocks_m, self._shares = np.empty(
            (4, len(near_m) + 2, *bare.shape), np.float32
        )
        creeps = _CLEAR_CREEP + np.minimum(np.abs(near_m), law.late_m) * ((_CREEP - _CLEAR_CREEP) / law.late_m)
        near_m2 = (creeps * self._spots.distances_m[:, None]) ** 2 + (own_m2 + (_NEAR_NOISES * law.noise_m) ** 2)
        self._late_m[:-2] = np.sqrt(near_m2, out=self._early_m[:-2])
        early_m, late_m = (m[:, None].astype(np.float32) for m in scales)
        edges_m = np.sqrt((early_m / _BARE_WIDTH) ** 2 + own_m2)
        self._early_m[-2], self._late_m[-2] = edges_m, np.hypot(edges_m, _EDGE_LATES * late_m)
        self._early_m[-1], self._late_m[-1] = np.sqrt(rest_m2 + bare * early_m**2), np.sqrt(rest_m2 + bare * late_m**2)
        self.clocks_m[-2] = timings.pseudoranges_m[timed, None] - self.ranges_m[timed] - offsets_m[timed]
        np.subtract(self.clocks_m[-2], near_m, out=self.clocks_m[:-2])
        self.clocks_m[-1] = self.clocks_m[-2] - means_m + bare * (delay.mean + unseen_m[:, None])
        placed = 1 / (1 + (self._map.list_errors_m[timings.cells[timed], None] / law.late_m) ** 2)
        rest, self._shares[:-2] = 1 - shares.sum(axis=0), shares
        self._shares[-2] = rest * (_EDGE_SHARE * placed).astype(np.float32) * np.minimum(left / _EDGE_DOUBT, 1)
        self._shares[-1] = rest - self._shares[-2]

    def delay_terms(self, clocks_m: Real) -> tuple[Real, Real, Real]:
        """For the timed cells, with those clocks: the log likelihood, its slope in the clock, and its curvature."""
        scales, floor = (self._early_m, self._late_m), _WILD / self._map.survey.law.late_m
        logs, slopes, curvatures = mixture_terms(self.clocks_m, clocks_m, self._shares, scales, floor)
        return logs, slopes, curvatures

    def misses(self, clocks_m: Real) -> tuple[Real, Real]:
        """Of the timed cells from the field: in metres, and in its scales."""
        misses_m = self.clocks_m[-1] - clocks_m.astype(np.float32)
        return misses_m, misses_m / np.where(misses_m < 0, self._early_m[-1], self._late_m[-1])

    def _level_logs(self) -> Real:
        survey, known = self._map.survey, np.flatnonzero(np.isfinite(self._timings.snrs_db))
        decades = np.log10(self.ranges_m[known].astype(np.float32))
        levels_db = self._timings.snrs_db[known, None].astype(np.float32) - survey.level_db_per_decade * decades
        variances = survey.level.nugget + self._values[fields.LEVEL_DOUBT, known] * sum(survey.level.variances)
        misses_db = levels_db - self._values[fields.LEVEL, known]
        shifts_db = np.sum(misses_db / variances, axis=0) / (np.sum(1 / variances, axis=0) + _LEVEL_SHIFT_DB**-2)
        self.level_misses = (misses_db - shifts_db) / np.sqrt(variances)
        near_db, shares = self._at_spots([self._maps[at].levels_db for at in known])
        width_db, scales_db = np.array(_LEVEL_NEAR_DB, np.float32), _FIELD_SCALE * np.sqrt(variances)
        total = np.sum(shares * densities(levels_db - shifts_db - near_db, width_db, width_db), axis=0)
        total += (1 - shares.sum(axis=0)) * densities(misses_db - shifts_db, scales_db, scales_db)
        return np.asarray(np.log(total + _LEVEL_FLOOR).sum(axis=0) - (shifts_db / _LEVEL_SHIFT_DB) ** 2 / 2)

    def _audible_logs(self, unheard: list[int]) -> Real:
        logs = np.log(np.clip(self._values[fields.AUDIBLE], *_AUDIBLE_RANGE)).sum(axis=0)
        grids = [(item.grid, item.values[fields.AUDIBLE :]) for item in map(self._map.cell, unheard)]
        for chances in fields.read(grids, self._places_m)[0] if grids else ():
            logs += np.log(1 - np.clip(chances, *_AUDIBLE_RANGE))
        return np.asarray(logs)


@kernel("f4[:] i8[:,:] f4[:,:] i8 f4[:,:,:]! f4[:,:,:]!")
def _look_up(series: Real, spots: Integers, near: Real, cell: int, values: Real, shares: Real) -> None:
    for part in range(len(spots)):
        for at in range(spots.shape[1]):
            value = series[np.uint64(spots[part, at])]
            values[part, cell, at], shares[part, cell, at] = (
                (value, near[part, at]) if math.isfinite(value) else (np.float32(0), np.float32(0))
            )


def _near_shares(spots: Spots) -> Real:
    """(nearest, places)"""
    squares_m2 = spots.distances_m**2
    rivals = np.exp((squares_m2[0] - squares_m2) / (2 * _RIVAL_M**2))
    return np.asarray(_NEAR_SHARE * np.exp(-squares_m2 / (2 * _NEAR_M**2)) * rivals / rivals.sum(axis=0))


def change_logs(
    radio_map: RadioMap, timings: Timings, last: Timings, ways_m: tuple[Real, Real], moved_m: float
) -> Real:
    """(places,): a delay lasts, so the arrivals' changes tell how the mobile has moved, wherever it is.

    `ways_m` are the places in the last frame and in this one.
    """
    here: Integers = np.flatnonzero(timings.timed & np.isin(timings.cells, last.cells[last.timed]))
    if len(here) < 2:
        return np.zeros(len(ways_m[0]))
    there = np.argmax(timings.cells[here, None] == last.cells, axis=1)
    before_m, now_m = (ranges_m(places_m, radio_map.masts_m[timings.cells[here], None]) for places_m in ways_m)
    changes_m = (timings.pseudoranges_m[here] - last.pseudoranges_m[there])[:, None] - (now_m - before_m)
    changes_m = (changes_m - changes_m[0, 0]).astype(np.float32)
    ordered_m = np.sort(changes_m.T, axis=1)
    changes_m -= (ordered_m[:, len(here) // 2] + ordered_m[:, (len(here) - 1) // 2]) / 2
    own_m2 = (timings.sigmas_m[here] ** 2 + last.sigmas_m[there] ** 2)[:, None]
    variances_m2 = radio_map.survey.law.noise_m**2 + (_CHANGE_CREEP * moved_m) ** 2 + own_m2
    likelihoods = 1 / (1 + changes_m**2 / (3 * variances_m2).astype(np.float32)) ** 2
    return np.asarray(_CHANGE_POWER * np.log(likelihoods + _CHANGE_FLOOR).sum(axis=0))
