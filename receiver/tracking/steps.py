"""A Kalman step for one arrival, whose error is a sum of normal laws if its path is clear, and another if not."""

import math

import numpy as np

from receiver.support.arrays import Real
from receiver.support.kernels import kernel


@kernel("f8[:] f8[:] f8[:,:] f8[:]")
def weigh_misses(misses_m: Real, spreads_m2: Real, law: Real, wilds: Real) -> tuple[Real, Real, Real]:
    """Each member's log likelihood, pull and shrink: mean += P h pull, and P -= P h h' P shrink.

    The law's rows are its parts' weights, means and variances. `wilds` is the density of an arrival that says nothing.
    With z = miss / variance under each part, pull = E z and shrink = E (1 / variance) - var z.
    """
    count, parts = len(misses_m), law.shape[1]
    logs, pulls, shrinks, powers = np.empty(count), np.empty(count), np.empty(count), np.empty(parts)
    for member in range(count):
        top = wild = math.log(wilds[member]) if wilds[member] else -math.inf
        for part in range(parts):
            powers[part] = -((misses_m[member] - law[1, part]) ** 2) / (2 * (spreads_m2[member] + law[2, part]))
            top = max(top, powers[part])
        total, pull, bend = math.exp(wild - top), 0.0, 0.0
        for part in range(parts):
            variance_m2 = spreads_m2[member] + law[2, part]
            share = law[0, part] * math.exp(powers[part] - top) / math.sqrt(2 * math.pi * variance_m2)
            score = (misses_m[member] - law[1, part]) / variance_m2
            total, pull, bend = total + share, pull + share * score, bend + share * (1 / variance_m2 - score**2)
        logs[member], pulls[member] = top + math.log(total), pull / total
        shrinks[member] = bend / total + pulls[member] ** 2
    return logs, pulls, shrinks


@kernel("f8[:,:,:] f8[:] f8[:,:] i8")
def range_spreads(covariances: Real, ranges_m: Real, gradients: Real, offset: int) -> tuple[Real, Real]:
    """P h and h' P h for a pseudorange. The state begins with the place, and has the clock at `offset`.

    A range is not linear across its line of sight, which adds the variance of that second-order term.
    """
    crossed, spreads_m2 = np.empty(covariances.shape[:2]), np.empty(len(covariances))
    for member in range(len(covariances)):
        own, result, east, north = covariances[member], crossed[member], gradients[member, 0], gradients[member, 1]
        for at in range(len(own)):
            result[at] = own[at, 0] * east + own[at, 1] * north + own[at, offset]
        along_m2 = own[0, 0] * east**2 + 2 * own[0, 1] * east * north + own[1, 1] * north**2
        across_m2 = max(own[0, 0] + own[1, 1] - along_m2, 0.0)
        spreads_m2[member] = max(result[0] * east + result[1] * north + result[offset], 0.0)
        spreads_m2[member] += min((across_m2 / ranges_m[member]) ** 2 / 2, across_m2)
    return crossed, spreads_m2
