"""The law of an arrival's delay over its range: Student's, with one scale on the early side and one on the late."""

import numpy as np
from scipy import optimize

from receiver.support.arrays import Real
from receiver.surveying.model import Law

DEGREES = 3.0  # of freedom
_USUAL_DB, _WEAKEST_DB = -8.0, -22.0  # under a frame's strongest cell, as in tracking/street.py
_MOST_LATE_PER_DB = 0.1  # tenfold in 23 dB
_MOST_FITTED = 4000
_TAME_SCALES = 5.0


def scales_m(law: Law, sigmas_m: Real, under_db: Real) -> tuple[Real, Real]:
    """Early and late, for each arrival. A weak cell is late by more, since its early paths are under the floor."""
    weakness_db = np.nan_to_num(_USUAL_DB - np.maximum(under_db, _WEAKEST_DB))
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
    found = optimize.minimize(
        cost, first, method="Nelder-Mead", options={"initial_simplex": simplex, "xatol": 0.02, "maxfev": 300}
    )
    return law_of(found.x)
