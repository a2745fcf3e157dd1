"""Which cells share a mast: by a station list, by a table's `site` column, or because their arrivals keep together."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse

from receiver.network.stations import Station
from receiver.support.arrays import Integers, Real
from receiver.surveying.parameters import SectorModel
from receiver.surveying.readings import Readings, members
from receiver.surveying.stretches import Stretches
from receiver.timing.arrival import wrap

_CLOSE_M = 1000.0  # two cells' arrivals that are further apart are not compared, unless a table gives them one site
_FEWEST_LOOSE, _FEWEST_STRICT = 3, 8  # sweeps in which both are heard
_BRIDGED_REVISITS = 1.6  # between two arrivals of a cell, for its lag to be interpolated


@dataclass(frozen=True, slots=True)
class _Sweeps:
    """The cells' lags at common moments, about one revisit apart, since a scanner hears each at a time of its own."""

    # (samples,), in order of frame
    frames: Integers
    cells: Integers
    lags_m: Real


@dataclass(frozen=True, slots=True)
class _Pair:
    cells: tuple[int, int]
    sweeps: int
    apart_m: float  # the size of the median difference, modulo the step between sectors
    spread_m: float
    travel_m: float  # the spread of the places
    stepped: bool  # the difference is a whole number of steps, and not none


def group_sectors(
    readings: Readings, stretches: Stretches, period_m: float | None, step_m: float | None, model: SectorModel
) -> Integers:
    """A label for each cell, shared within a site. Sectors' frames may start whole numbers of `step_m` apart."""
    count, sweeps, stated = len(stretches.names), _sweeps(readings, stretches), _stated_sites(readings, stretches)
    heard = sparse.csr_array(
        (np.ones(len(sweeps.cells)), (sweeps.frames, sweeps.cells)), (len(readings.times_s), count)
    )
    together, noise_m = (heard.T @ heard).todok(), _noise_m(stretches)
    pairs = _pairs(readings, sweeps, stated, period_m, step_m or period_m)
    pairs = [pair for pair in pairs if 2 * pair.sweeps > together[pair.cells]]
    close = [pair for pair in pairs if pair.apart_m < _CLOSE_M]
    partners = np.bincount([cell for pair in close if not pair.stepped for cell in pair.cells], minlength=count)
    # Where all the cells share a timing, as in a hall, that is no coincidence.
    rare = (partners <= model.most_partners) & (partners < np.diff(together.tocsr().indptr) - 1)
    near = {pair.cells for pair in close if pair.apart_m < model.blocked_m + 2 * noise_m}
    alike = {pair.cells for pair in pairs if pair.spread_m < model.apart * pair.travel_m + 2 * noise_m}
    steady = {p.cells for p in pairs if p.spread_m < min(model.together * p.travel_m, model.noises * noise_m) + noise_m}
    labels = np.arange(count)

    def join(cells: tuple[int, int], agreeing: set[tuple[int, int]]) -> None:
        """Joins their sites, if all the pairs between the two that were often heard together are `agreeing`."""
        ones, others = (np.flatnonzero(labels == labels[cell]).tolist() for cell in cells)
        crossing = ((min(one, other), max(one, other)) for one in ones for other in others)
        if ones != others and all(key in agreeing or together[key] < _FEWEST_STRICT for key in crossing):
            labels[others] = labels[cells[0]]

    for own in members(stated, int(stated.max()) + 1):
        for cells in combinations(own.tolist(), 2):
            join(cells, alike)
    for pair in sorted(close, key=lambda pair: pair.spread_m):
        if pair.cells in near and not pair.stepped and rare[list(pair.cells)].all():
            join(pair.cells, near)
        elif pair.cells in steady and pair.apart_m < model.feeder_m + noise_m and pair.sweeps >= _FEWEST_STRICT:
            join(pair.cells, steady)
    return labels


def listed_sites(
    labels: Integers, stations: Sequence[Station | None], roof_m: float
) -> tuple[Integers, list[Station | None]]:
    """Each cell's site, and each site's listed station. The list has the last word on which cells share a mast."""
    numbers = np.full(len(labels), -1)
    listed: list[Station | None] = []
    for cell, station in enumerate(stations):
        if station:
            near = (s and np.hypot(s.x_m - station.x_m, s.y_m - station.y_m) <= roof_m for s in listed)
            numbers[cell] = next((at for at, same in enumerate(near) if same), len(listed))
            listed += [station] * int(numbers[cell] == len(listed))
    for cell in np.flatnonzero(numbers < 0).tolist():
        known = numbers[labels == labels[cell]].max()
        numbers[cell] = known if known >= 0 else len(listed)
        listed += [None] * int(known < 0)
    return numbers, listed


def _stated_sites(readings: Readings, stretches: Stretches) -> Integers:
    """A number for each cell, shared by those that a table mostly gives the same site."""
    names = []
    for cell, own in enumerate(members(stretches.arrival_cells, len(stretches.names))):
        counts = Counter(filter(None, (readings.sites[at] for at in own.tolist())))
        names.append(f"site {counts.most_common(1)[0][0]}" if counts else f"cell {cell}")
    return np.unique(names, return_inverse=True)[1]


def _noise_m(stretches: Stretches) -> float:
    """The usual noise of an arrival: half the median second difference of a cell's lags, which motion hardly enters."""
    order = np.argsort(stretches.numbers, kind="stable")[np.sum(stretches.numbers < 0) :]
    numbers = stretches.numbers[order]
    return float(np.median(np.abs(np.diff(stretches.lags_m[order], 2))[numbers[2:] == numbers[:-2]])) / 2


def _sweeps(readings: Readings, stretches: Stretches) -> _Sweeps:
    times_s, chosen = readings.times_s, [0]
    for frame in range(1, len(times_s)):
        if not 0 < times_s[frame] - times_s[chosen[-1]] < readings.revisit_s / 2:
            chosen.append(frame)
    parts = []
    for cell, own in zip(stretches.cells, members(stretches.numbers, len(stretches.cells)), strict=True):
        heard = readings.frames[own]
        frames = np.array(chosen[bisect_left(chosen, heard[0]) : bisect_right(chosen, heard[-1])], int)
        waits_s = times_s[heard[np.searchsorted(heard, frames)]]
        waits_s -= times_s[heard[np.searchsorted(heard, frames, "right") - 1]]
        frames = frames[waits_s <= _BRIDGED_REVISITS * readings.revisit_s]
        lags_m = np.interp(times_s[frames], times_s[heard], stretches.lags_m[own])
        parts.append((frames, np.full(len(frames), cell), lags_m))
    frames, cells, lags_m = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.lexsort((cells, frames))
    return _Sweeps(frames[order], cells[order], lags_m[order])


def _pairs(
    readings: Readings, sweeps: _Sweeps, stated: Integers, period_m: float | None, step_m: float | None
) -> list[_Pair]:
    """Of cells whose arrivals are close, or that a table gives one site."""
    found: list[Integers] = [np.zeros((2, 0), int)]
    frames, cells, lags_m = sweeps.frames, sweeps.cells, sweeps.lags_m
    for shift in range(1, int(np.bincount(frames).max(initial=0))):
        ones = np.flatnonzero((frames[:-shift] == frames[shift:]) & (cells[:-shift] != cells[shift:]))
        close = np.abs(wrap(lags_m[ones] - lags_m[ones + shift], step_m)) < _CLOSE_M
        ones = ones[close | (stated[cells[ones]] == stated[cells[ones + shift]])]
        found.append(np.array([ones, ones + shift]))
    ones, others = np.hstack(found)
    keys, labels = np.unique(cells[ones] * len(stated) + cells[others], return_inverse=True)
    pairs = []
    for key, own in zip(keys.tolist(), members(labels, len(keys)), strict=True):
        if len(own) >= _FEWEST_LOOSE:
            whole_m = wrap(lags_m[ones[own]] - lags_m[others[own]], period_m)
            apart_m, places_m = wrap(whole_m, step_m), readings.places_m[frames[ones[own]]]
            middle_m, stepped = abs(float(np.median(apart_m))), bool(np.median(np.abs(whole_m)) > _CLOSE_M)
            spreads_m = _spread_m(apart_m[:, None]), _spread_m(places_m)
            pairs.append(_Pair(divmod(key, len(stated)), len(own), middle_m, *spreads_m, stepped))
    return pairs


def _spread_m(points_m: Real) -> float:
    return float(np.median(np.linalg.norm(points_m - np.median(points_m, axis=0), axis=1)))
