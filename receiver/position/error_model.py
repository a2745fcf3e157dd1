"""How arrivals err, and learning that from the fixes' own residuals.

A clear path errs either way by about its stated sigma. A blocked path is late, never early.
A wild arrival, such as a wrong peak, may be anywhere.
"""

from dataclasses import dataclass, replace

import numpy as np

from receiver.arrays import Real

_ROUGH_SHARE, _ROUGH_WIDTH = 0.04, 4.0  # of clear paths: an echo too close to resolve
_FAR_SHARE, _FAR_WIDTH = 0.1, 4.0  # of blocked paths: a distant reflector
_WILD_SHARE = 0.002
_WILD_WIDTHS = 30.0  # in mean delays
_MEMORY = 0.97  # a frame
_PRIOR_COUNT = 1.5  # the starting values weigh as much as this many arrivals
_BLOCKED_LIMITS = (0.01, 0.995)


@dataclass(frozen=True, slots=True)
class ErrorModel:
    blocked_share: float = 0.1
    late_m: float = 80.0  # a blocked path's mean delay; the default is about a chip
    sigma_scale: float = 1.0  # true over stated sigma


@dataclass(frozen=True, slots=True)
class Densities:
    """For each residual: its density if clear, if late and if wild, each times its prior chance."""

    clear: Real
    late: Real
    wild: Real
    clear_weights: Real  # for reweighted least squares
    late_weights: Real
    late_peaks_m: Real


def densities(residuals_m: Real, sigmas_m: Real, lates_m: Real, blocked_share: float) -> Densities:
    normalised = residuals_m / sigmas_m
    squares = np.minimum(normalised**2, 1e4)
    fine = (1 - _ROUGH_SHARE) * np.exp(-np.minimum(squares / 2, 400))
    rough = _ROUGH_SHARE / _ROUGH_WIDTH * np.exp(squares * (-0.5 / _ROUGH_WIDTH**2))
    clear = fine + rough
    clear_weights = (fine + rough / _ROUGH_WIDTH**2) / (clear * sigmas_m**2)
    # Gamma with shape 2, whose edge at zero is blurred by the timing noise.
    peaks_m = lates_m / 2
    positive_m = np.maximum(residuals_m, np.minimum(0.6 * sigmas_m, peaks_m))
    ratio = positive_m / peaks_m
    edge = 0.5 + 0.5 * np.tanh(0.85 * normalised)
    near = (1 - _FAR_SHARE) * ratio * np.exp(-np.minimum(ratio, 400))
    far = _FAR_SHARE / _FAR_WIDTH**2 * ratio * np.exp(-np.minimum(ratio / _FAR_WIDTH, 200))
    plausible = 1 / (1 + (residuals_m / (6 * lates_m + 3 * sigmas_m)) ** 4)
    stiffness = plausible * (near + far / _FAR_WIDTH) / (near + far)
    return Densities(
        (1 - blocked_share) / np.sqrt(2 * np.pi) * clear / sigmas_m,
        blocked_share * edge * (near + far) / peaks_m,
        _WILD_SHARE
        / (
            np.pi
            * _WILD_WIDTHS
            * (lates_m + sigmas_m)
            * (1 + (residuals_m / (_WILD_WIDTHS * (lates_m + sigmas_m))) ** 2)
        ),
        clear_weights,
        stiffness / (peaks_m * np.maximum(positive_m, 0.25 * peaks_m) + sigmas_m**2),
        peaks_m,
    )


@dataclass(frozen=True, slots=True)
class Evidence:
    """One frame's expected counts and sums, over all its guesses."""

    arrivals: float
    blocked: float
    late_sum_m: float
    clear_squares: float  # in stated sigmas
    clear_dof: float


class ErrorLearner:
    """Online expectation-maximisation. It carries statistics between frames, never a position."""

    def __init__(self, start: ErrorModel, lowest_scale: float) -> None:
        self.model = self._start = start
        self._lowest_scale = lowest_scale
        self._sums = np.zeros(5)

    def learn(self, evidence: Evidence) -> None:
        frame = [evidence.arrivals, evidence.blocked, evidence.late_sum_m, evidence.clear_squares, evidence.clear_dof]
        self._sums = _MEMORY * self._sums + frame
        arrivals, blocked, late_sum_m, squares, dof = self._sums
        start, prior = self._start, _PRIOR_COUNT
        self.model = replace(
            start,
            blocked_share=float(
                np.clip((blocked + prior * start.blocked_share) / (arrivals + prior), *_BLOCKED_LIMITS)
            ),
            late_m=float((late_sum_m + prior * start.late_m) / (blocked + prior)),
            sigma_scale=max(
                float(np.sqrt((squares + 4 * prior * start.sigma_scale**2) / (dof + 4 * prior))), self._lowest_scale
            ),
        )
