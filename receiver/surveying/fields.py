"""One cell's delay, level and audibility everywhere, smoothed from where it was heard."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage

from receiver.support.arrays import Integers, Real
from receiver.support.kernels import kernel
from receiver.surveying.model import Variation
from receiver.surveying.variation import covariances

DELAY, DELAY_DOUBT, LEVEL, LEVEL_DOUBT, AUDIBLE = range(5)  # a doubt is the share of the variance that is left

_NODES, _MARGIN_M = 64, 500.0
_MOST_POINTS, _FINEST_BIN_M = 160, 12.0
_HEARD_LENGTHS_M = (500.0, 150.0, 40.0)  # each smoothing of audibility is the prior of the next
_PRIOR_SPOTS = 3.0  # that prior's weight
_UNSURVEYED_AUDIBLE, _AUDIBLE_REACH_M = 0.4, 400.0  # beside where a cell was heard, and the distance that halves it


@dataclass(frozen=True, slots=True)
class Grid:
    low_m: Real
    step_m: Real

    @classmethod
    def around(cls, places_m: Real) -> "Grid":
        low_m = places_m.min(axis=0) - _MARGIN_M
        return cls(low_m, (places_m.max(axis=0) + _MARGIN_M - low_m) / (_NODES - 1))

    def nodes_m(self) -> Real:
        """(nodes, 2)"""
        return np.asarray(self.low_m + self.step_m * np.indices((_NODES, _NODES)).reshape(2, -1).T)

    def audibility(self, spots_m: Real, shares: Real) -> Real:
        """(nodes,), from the share of frames in which the cell was heard at each spot of the survey."""
        steps = np.round((spots_m - self.low_m) / self.step_m).astype(int)
        inside = np.all((steps >= 0) & (steps < _NODES), axis=1)
        at = steps[inside] @ [_NODES, 1]
        visits, heard = (np.bincount(at, part, _NODES**2).reshape(_NODES, -1) for part in (None, shares[inside]))
        away_m = ndimage.distance_transform_edt(heard == 0, self.step_m)
        chance = _UNSURVEYED_AUDIBLE / (1 + (away_m / _AUDIBLE_REACH_M) ** 2)
        for length_m in _HEARD_LENGTHS_M:
            sigmas = np.maximum(length_m / self.step_m, 0.5)
            near_heard, near_visits = (
                2 * np.pi * sigmas.prod() * ndimage.gaussian_filter(1.0 * part, sigmas, mode="constant")
                for part in (heard, visits)
            )
            weight = _PRIOR_SPOTS * length_m / _HEARD_LENGTHS_M[-1]
            chance = (near_heard + weight * chance) / (near_visits + weight)
        return np.asarray(chance.ravel())


def read(maps: Sequence[tuple[Grid, Real]], places_m: Real) -> Real:
    """(fields, maps, places) from each grid's (fields, nodes), bilinearly. Beyond the edge it keeps that value."""
    result, axes_m = np.empty((len(maps[0][1]), len(maps), len(places_m)), np.float32), places_m.T.copy()
    for number, (grid, values) in enumerate(maps):
        _interpolate(values, _NODES, grid.low_m, grid.step_m, axes_m, number, result)
    return result


@kernel("f4[:,:] i8 f8[:] f8[:] f8[:,:] i8 f4[:,:,:]!")
def _interpolate(values: Real, nodes: int, low_m: Real, step_m: Real, axes_m: Real, number: int, result: Real) -> None:
    count, row, one = axes_m.shape[1], np.uint32(nodes), np.uint32(1)
    corners, shares = np.zeros(count, np.uint32), np.empty((2, count), np.float32)
    for axis in range(2):
        places_m, share = axes_m[axis], shares[axis]
        for at in range(count):
            steps = (places_m[at] - low_m[axis]) / step_m[axis]
            steps = min(steps, nodes - 1.001) if steps > 0 else 0.0  # NaN too
            corners[at], share[at] = corners[at] * row + np.uint32(steps), steps - np.floor(steps)
    east, north = shares[0], shares[1]
    for field in range(len(values)):
        own, found = values[field], result[field, number]
        for at in range(count):
            corner = corners[at]
            west_side = own[corner] + north[at] * (own[corner + one] - own[corner])
            east_side = own[corner + row] + north[at] * (own[corner + row + one] - own[corner + row])
            found[at] = west_side + east[at] * (east_side - west_side)


def binned(places_m: Real, size_m: float) -> tuple[Integers, Integers]:
    """The number of each place's square, and how many each square holds."""
    squares = np.floor(places_m / size_m).astype(np.int64)
    _, labels, counts = np.unique(squares[:, 0] * 2**31 + squares[:, 1], return_inverse=True, return_counts=True)
    return labels, counts


def kriged(variation: Variation, places_m: Real, values: Real, worths: Real, nodes_m: Real) -> tuple[Real, Real]:
    """A Gaussian process at the nodes: mean + k' K^-1 (values - mean), and the doubt 1 - k' K^-1 k / variance.

    A value's worth is 1 where its place is sure, and otherwise the nugget's share of its variance.
    """
    places_m, values, worths = (part[np.isfinite(values)] for part in (places_m, values, worths))
    if not len(values):
        return np.full(len(nodes_m), variation.mean), np.ones(len(nodes_m))
    size_m = _FINEST_BIN_M
    while len((bins := binned(places_m, size_m))[1]) > _MOST_POINTS:
        size_m *= 1.3
    labels, counts = bins
    totals = np.bincount(labels, worths)
    *axes_m, means = (np.bincount(labels, worths * part) / totals for part in (*places_m.T, values))
    points_m = np.column_stack(axes_m)
    own = covariances(variation, points_m, points_m) + np.diag(variation.nugget * np.sqrt(counts) / totals)
    whitening = linalg.solve_triangular(linalg.cholesky(own, lower=True), np.eye(len(own)), lower=True)
    crossed = covariances(variation, nodes_m, points_m) @ whitening.T.astype(np.float32)
    doubts = 1 - np.einsum("np,np->n", crossed, crossed) / max(sum(variation.variances), 1e-12)
    return variation.mean + crossed @ (whitening @ (means - variation.mean)), np.clip(doubts, 0, 1)
