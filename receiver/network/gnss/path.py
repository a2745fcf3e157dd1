"""The way that the receiver went: a log without its outliers, smoothed, and with its gaps left as gaps.

The velocity is taken to walk at random, with some noise q. That says how to smooth, how far a fix may be from its
neighbours, and how far the way between two fixes may be from the straight line.
"""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from receiver.support.arrays import Integers, Mask, Real
from receiver.support.smoothing import rate_changes

SIGMA_M = 3.0  # of an ordinary receiver's fix
_ACCURACY_SIGMAS = 1.51  # the radius that holds 68 % of a round normal law
_DRIVING_NOISE = 12.0  # m^2 / s^3; high enough to leave a corner as sharp as it was
_STEADY_NOISE = 0.6  # the least, however straight the fixes either side; chosen so that the doubt holds on city routes
_MEDIAN_FIXES = 11  # so up to five outliers in a row are seen
_OUTLIER_M, _OUTLIER_SIGMAS = 20.0, 3.0  # a fix's own error, and the doubt of where its neighbours put it
_ROUNDS = 6
_GAP_S, _GAP_WAITS = 5.0, 2.5  # a longer wait than both is an outage
_RARE_WAITS, _RARE_SHARE = 3, 0.02  # the longest waits, up to so many, are not the logger's habit
_RESTING_M_S = 0.5  # loggers wait longer at rest, which says nothing of their habit on the move
_TURN_S = 6.0  # that a car takes over a corner
_FASTEST_M_S = 120.0
_LATEST_S = 1.5  # for which the last fix before a gap is carried on


class GnssPath:
    def __init__(self, times_s: Real, places_m: Real, accuracies_m: Real | None = None) -> None:
        steps_s = np.diff(times_s)
        self.wait_s = float(np.median(steps_s)) if len(steps_s) else 0.0
        moving = np.linalg.norm(np.diff(places_m, axis=0), axis=1) > _RESTING_M_S * steps_s
        self.gap_s = max(_GAP_S, _GAP_WAITS * max(self.wait_s, _habitual_wait_s(steps_s[moving])))
        sigmas_m = np.maximum(
            np.zeros(len(times_s)) if accuracies_m is None else accuracies_m / _ACCURACY_SIGMAS, SIGMA_M
        )
        runs = np.split(np.arange(len(times_s)), np.flatnonzero(steps_s > self.gap_s) + 1)
        parts = [_smoothed(times_s[run], places_m[run], sigmas_m[run]) for run in runs]
        smooth_m, kept = (np.concatenate(part) for part in zip(*parts, strict=True))
        self.outliers = int(np.count_nonzero(~kept))
        self.times_s, self._places_m = times_s[kept], smooth_m[kept]
        self._stated_m2 = sigmas_m[kept] ** 2 - SIGMA_M**2  # no smoothing lessens it, since neighbours err alike
        self._noises = _step_noises(self.times_s, self._places_m, self.gap_s)

    @property
    def is_sparse(self) -> bool:
        """A whole turn or stop may fall between two of its fixes."""
        return self.wait_s > _TURN_S

    def motion(self, times_s: Real) -> tuple[Real, Real]:
        """(times, 2) places and velocities, which are NaN where the log has no fix."""
        known_s = self.times_s
        if len(known_s) < 2:
            return np.full((len(times_s), 2), np.nan), np.full((len(times_s), 2), np.nan)
        after = self._step_ends(times_s)
        steps_s, since_s = known_s[after] - known_s[after - 1], times_s - known_s[after]
        velocities_m_s = (self._places_m[after] - self._places_m[after - 1]) / steps_s[:, None]
        covered = (steps_s <= self.gap_s) & (since_s <= _LATEST_S) & (since_s >= -steps_s - _LATEST_S * (after == 1))
        velocities_m_s[~covered | (np.linalg.norm(velocities_m_s, axis=1) > _FASTEST_M_S)] = np.nan
        return self._places_m[after] + velocities_m_s * since_s[:, None], velocities_m_s

    def doubts_m(self, times_s: Real) -> Real:
        """For times that have a place: its sigma on each axis, beyond an ordinary fix's.

        At a after one fix and b before the next, the way strays from the straight line by q a^2 b^2 / (3 (a + b)).
        """
        after = self._step_ends(times_s)
        since_s, until_s = times_s - self.times_s[after - 1], self.times_s[after] - times_s
        between_m2 = self._noises[after - 1] * (since_s * until_s) ** 2 / (3 * (since_s + until_s))
        return np.asarray(np.sqrt(between_m2 + np.interp(times_s, self.times_s, self._stated_m2)))

    def _step_ends(self, times_s: Real) -> Integers:
        known_s = self.times_s
        after = np.clip(np.searchsorted(known_s, times_s), 1, len(known_s) - 1)
        # Just inside a gap, the step before it is carried on.
        in_gap = (known_s[after] - known_s[after - 1] > self.gap_s) & (times_s < known_s[after])
        return np.asarray(np.maximum(after - in_gap, 1))


def _habitual_wait_s(steps_s: Real) -> float:
    """The longest that is no accident: a watch logs each second in a turn, and seldom on a straight."""
    rare = min(max(_RARE_WAITS, int(_RARE_SHARE * len(steps_s))), len(steps_s) // 2)
    return float(np.sort(steps_s)[-1 - rare]) if len(steps_s) else 0.0


def _step_noises(times_s: Real, places_m: Real, gap_s: float) -> Real:
    """(steps,): q in each. A turn or a stop within a step shows as a change of velocity at its ends."""
    if len(times_s) < 2:
        return np.zeros(0)
    joined = np.diff(times_s) <= gap_s
    seen = np.pad(joined[:-1] & joined[1:], 1)
    # The mean velocities of two steps differ by q (a + b) / 3, and `rate_changes` takes it to be q (a + b) / 2.
    # The whole change counts for each axis, since a corner that is cut errs all in one direction.
    at_fixes = seen * np.pad(1.5 * np.sum((rate_changes(times_s) @ places_m) ** 2, axis=1), 1)
    counts = seen[:-1].astype(int) + seen[1:]
    return np.where(counts, _STEADY_NOISE + (at_fixes[:-1] + at_fixes[1:]) / np.maximum(counts, 1), _DRIVING_NOISE)


def _smoothed(times_s: Real, places_m: Real, sigmas_m: Real) -> tuple[Real, Mask]:
    """A cubic smoothing spline, in effect. It starts from a running median, which a wild fix cannot pull."""
    if len(times_s) < 4:
        return places_m, np.ones(len(times_s), bool)
    steps_s = np.diff(times_s)[:, None]
    usual_m_s = ndimage.median_filter(np.diff(places_m, axis=0) / steps_s, (_MEDIAN_FIXES, 1), mode="reflect")
    trend_m = np.vstack([np.zeros(2), np.cumsum(usual_m_s * steps_s, axis=0)])
    smooth_m = trend_m + ndimage.median_filter(places_m - trend_m, (_MEDIAN_FIXES, 1), mode="mirror")
    waits_s = np.maximum(np.append(steps_s, 0), np.append(0, steps_s))
    limits_m = _OUTLIER_M + _OUTLIER_SIGMAS * np.sqrt(_DRIVING_NOISE * waits_s**3 / 6 + sigmas_m**2 - SIGMA_M**2)
    bending = rate_changes(times_s)
    stiffness = bending.T @ bending * (SIGMA_M**2 / _DRIVING_NOISE)
    for _ in range(_ROUNDS):
        kept = np.linalg.norm(places_m - smooth_m, axis=1) < limits_m
        weights = kept * (SIGMA_M / sigmas_m) ** 2 + 1e-6
        targets_m = np.where(kept[:, None], places_m, smooth_m) * weights[:, None]
        smooth_m = spsolve(sparse.csc_array(stiffness + sparse.diags_array(weights)), targets_m)
    return smooth_m, kept
