"""How a quantity varies along the streets: its covariance, from a variogram of all the cells together."""

import numpy as np
import scipy

from receiver.support.arrays import Real
from receiver.surveying.links import Links
from receiver.surveying.model import Variation
from receiver.surveying.readings import members

_LENGTHS, _BINS = 4, 8
_SHORTEST_RANGES, _LONGEST_RANGES = 0.05, 1.5  # in typical ranges; about 15 m and 500 m in a town
_SHORTEST_CORRELATIONS = 0.4  # in correlation distances of the NLOS bias, if that is shorter
_MOST_POINTS, _MOST_CELLS = 300, 200
_LEAST_SHARE = 0.04  # of the variance, at each length: one drive cannot show that a length has none
_LEAST_NUGGET = 0.1  # of the variance: a second drive differs by more than a frame does from the next


def fit_variation(links: Links, range_m: float, values: Real, least_variance: float) -> Variation:
    """The covariance of a value of each arrival, for a survey of that typical range.

    Half the mean square of differences at a distance d is nugget + sum(variances (1 - exp(-d / lengths))).
    """
    places_m, shares, cells = links.observed.places_m, links.weights, links.observed.cells
    shortest_m = _SHORTEST_RANGES * range_m
    shortest_m = float(np.clip(_SHORTEST_CORRELATIONS * links.model.correlation_m, shortest_m / 10, shortest_m))
    lengths_m = np.geomspace(shortest_m, _LONGEST_RANGES * range_m, _LENGTHS)
    edges_m = np.append(shortest_m / 15, np.geomspace(shortest_m / 2, 2 * lengths_m[-1], _BINS))
    by_cell = members(cells, int(cells.max()) + 1)
    known = np.isfinite(values)
    mean = float(np.average(values[known], weights=shares[known])) if known.any() else 0.0
    sums = np.zeros((3, len(edges_m) + 1))
    for own in by_cell[:: len(by_cell) // _MOST_CELLS + 1]:
        own = own[known[own]]
        own = own[:: len(own) // _MOST_POINTS + 1]
        apart_m, halves = (
            scipy.spatial.distance.pdist(places_m[own]),
            scipy.spatial.distance.pdist(values[own, None], "sqeuclidean") / 2,
        )
        weights, bins = np.outer(shares[own], shares[own])[np.triu_indices(len(own), 1)], np.digitize(apart_m, edges_m)
        sums += [np.bincount(bins, weights * part, sums.shape[1]) for part in (1, apart_m, halves)]
    weights, apart_m, halves = sums[:, 1:-1][:, sums[0, 1:-1] > 0]
    parts = np.zeros(1 + len(lengths_m))
    if len(weights):
        apart_m, halves = apart_m / weights, halves / weights + least_variance
        design = np.column_stack([np.ones(len(weights)), -np.expm1(-apart_m[:, None] / lengths_m)]) / halves[:, None]
        parts = scipy.optimize.nnls(design, np.ones(len(weights)))[0]
    total = max(float(parts.sum()), least_variance)
    return Variation(
        mean=mean,
        nugget=max(float(parts[0]), _LEAST_NUGGET * total),
        variances=np.maximum(parts[1:], _LEAST_SHARE * total).tolist(),
        lengths_m=lengths_m.tolist(),
    )


def covariances(variation: Variation, ones_m: Real, others_m: Real) -> Real:
    apart_m = scipy.spatial.distance.cdist(ones_m, others_m).astype(np.float32)
    total = np.zeros_like(apart_m)
    for variance, length_m in zip(variation.variances, variation.lengths_m, strict=True):
        total += variance * np.exp(apart_m * (-1 / length_m))
    return np.asarray(total)
