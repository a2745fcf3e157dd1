"""The law of an arrival's delay over its range: Student's, with one scale on the early side and one on the late."""

import numpy as np
import scipy

from receiver.position.error_model import USUAL_UNDER_DB, WEAKEST_UNDER_DB
from receiver.support.arrays import Real
from receiver.support.kernels import kernel
from receiver.surveying.model import Law

DEGREES = 3.0  # of freedom
_MOST_LATE_PER_DB = 0.1  # tenfold in 23 dB
_MOST_FITTED = 4000
_TAME_SCALES = 5.0


def scales_m(law: Law, sigmas_m: Real, under_db: Real) -> tuple[Real, Real]:
    """Early and late, for each arrival. A weak cell is late by more, since its early paths are under the floor."""
    weakness_db = np.nan_to_num(USUAL_UNDER_DB - np.maximum(under_db, WEAKEST_UNDER_DB))
    early_m = np.hypot(law.early_m, sigmas_m)
    return early_m, np.maximum(np.hypot(law.late_m * np.exp(law.late_per_db * weakness_db), sigmas_m), early_m)


def densities(delays_m: Real, early_m: Real, late_m: Real) -> Real:
    """2 t3(delay / scale) / (early + late), where t3(z) = 2 / (pi sqrt 3) / (1 + z^2 / 3)^2."""
    scores = delays_m / np.where(delays_m < 0, early_m, late_m)
    return np.asarray(4 / (np.pi * DEGREES**0.5) / (early_m + late_m) / (1 + scores * scores / DEGREES) ** 2)


def precisions(delays_m: Real, early_m: Real, late_m: Real) -> Real:
    """The weights with which least squares climbs that likelihood: (nu + 1) / (nu scale^2 + delay^2)."""
    scale_m = np.where(delays_m < 0, early_m, late_m)
    return np.asarray((DEGREES + 1) / (DEGREES * scale_m * scale_m + delays_m * delays_m))


def mixture_terms(misses_m: Real, shifts_m: Real, shares: Real, scales: tuple[Real, Real], floor: float) -> Real:
    """(3, cells, places) from (parts, cells, places), with each place's misses less its shift.

    They are the mixture's log density, its slope in that shift, and the mean of its parts' precisions.
    """
    terms = np.empty((3, *misses_m.shape[1:]), np.float32)
    _mixture_sums(misses_m, shifts_m.astype(np.float32), shares, *scales, floor, DEGREES, terms)
    np.log(terms[0], out=terms[0])
    return terms


@kernel("f4[:,:,:] f4[:] f4[:,:,:] f4[:,:,:] f4[:,:,:] f4 f4 f4[:,:,:]!")
def _mixture_sums(
    misses_m: Real, shifts_m: Real, shares: Real, early_m: Real, late_m: Real, floor: float, degrees: float, terms: Real
) -> None:
    """`densities` and `precisions` in one pass."""
    peak, one = np.float32(4 / np.pi) / np.sqrt(degrees), np.float32(1)
    for cell in range(terms.shape[1]):
        totals, slopes, curvatures = terms[0, cell], terms[1, cell], terms[2, cell]
        totals[:], slopes[:], curvatures[:] = floor, 0, 0
        for part in range(len(misses_m)):
            misses, weights, earlies, lates = (
                misses_m[part, cell],
                shares[part, cell],
                early_m[part, cell],
                late_m[part, cell],
            )
            for at in range(len(totals)):
                miss, early, late = misses[at] - shifts_m[at], earlies[at], lates[at]
                spread = degrees * (early * early if miss < 0 else late * late)
                inverse = one / (spread + miss * miss)
                density = weights[at] * peak / (early + late) * (spread * inverse) * (spread * inverse)
                weight = density * (degrees + one) * inverse
                totals[at] += density
                slopes[at] += weight * miss
                curvatures[at] += weight
        for at in range(len(totals)):
            slopes[at] /= totals[at]
            curvatures[at] /= totals[at]


def tamed_m(law: Law, delays_m: Real) -> Real:
    """Without the wild ones, which a Gaussian process would spread over their neighbours."""
    return np.asarray(np.clip(delays_m, -_TAME_SCALES * law.early_m, _TAME_SCALES * law.late_m))


def fit_law(delays_m: Real, sigmas_m: Real, under_db: Real, news: Real, noise_m: float, least_early_m: float) -> Law:
    """By maximum likelihood, with the mode free. A fit of masts and clocks can shrink the early side without limit."""
    some = slice(None, None, len(delays_m) // _MOST_FITTED + 1)

    def law_of(values: Real) -> Law:
        early_m = least_early_m + float(np.exp(values[0]))
        late_per_db = float(np.clip(values[2], 0, 1)) * _MOST_LATE_PER_DB
        return Law(early_m=early_m, late_m=early_m + float(np.exp(values[1])), late_per_db=late_per_db, noise_m=noise_m)

    def cost(values: Real) -> float:
        scales = scales_m(law_of(values), sigmas_m[some], under_db[some])
        return float(-news[some] @ np.log(densities(delays_m[some] - size_m * values[3], *scales)))

    size_m = float(np.median(np.abs(delays_m))) + least_early_m
    first = np.array([np.log(size_m / 4), np.log(size_m), 0.4, 0.0])
    simplex = np.vstack([first, first + np.diag([1, 1, 0.4, -0.4])])
    found = scipy.optimize.minimize(
        cost, first, method="Nelder-Mead", options={"initial_simplex": simplex, "xatol": 0.02, "maxfev": 300}
    )
    return law_of(found.x)
