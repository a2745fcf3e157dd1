"""The way that the receiver went: a log without its outliers, smoothed, and with its gaps left as gaps."""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from receiver.support.arrays import Mask, Real
from receiver.support.smoothing import rate_changes

SIGMA_M = 3.0  # of an ordinary receiver's fix
_DRIVING_NOISE = 12.0  # m^2 / s^3; high enough to leave a corner as sharp as it was
_MEDIAN_FIXES = 11  # so up to five outliers in a row are seen
_OUTLIER_M, _OUTLIER_STEPS = 20.0, 0.5  # and a share of the distance between fixes, for a sparse log
_ROUNDS = 6
_GAP_S, _GAP_STEPS = 5.0, 2.5  # a longer wait than both is an outage
_FASTEST_M_S = 120.0
_LATEST_S = 1.5  # for which the last fix before a gap is carried on


class GnssPath:
    def __init__(self, times_s: Real, places_m: Real) -> None:
        steps_s = np.diff(times_s)
        self.gap_s = max(_GAP_S, _GAP_STEPS * float(np.median(steps_s))) if len(steps_s) else _GAP_S
        runs = np.split(np.arange(len(times_s)), np.flatnonzero(steps_s > self.gap_s) + 1)
        parts = [_smoothed(times_s[run], places_m[run]) for run in runs]
        smooth_m, kept = (np.concatenate(part) for part in zip(*parts, strict=True))
        self.outliers = int(np.count_nonzero(~kept))
        self.times_s, self._places_m = times_s[kept], smooth_m[kept]

    def motion(self, times_s: Real) -> tuple[Real, Real]:
        """(times, 2) places and velocities, which are NaN where the log has no fix."""
        known_s = self.times_s
        if len(known_s) < 2:
            return np.full((len(times_s), 2), np.nan), np.full((len(times_s), 2), np.nan)
        after = np.clip(np.searchsorted(known_s, times_s), 1, len(known_s) - 1)
        # Just inside a gap, the step before it is carried on.
        after = np.where(
            (known_s[after] - known_s[after - 1] > self.gap_s) & (times_s < known_s[after]), after - 1, after
        )
        after = np.maximum(after, 1)
        steps_s, since_s = known_s[after] - known_s[after - 1], times_s - known_s[after]
        velocities_m_s = (self._places_m[after] - self._places_m[after - 1]) / steps_s[:, None]
        covered = (steps_s <= self.gap_s) & (since_s <= _LATEST_S) & (since_s >= -steps_s - _LATEST_S * (after == 1))
        velocities_m_s[~covered | (np.linalg.norm(velocities_m_s, axis=1) > _FASTEST_M_S)] = np.nan
        return self._places_m[after] + velocities_m_s * since_s[:, None], velocities_m_s


def _smoothed(times_s: Real, places_m: Real) -> tuple[Real, Mask]:
    """A cubic smoothing spline, in effect. It starts from a running median, which a wild fix cannot pull."""
    if len(times_s) < 4:
        return places_m, np.ones(len(times_s), bool)
    steps_m = np.diff(places_m, axis=0)
    usual_m = ndimage.median_filter(steps_m, (_MEDIAN_FIXES, 1), mode="reflect")
    trend_m = np.vstack([np.zeros(2), np.cumsum(usual_m, axis=0)])
    smooth_m = trend_m + ndimage.median_filter(places_m - trend_m, (_MEDIAN_FIXES, 1), mode="mirror")
    limit_m = _OUTLIER_M + _OUTLIER_STEPS * float(np.median(np.linalg.norm(steps_m, axis=1)))
    bending = rate_changes(times_s)
    stiffness = bending.T @ bending * (SIGMA_M**2 / _DRIVING_NOISE)
    for _ in range(_ROUNDS):
        kept = np.linalg.norm(places_m - smooth_m, axis=1) < limit_m
        weights = kept + 1e-6
        targets_m = np.where(kept[:, None], places_m, smooth_m) * weights[:, None]
        smooth_m = spsolve(sparse.csc_array(stiffness + sparse.diags_array(weights)), targets_m)
    return smooth_m, kept
