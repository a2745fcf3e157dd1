"""Finding a GNSS log's time offset from the arrivals, with nothing known of the masts.

Over a few seconds a cell's arrival changes by u . step, for one direction u and each step that the receiver takes. That
fits best when the stops and turns of the log fall where the arrivals show them.
"""

import numpy as np

from receiver.network.gnss.path import GnssPath
from receiver.support.arrays import Integers, Mask, Real
from receiver.surveying.readings import Readings
from receiver.surveying.stretches import find_stretches

_WINDOW_S, _WINDOW_REVISITS = 12.0, 12  # a direction is taken to hold for the longer of these
_NEXT_REVISITS = 1.5  # a cell that is unheard for longer has been missed, and may be back by another path
_MOST_CHANGES, _MOST_SEARCHED = 20_000, 3000
_TAME = 2.0  # of the 80th percentile of changes; a larger one is a new path, and no step
_NEAR_S, _COARSE_S, _FINE_S = 30.0, 1.0, 0.1
_MOST_TRIES = 50_000
_LEAST_S = 0.5  # a smaller offset is not worth the risk of a wrong one
_SURE = 3.0  # Student's t, over the windows, of one offset's gain on another
_PLAIN_S, _LIKELY = 2.0, 1.3  # the best offset is good to about 0.6 s in a city, so a larger one needs less proof
_LONG_WINDOWS = 10  # but not on a shorter drive, where that moves one right log in five
_RIVAL_S = 10.0
_FEWEST_WINDOWS = 3  # for a t test
_LEAST_KEPT = 0.75  # of the frames that the stated offset places; frames off the log's end can never misfit


class Alignment:
    def __init__(self, readings: Readings, period_m: float | None, path: GnssPath) -> None:
        stretches, self._path = find_stretches(readings, period_m), path
        before, after = readings.successive(_NEXT_REVISITS * readings.revisit_s)
        joined = (stretches.numbers[before] == stretches.numbers[after]) & (stretches.numbers[after] >= 0)
        before, after = before[joined], after[joined]
        changes_m = stretches.lags_m[after] - stretches.lags_m[before]
        limit_m = _TAME * float(np.percentile(np.abs(changes_m), 80)) if len(after) else 0.0
        tame = np.abs(changes_m) <= limit_m
        self._changes_m, self._numbers = changes_m[tame], stretches.numbers[after][tame]
        self._ends = readings.frames[np.array([before, after])[:, tame]]  # (2, changes): the frames of each
        # Time in windows, with the pauses left out.
        steps_s = np.minimum(np.diff(readings.times_s, prepend=-np.inf), readings.revisit_s)
        self._windows = np.cumsum(steps_s) / max(_WINDOW_S, _WINDOW_REVISITS * readings.revisit_s)
        self._times_s, self._noise_m2 = readings.times_s, (limit_m / _TAME / 2) ** 2 + 1e-6

    def near(self, stated_s: float, two_clocks: bool) -> float:
        """The offset: the stated one, unless the arrivals speak for another. `two_clocks` make that likely."""
        if self._windows[-1] < _FEWEST_WINDOWS or self._path.is_sparse:
            return stated_s
        tries_s = stated_s + np.arange(-_NEAR_S, _NEAR_S + 1, _COARSE_S)
        least = _LEAST_KEPT * self._placed(stated_s).sum()
        tries_s = tries_s[[self._placed(offset_s).sum() >= least for offset_s in tries_s]]
        best_s = self._refined(float(tries_s[np.argmax(self._scores(tries_s, _MOST_CHANGES).sum(axis=1))]))
        likely = two_clocks and abs(best_s - stated_s) > _PLAIN_S and self._windows[-1] >= _LONG_WINDOWS
        both = self._placed(best_s) & self._placed(stated_s)
        moved = abs(best_s - stated_s) >= _LEAST_S and self._beats(best_s, stated_s, _LIKELY if likely else _SURE, both)
        return best_s if moved else stated_s

    def anywhere(self) -> float | None:
        """The offset, if one stands out among all at which the log and the frames overlap by half."""
        log_s, half_s = self._path.times_s, min(np.ptp(self._path.times_s), np.ptp(self._times_s)) / 2
        first_s, last_s = log_s[0] - self._times_s[-1] + half_s, log_s[-1] - self._times_s[0] - half_s
        tries_s = np.arange(first_s, last_s + _COARSE_S, max(_COARSE_S, (last_s - first_s) / _MOST_TRIES))
        scores = np.concatenate(
            [self._scores(some, _MOST_SEARCHED).sum(axis=1) for some in np.array_split(tries_s, 50)]
        )
        best_s = self._refined(float(tries_s[np.argmax(scores)]))
        rival = np.argmax(np.where(np.abs(tries_s - best_s) > _RIVAL_S, scores, -np.inf))
        return best_s if self._beats(best_s, float(tries_s[rival])) else None

    def beats_path(self, rival: GnssPath) -> bool:
        """Whether the arrivals surely fit this path better than another, both being on their own time."""
        own, other = (self._scores(np.zeros(1), _MOST_CHANGES, path=path)[0] for path in (self._path, rival))
        return bool(self._windows[-1] >= _FEWEST_WINDOWS) and _is_gain(own - other, _SURE)

    def _placed(self, offset_s: float) -> Mask:
        return np.asarray(np.isfinite(self._path.motion(self._times_s + offset_s)[0][:, 0]))

    def _refined(self, around_s: float) -> float:
        tries_s = around_s + np.arange(-2 * _COARSE_S, 2 * _COARSE_S, _FINE_S)
        return float(tries_s[np.argmax(self._scores(tries_s, _MOST_CHANGES).sum(axis=1))])

    def _beats(self, one_s: float, other_s: float, sure: float = _SURE, among: Mask | None = None) -> bool:
        return _is_gain(np.subtract(*self._scores(np.array([one_s, other_s]), _MOST_CHANGES, among)), sure)

    def _scores(self, offsets_s: Real, most: int, among: Mask | None = None, path: GnssPath | None = None) -> Real:
        """(offsets, windows): the log evidence of that fit, for u of unit variance, `among` some frames or all.

        With A = noise + sum(step step') and b = sum(step change), it is b' A^-1 b / (2 noise) - log det(A / noise) / 2.
        """
        blocks = self._windows[self._ends[0]] // 4
        chosen = blocks % (len(blocks) // most + 1) == 0
        if among is not None:
            chosen &= among[self._ends].all(axis=0)
        (earlier, frames), changes_m = self._ends[:, chosen], np.tile(self._changes_m[chosen], 2)
        # Two sets of windows, half a window apart, so that no turn is lost on an edge.
        halves = np.append(self._windows[earlier] // 1 * 2 + 1, (self._windows[earlier] + 0.5) // 1 * 2).astype(int)
        keys, groups = np.unique(halves * 2**31 + np.tile(self._numbers[chosen], 2), return_inverse=True)
        windows: Integers = np.unique(keys // 2**32, return_inverse=True)[1]
        ends, at = np.unique(np.append(earlier, frames), return_inverse=True)
        scores = np.zeros((len(offsets_s), int(windows.max(initial=0)) + 1))
        for row, offset_s in enumerate(offsets_s if len(frames) else ()):
            places_m = (path or self._path).motion(self._times_s[ends] + offset_s)[0]
            east, north = np.tile(np.nan_to_num(places_m[at[len(frames) :]] - places_m[at[: len(frames)]]).T, 2)
            products = (east * east, east * north, north * north, east * changes_m, north * changes_m)
            ee, en, nn, ec, nc = (np.bincount(groups, product) / self._noise_m2 for product in products)
            determinants = np.maximum((ee + 1) * (nn + 1) - en**2, 1)
            explained = ((nn + 1) * ec**2 - 2 * en * ec * nc + (ee + 1) * nc**2) / determinants
            scores[row] = np.bincount(windows, explained - np.log(determinants)) / 2
        return scores


def _is_gain(gains: Real, sure: float) -> bool:
    return bool(gains.sum() > sure * np.sqrt(len(gains)) * gains.std() > 0)
