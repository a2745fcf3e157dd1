"""How a quantity varies along the streets: its covariance, from a variogram of all the cells together."""

import numpy as np
import scipy

from receiver.support.arrays import Integers, Real
from receiver.surveying.model import Variation

_LENGTHS_M = np.array([15.0, 50.0, 150.0, 500.0])
_EDGES_M = np.array([1, 8, 16, 32, 64, 128, 256, 512, 1024.0])
_MOST_POINTS, _MOST_CELLS = 300, 200
_LEAST_SHARE = 0.04  # of the variance, at each length: one drive cannot show that a length has none
_LEAST_NUGGET = 0.1  # of the variance: a second drive differs by more than a frame does from the next


def fit_variation(
    places_m: Real, values: Real, by_cell: list[Integers], news: Real, least_variance: float
) -> Variation:
    """Half the mean square of differences at a distance d is nugget + sum(variances (1 - exp(-d / lengths)))."""
    known = np.isfinite(values)
    mean = float(np.average(values[known], weights=news[known])) if known.any() else 0.0
    sums = np.zeros((3, len(_EDGES_M) + 1))
    for own in by_cell[:: len(by_cell) // _MOST_CELLS + 1]:
        own = own[known[own]]
        own = own[:: len(own) // _MOST_POINTS + 1]
        apart_m, halves = (
            scipy.spatial.distance.pdist(places_m[own]),
            scipy.spatial.distance.pdist(values[own, None], "sqeuclidean") / 2,
        )
        weights, bins = np.outer(news[own], news[own])[np.triu_indices(len(own), 1)], np.digitize(apart_m, _EDGES_M)
        sums += [np.bincount(bins, weights * part, sums.shape[1]) for part in (1, apart_m, halves)]
    weights, apart_m, halves = sums[:, 1:-1][:, sums[0, 1:-1] > 0]
    parts = np.zeros(1 + len(_LENGTHS_M))
    if len(weights):
        apart_m, halves = apart_m / weights, halves / weights + least_variance
        design = np.column_stack([np.ones(len(weights)), -np.expm1(-apart_m[:, None] / _LENGTHS_M)]) / halves[:, None]
        parts = scipy.optimize.nnls(design, np.ones(len(weights)))[0]
    total = max(float(parts.sum()), least_variance)
    return Variation(
        mean=mean,
        nugget=max(float(parts[0]), _LEAST_NUGGET * total),
        variances=np.maximum(parts[1:], _LEAST_SHARE * total).tolist(),
        lengths_m=_LENGTHS_M.tolist(),
    )


def covariances(variation: Variation, ones_m: Real, others_m: Real) -> Real:
    apart_m = scipy.spatial.distance.cdist(ones_m, others_m).astype(np.float32)
    total = np.zeros_like(apart_m)
    for variance, length_m in zip(variation.variances, variation.lengths_m, strict=True):
        total += variance * np.exp(apart_m * (-1 / length_m))
    return np.asarray(total)
