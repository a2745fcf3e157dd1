"""The receiver's clock as unknowns of the fit, with the prior that one mode of its model gives them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from receiver.models.clocks import Oscillator
from receiver.support.arrays import Integers, Mask, Real
from receiver.support.smoothing import rate_changes

_STRAIGHT_M = 0.01  # between two knots, the clock strays from a straight line by under this
_OFFSET_SIGMA_M = 1e4  # about the rough clock, after a jump. It only fixes what nothing else does: the clock's zero
_JITTER_MARGIN = 4.0  # a random walk of the drift must have this much more noise, to follow a jitter that is white


@dataclass(frozen=True, slots=True)
class ClockPrior:
    """The clock is a straight line between knots. Frames milliseconds apart would otherwise make the fit singular."""

    knots: Integers  # frames
    basis: sparse.csr_array  # (frames, knots): the clock at each frame, from that at the knots
    rows: sparse.csr_array  # (knots, knots), lower triangular: rows @ clock - targets is standard normal
    targets: Real

    @property
    def log_scale(self) -> float:
        """The log of the prior's density at its peak, but for a power of 2 pi."""
        return float(np.log(self.rows.diagonal()).sum())


def clock_prior(mode: Oscillator, times_s: Real, carried: Mask, rough_m: Real) -> ClockPrior:
    """Each run of frames through which the clock is `carried` has its own offset, and its own drift to start from.

    The drift then changes by sqrt(noise x time). A mode that jumps is given the noise of the rough clock.
    """
    runs = np.cumsum(~carried)
    axis_s = np.cumsum(np.where(carried, np.diff(times_s, prepend=0), 1.0))  # it rises across drives too
    noise_m2_s3 = mode.drift_noise_m2_s3
    if mode.jumps:
        bends = (rate_changes(axis_s) @ rough_m)[runs[2:] == runs[:-2]]
        noise_m2_s3 = _JITTER_MARGIN * float(bends @ bends + 1) / (len(bends) + 1)
    knots = _knots(axis_s, carried, (_STRAIGHT_M**2 / noise_m2_s3) ** (1 / 3))
    count, first = len(knots), ~carried[knots]
    second = ~first & np.roll(first, 1)
    steps_s = np.diff(axis_s[knots], prepend=0)
    offsets = sparse.diags_array(first / _OFFSET_SIGMA_M)
    drifts = sparse.diags_array(second / (steps_s * mode.drift_sigma_m_s)) @ (
        sparse.eye_array(count) - sparse.eye_array(count, k=-1)
    )
    bending = sparse.vstack([sparse.csr_array((min(count, 2), count)), rate_changes(axis_s[knots])])
    rows = offsets + drifts + sparse.diags_array((~first & ~second) / np.sqrt(noise_m2_s3)) @ bending
    return ClockPrior(knots, _interpolation(axis_s, knots), sparse.csr_array(rows), offsets @ rough_m[knots])


def _knots(times_s: Real, carried: Mask, spacing_s: float) -> Integers:
    """The ends of each run, and between them frames that are at least `spacing_s` apart."""
    knots: list[int] = []
    for run in np.split(np.arange(len(times_s)), np.flatnonzero(~carried)[1:]):
        knots.append(int(run[0]))
        for frame in run[1:].tolist():
            clear_s = min(times_s[frame] - times_s[knots[-1]], times_s[run[-1]] - times_s[frame])
            if frame == run[-1] or clear_s >= spacing_s:
                knots.append(frame)
    return np.array(knots)


def _interpolation(times_s: Real, knots: Integers) -> sparse.csr_array:
    places = np.interp(times_s, times_s[knots], np.arange(len(knots)))
    frames, before = np.arange(len(times_s)), places.astype(int)
    columns = np.append(before, np.minimum(before + 1, len(knots) - 1))
    shares = np.append(1 - (places - before), places - before)
    basis = sparse.csr_array(
        (shares, (np.tile(frames, 2).astype(np.int32), columns.astype(np.int32))), (len(times_s), len(knots))
    )
    basis.eliminate_zeros()
    return basis
