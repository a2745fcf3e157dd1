"""How arrivals err, and learning that from the fixes' own residuals.

A clear path errs either way by about its stated sigma. A blocked path is late, never early.
A wild arrival, such as a wrong peak, may be anywhere.
"""

import math
from dataclasses import dataclass

import numpy as np

from receiver.support.arrays import Real
from receiver.support.kernels import kernel

ROUGH_SHARE, ROUGH_WIDTH = 0.04, 4.0  # of clear paths: an echo too close to resolve
# A blocked path's delay is one of three gamma laws, for a near, a usual and a distant reflector.
LATE_SIZES = np.array([1 / 3, 1.0, 3.0])
USUAL_UNDER_DB, WEAKEST_UNDER_DB = -8.0, -22.0  # beside a frame's strongest, in the ray-traced cities
_WILD_SHARE = 0.002
_WILD_WIDTHS = 30.0  # in usual delays
_EDGE_SLOPE = 1.7  # 1 / (1 + exp(-1.7 z)) is within 0.01 of the normal distribution function
_REACH_LIMITS = (0.4, 1.6)  # so that a very near or far mast is not taken for always clear or always wild
_BEFORE_SIZES = 6  # the kernel's other results
_MEMORY = 0.97  # a frame
_PRIOR_COUNT = 4.0  # the starting delay weighs as much as this many arrivals
_FIRM_PRIOR_COUNT = 15.0  # likewise for the finer points, which need more evidence
# Expectation-maximisation creeps when nearly every path is blocked, so that share has a posterior on a grid.
BLOCKED_SHARES = np.array([0.01, 0.04, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.99])
_BLOCKED_PRIOR = np.array([30, 10, 8, 7, 6, 5, 4, 3, 2, 2, 3, 20])


@dataclass(frozen=True, slots=True)
class ErrorModel:
    blocked_share: float = 0.1
    late_m: float = 80.0  # the usual mean delay of a blocked path; the default suits a town
    sigma_scale: float = 1.0  # true over stated sigma
    late_shares: tuple[float, ...] = (0.04, 0.86, 0.1)  # of LATE_SIZES


@dataclass(frozen=True, slots=True)
class Densities:
    """For each residual: its density if clear, if late and if wild, each times its prior chance."""

    clear: Real
    late: Real
    wild: Real
    size_chances: Real  # (sizes, ...), if it is late
    clear_weights: Real  # for reweighted least squares
    late_weights: Real
    late_peaks_m: Real


def reaches(ranges_m: Real) -> Real:
    """Each station's usual delay over the mean one. It grows as the root of distance (Greenstein and others, 1997)."""
    return np.asarray(np.clip(np.sqrt(ranges_m / ranges_m.mean()), *_REACH_LIMITS))


def densities(residuals_m: Real, sigmas_m: Real, lates_m: Real, model: ErrorModel) -> Densities:
    """Residuals are (guesses, stations), and the others (stations,)."""
    shares = np.array(model.late_shares)
    parts = _densities(np.ascontiguousarray(residuals_m.T), sigmas_m, lates_m, model.blocked_share, shares)
    clear, late, wild, clear_weights, late_weights, peaks_m = parts[:_BEFORE_SIZES].swapaxes(1, 2)
    return Densities(clear, late, wild, parts[_BEFORE_SIZES:].swapaxes(1, 2), clear_weights, late_weights, peaks_m)


@kernel("f8[:,:] f8[:] f8[:] f8 f8[:]")
def _densities(residuals_m: Real, sigmas_m: Real, lates_m: Real, blocked: float, shares: Real) -> Real:
    """(parts, stations, guesses), with the sizes' chances last.

    Clear is a normal law with a wider one mixed in, late is r exp(-r / s) / s^2 for each size s, and wild is Cauchy.
    """
    parts = np.empty((_BEFORE_SIZES + len(shares), *residuals_m.shape))
    for station in range(len(sigmas_m)):
        sigma_m, late_m = sigmas_m[station], lates_m[station]
        wild_m = _WILD_WIDTHS * (late_m + sigma_m)
        for guess in range(residuals_m.shape[1]):
            residual_m, own = residuals_m[station, guess], parts[:, station, guess]
            square = min((residual_m / sigma_m) ** 2, 1e4)
            fine = (1 - ROUGH_SHARE) * math.exp(-min(square / 2, 400))
            rough = ROUGH_SHARE / ROUGH_WIDTH * math.exp(square * (-0.5 / ROUGH_WIDTH**2))
            # Each law has shape 2, and its edge at zero is blurred by the timing noise.
            positive_m, late, steepness = max(residual_m, min(0.6 * sigma_m, late_m / 2)), 0.0, 0.0
            for size in range(len(shares)):
                scale_m = LATE_SIZES[size] * late_m / 2
                ratio = min(positive_m / scale_m, 300)
                own[_BEFORE_SIZES + size] = part = shares[size] / scale_m * ratio * math.exp(-ratio)
                late, steepness = late + part, steepness + part / scale_m
            for size in range(len(shares)):
                own[_BEFORE_SIZES + size] /= late
            peak_m, plausible = late / steepness, 1 / (1 + (residual_m / (8 * late_m + 3 * sigma_m)) ** 4)
            own[0] = (1 - blocked) / math.sqrt(2 * math.pi) * (fine + rough) / sigma_m
            own[1] = blocked * late / (1 + math.exp(min(-_EDGE_SLOPE * residual_m / sigma_m, 300)))
            own[2] = _WILD_SHARE / (math.pi * wild_m * (1 + (residual_m / wild_m) ** 2))
            own[3] = (fine + rough / ROUGH_WIDTH**2) / ((fine + rough) * sigma_m**2)
            own[4] = plausible / (peak_m * max(positive_m, 0.25 * peak_m) + sigma_m**2)
            own[5] = peak_m
    return parts


@dataclass(frozen=True, slots=True)
class Evidence:
    """One frame's expected counts and sums, over all its guesses."""

    share_logs: Real  # the log likelihood of each of BLOCKED_SHARES
    blocked: Real  # for each of LATE_SIZES
    late_sum_m: float  # each delay scaled to the usual size
    clear_squares: float  # in stated sigmas
    clear_dof: float


class ErrorLearner:
    """Online expectation-maximisation. It carries statistics between frames, never a position."""

    def __init__(self, start: ErrorModel, lowest_scale: float) -> None:
        self.start, self._lowest_scale = start, lowest_scale
        self.forget()

    def forget(self) -> None:
        self.model = self.start
        self._sums = np.zeros(3 + len(LATE_SIZES))
        self._share_logs = np.zeros(len(BLOCKED_SHARES))

    def learn(self, evidence: Evidence) -> None:
        frame = [evidence.late_sum_m, evidence.clear_squares, evidence.clear_dof, *evidence.blocked]
        self._sums = _MEMORY * self._sums + frame
        self._share_logs = _MEMORY * self._share_logs + evidence.share_logs
        shares = _BLOCKED_PRIOR * np.exp(self._share_logs - self._share_logs.max())
        (late_sum_m, squares, dof), by_size = self._sums[:3], self._sums[3:]
        start, blocked, prior, firm = self.start, by_size.sum(), _PRIOR_COUNT, _FIRM_PRIOR_COUNT
        self.model = ErrorModel(
            float(shares @ BLOCKED_SHARES / shares.sum()),
            float((late_sum_m + prior * start.late_m) / (blocked + prior)),
            max(float(np.sqrt((squares + firm * start.sigma_scale**2) / (dof + firm))), self._lowest_scale),
            tuple(((by_size + firm * np.array(start.late_shares)) / (blocked + firm)).tolist()),
        )
