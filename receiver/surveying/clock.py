"""How steady the surveying receiver's clock is, judged by the change that a frame's cells have in common."""

import numpy as np
from scipy import ndimage, sparse

from receiver.support.arrays import Mask, Real
from receiver.support.smoothing import rate_changes
from receiver.surveying.stretches import Stretches

_TCXO_NOISE = 0.02  # m^2 / s^3: a rate that wanders by 0.5 ppb in a second
_USUAL_RATE_FRAMES = 15
_STEADY_SPREADS = 1.5  # the common change of a steady clock strays by under this many of the cells' own spreads
_SLOW_S = 40.0  # over which a bare crystal wanders further than the delays do
_MEDIAN_SQUARE = 0.455  # of a standard normal, so a median square over this is a variance that outliers do not move
_JUMP_SIGMAS, _LEAST_JUMP_M = 12.0, 150.0


def frame_noise_m(stretches: Stretches) -> float:
    """How much a cell's arrival changes between frames, beyond the change in common."""
    spreads_m = stretches.spreads_m[np.isfinite(stretches.spreads_m)]
    return float(np.median(spreads_m)) if len(spreads_m) else 0.0


def clock_prior(times_s: Real, stretches: Stretches, fitted_m: Real) -> sparse.csr_array:
    """(rows, frames): each row times the true clock is a standard normal. No row spans a jump or a pause.

    `fitted_m` is the clock as fitted so far.
    """
    joined = np.diff(stretches.pieces) == 0
    steps_s = np.where(joined, np.diff(times_s), 1.0)
    rates_m_s = np.diff(stretches.clocks_m) / steps_s
    if joined.sum() < 2:
        return sparse.csr_array((0, len(times_s)))
    strays_m = np.zeros(len(joined))
    usual_m_s = ndimage.median_filter(rates_m_s[joined], _USUAL_RATE_FRAMES, mode="reflect")
    strays_m[joined] = np.abs(rates_m_s[joined] - usual_m_s) * steps_s[joined]
    stray_m, spread_m = float(np.median(strays_m[joined])), frame_noise_m(stretches)
    joined &= strays_m < _LEAST_JUMP_M + _JUMP_SIGMAS * max(stray_m, spread_m)
    rows = rate_changes(np.append(0, np.cumsum(steps_s)))[np.flatnonzero(joined[:-1] & joined[1:])]
    noise = max(_TCXO_NOISE, _slow_noise(times_s, fitted_m, joined))
    if stray_m > _STEADY_SPREADS * spread_m and rows.shape[0]:
        noise += float(np.median((rows @ stretches.clocks_m) ** 2)) / _MEDIAN_SQUARE
    return sparse.csr_array(rows / np.sqrt(noise))


def _slow_noise(times_s: Real, clocks_m: Real, joined: Mask) -> float:
    """By Allan's variance: a second difference over tau has the variance 2/3 noise tau^3."""
    runs = [run for run in np.split(np.arange(len(times_s)), np.flatnonzero(~joined) + 1) if len(run) > 2]
    tau_s = min(_SLOW_S, max((float(np.ptp(times_s[run])) for run in runs), default=0.0) / 3)
    bends_m = [np.zeros(0)]
    for run in runs:
        starts_s = times_s[run][times_s[run] + 2 * tau_s <= times_s[run[-1]]]
        first, middle, last = (np.interp(starts_s + at * tau_s, times_s[run], clocks_m[run]) for at in range(3))
        bends_m.append(first - 2 * middle + last)
    return float(np.median(np.concatenate(bends_m) ** 2)) / _MEDIAN_SQUARE / (2 / 3 * tau_s**3) if runs else 0.0
