"""Thresholds from a false-alarm probability."""

from functools import cache

import numpy as np
from scipy import special

from receiver.support.arrays import Complex, Real
from receiver.support.spectra import power


def threshold_over_mean(dof: float, false_alarm: float) -> float:
    """The level that a sum of `dof` squared complex Gaussians passes with that probability, over its mean."""
    return float(special.gammainccinv(dof, false_alarm)) / dof


def effective_dof(rows: Complex) -> float:
    """How many independent rows a (groups, rows, lines) array amounts to (Satterthwaite's rule).

    Cross-talk repeats from one row to the next and so does not average out as noise does.
    """
    adjoint = rows.conj().swapaxes(-1, -2)
    gram = rows @ adjoint if rows.shape[1] <= rows.shape[2] else adjoint @ rows  # their eigenvalues are the same
    traces = np.einsum("gii->g", gram).real.astype(float)
    total = float(traces.sum())
    if total <= 0:
        return 1.0
    # Even independent rows show this much overlap over a finite number of lines.
    chance = float(np.sum((traces / total) ** 2)) / rows.shape[-1]
    overlap = float(power(gram / total).sum()) - chance
    return 1 / min(max(overlap, 1 / (rows.shape[0] * rows.shape[1])), 1.0)


@cache
def doppler_runs(count: int, widths: tuple[int, ...]) -> Real:
    """Rows of ones over half-overlapping runs of bins."""
    spans = {
        (min(start, count - width), width)
        for width in (min(width, count) for width in widths)
        for start in range(0, count - width + max(width // 2, 1), max(width // 2, 1))
    }
    return np.array([[start <= at < start + width for at in range(count)] for start, width in sorted(spans)], float)
