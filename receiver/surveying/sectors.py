"""Which cells share a mast: those whose arrivals keep together wherever the receiver goes."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from receiver.support.arrays import Integers, Real
from receiver.surveying.readings import Readings, members
from receiver.timing.arrival import wrap

_CLOSE_M = 1000.0
_FEWEST_LOOSE, _FEWEST_STRICT = 3, 8  # frames in which both are heard
_LOOSE_M, _STRICT_M = 300.0, 40.0  # between two sectors' arrivals: feeders and blocked paths, and feeders alone
_STRICT_SPREAD = 0.12  # of the places' own spread. Between two masts it is about 1
_MOST_PARTNERS = 2  # a cell with more at its timing is in a synchronised network, where timing alone proves nothing


@dataclass(frozen=True, slots=True)
class _Pair:
    first: int
    second: int
    frames: int
    apart_m: float  # the median difference, modulo the step between sectors
    spread_m: float
    travel_m: float  # the spread of the places
    stepped: bool  # it is a whole number of steps, and not none


def group_sectors(
    readings: Readings, cells: Integers, count: int, period_m: float | None, step_m: float | None, noise_m: float
) -> Integers:
    """A label for each cell, shared within a site. Sectors' frames may start whole numbers of `step_m` apart."""
    kept = np.flatnonzero(cells >= 0)
    heard = sparse.csr_array((np.ones(len(kept)), (readings.frames[kept], cells[kept])), (len(readings.times_s), count))
    together = (heard.T @ heard).todok()
    pairs = _close_pairs(readings, cells, count, period_m, step_m or period_m)
    pairs = [pair for pair in pairs if 2 * pair.frames > together[pair.first, pair.second]]
    partners = np.bincount([cell for p in pairs if not p.stepped for cell in (p.first, p.second)], minlength=count)
    plausible = {(pair.first, pair.second) for pair in pairs if abs(pair.apart_m) < _LOOSE_M + 2 * noise_m}
    labels = np.arange(count)
    for pair in sorted(pairs, key=lambda pair: pair.spread_m):
        rare = not pair.stepped and max(partners[[pair.first, pair.second]]) <= _MOST_PARTNERS
        if (pair.first, pair.second) not in plausible or not (rare or _keep_together(pair, noise_m)):
            continue
        ones, others = (np.flatnonzero(labels == labels[cell]).tolist() for cell in (pair.first, pair.second))
        crossing = ((min(one, other), max(one, other)) for one in ones for other in others if one != other)
        if all(key in plausible or together[key] < _FEWEST_STRICT for key in crossing):
            labels[others] = labels[pair.first]
    return labels


def _keep_together(pair: _Pair, noise_m: float) -> bool:
    near = abs(pair.apart_m) < _STRICT_M + noise_m
    return near and pair.frames >= _FEWEST_STRICT and pair.spread_m < _STRICT_SPREAD * pair.travel_m + noise_m / 2


def _close_pairs(
    readings: Readings, cells: Integers, count: int, period_m: float | None, step_m: float | None
) -> list[_Pair]:
    found: list[Integers] = [np.zeros((2, 0), int)]
    frames, pseudoranges_m = readings.frames, readings.pseudoranges_m
    for shift in range(1, int(np.diff(readings.starts).max())):
        ones = np.flatnonzero((frames[:-shift] == frames[shift:]) & (cells[:-shift] >= 0) & (cells[shift:] >= 0))
        ones = ones[np.abs(wrap(pseudoranges_m[ones] - pseudoranges_m[ones + shift], step_m)) < _CLOSE_M]
        found.append(np.where(cells[ones] < cells[ones + shift], [ones, ones + shift], [ones + shift, ones]))
    ones, others = np.hstack(found)
    keys, labels = np.unique(cells[ones] * count + cells[others], return_inverse=True)
    pairs = []
    for key, own in zip(keys.tolist(), members(labels, len(keys)), strict=True):
        if len(own) >= _FEWEST_LOOSE:
            whole_m = wrap(pseudoranges_m[ones[own]] - pseudoranges_m[others[own]], period_m)
            apart_m, places_m = wrap(whole_m, step_m), readings.places_m[frames[ones[own]]]
            middle_m, stepped = float(np.median(apart_m)), bool(np.median(np.abs(whole_m)) > _CLOSE_M)
            spreads_m = _spread_m(apart_m[:, None]), _spread_m(places_m)
            pairs.append(_Pair(key // count, key % count, len(own), middle_m, *spreads_m, stepped))
    return pairs


def _spread_m(points_m: Real) -> float:
    return float(np.median(np.linalg.norm(points_m - np.median(points_m, axis=0), axis=1)))
