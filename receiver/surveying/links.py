"""The errors along each link from a mast to the receiver: an NLOS bias that lasts over a distance.

For a Gauss-Markov error e of variance v, sampled u correlation distances apart, -2 log p(e) is exactly

    sum of w e^2 / v over the samples  +  sum of (change of e)^2 / (2 v sinh u) over the steps,

where w is the mean of tanh(u / 2) over the steps either side of a sample. The fit keeps that form, and so needs no
unknown for the bias. The first sum takes `NlosModel`'s law in place of the normal one. The second takes Student's,
since a path may end abruptly.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy import special

from receiver.models.nlos import Densities, NlosModel
from receiver.support.arrays import Integers, Real
from receiver.surveying.observed import Observed
from receiver.surveying.parameters import FitParameters

LEAST_SIGMA_M = 0.02  # a drive's places and times are stored to a centimetre
_DEGREES = 3.0  # of freedom of the changes' law
_T3_MEDIAN = 0.765  # of the size of a variate of that law
_MOST_FITTED, _SHIFTS = 3000, 16
_LEAST_CORRELATION = 0.1  # below this it is mostly chance, and is taken to go on falling exponentially
_LEAST_DECADE_DB = 23.0  # the steepest growth of the bias with weakness that the ray-traced cities show


@dataclass(frozen=True, slots=True, kw_only=True)
class FittedErrors:
    """The law of the residuals, as fitted to one survey."""

    nlos: NlosModel
    los_sigma_m: float  # beyond the sigma that an arrival states
    bias_m: float  # the Student scale of the positive residuals, for a cell of the usual level
    correlation_m: float
    noise_m: float  # the scale of a residual's change between two arrivals at one place
    change_m: float  # and of what a step of u correlation distances adds to that, over sqrt(sinh u)
    change_weight: float  # (1 - r) / (1 + r), for the correlation r of successive changes: a smooth bias has r > 0


class Links:
    """A model applied to a survey's arrivals."""

    def __init__(self, observed: Observed, model: FittedErrors, parameters: FitParameters) -> None:
        self.observed, self.model, self._parameters = observed, model, parameters
        self.sigmas_m = np.hypot(model.los_sigma_m, observed.sigmas_m)
        self.scales_m = model.nlos.scales_m(observed.under_db)
        # The square of a symmetric law's scale that is as wide as this one.
        self.spreads_m2 = observed.sigmas_m**2 + (model.bias_m * self.scales_m / model.nlos.scale_m) ** 2
        self.weights, self.site_shares = _weights(observed, model.correlation_m, parameters)

    def densities(self, residuals_m: Real, own: Integers | slice = slice(None)) -> Densities:
        """For the residuals (hypotheses, arrivals) of some arrivals."""
        return self.model.nlos.densities(residuals_m, self.sigmas_m[own], self.scales_m[own])

    def reweighted(self, residuals_m: Real, own: Integers | slice = slice(None)) -> tuple[Real, Real]:
        """The precisions and the errors with which least squares climbs the likelihood of the first sum."""
        parts = self.densities(residuals_m[None], own)
        los, nlos = parts.los * parts.los_weights, parts.nlos * parts.nlos_weights
        modes_m = nlos * parts.nlos_modes_m / (los + nlos + 1e-300)
        return self.weights[own] * ((los + nlos) / total(parts))[0], residuals_m - modes_m[0]

    def change_scales_m2(self) -> Real:
        """(steps,): the square of the Student scale of each change of residual."""
        observed, model = self.observed, self.model
        stated_m2 = observed.sigmas_m[observed.before] ** 2 + observed.sigmas_m[observed.after] ** 2
        growths = _growths(observed, model.correlation_m, self._parameters)
        return np.asarray(model.noise_m**2 + model.change_m**2 * growths + stated_m2)

    def change_precisions(self, changes_m: Real) -> Real:
        """(steps,): the weights for the second sum, (nu + 1) / (nu scale^2 + change^2)."""
        shares = self.model.change_weight * self.site_shares[self.observed.sites[self.observed.after]]
        return np.asarray(shares * (_DEGREES + 1) / (_DEGREES * self.change_scales_m2() + changes_m**2))


def total(parts: Densities) -> Real:
    return np.asarray(parts.los + parts.nlos + parts.outlier)


def fit_links(
    observed: Observed, residuals_m: Real, least_sigma_m: float, settled: bool, parameters: FitParameters
) -> Links:
    """By maximum likelihood. The sigma needs a floor, since masts and clocks can be fitted to a few arrivals exactly.

    Until the masts have `settled`, the NLOS share is not fitted: their errors are symmetric, and would hide the bias.
    """
    correlation_m = _correlation_m(observed, residuals_m)
    weights = _weights(observed, correlation_m, parameters)[0]
    least_sigma_m = max(least_sigma_m, usual_change_m(observed, residuals_m))
    shares = parameters.nlos_shares if settled else (parameters.nlos.share,) * 2
    nlos, sigma_m = _fit_nlos(observed, residuals_m, weights, least_sigma_m, parameters.nlos, shares)
    changes_m = residuals_m[observed.after] - residuals_m[observed.before]
    noise_m, change_m = _fit_changes(observed, changes_m, _growths(observed, correlation_m, parameters))
    scores, successive = _scores(changes_m), observed.before[1:] == observed.after[:-1]
    repeated = float(np.clip(np.mean((scores[1:] * scores[:-1])[successive]), 0, 0.9))
    usual_m, positive = residuals_m * nlos.scale_m / nlos.scales_m(observed.under_db), residuals_m >= 0
    model = FittedErrors(
        nlos=nlos,
        los_sigma_m=sigma_m,
        bias_m=max(_weighted_median(usual_m[positive], weights[positive]) / _T3_MEDIAN, sigma_m),
        correlation_m=correlation_m,
        noise_m=noise_m,
        change_m=change_m,
        change_weight=(1 - repeated) / (1 + repeated),
    )
    return Links(observed, model, parameters)


def usual_change_m(observed: Observed, residuals_m: Real) -> float:
    """The median change of a residual from one of its cell's frames to the next."""
    return max(float(np.median(np.abs(residuals_m[observed.after] - residuals_m[observed.before]))), LEAST_SIGMA_M)


def _growths(observed: Observed, correlation_m: float, parameters: FitParameters) -> Real:
    """(steps,): sinh u."""
    moved_m, waited_s = observed.steps(observed.before, observed.after)
    return np.asarray(np.sinh(np.minimum(moved_m / correlation_m + waited_s / parameters.correlation_s, 30)))


def _weights(observed: Observed, correlation_m: float, parameters: FitParameters) -> tuple[Real, Real]:
    """(arrivals,): w times its site's share, and (sites,): those shares.

    A site's cells have come the same way, so together they get the weight that one link would have.
    """

    def along(links: Integers) -> Real:
        order = np.argsort(links, kind="stable")
        moved_m, waited_s = observed.steps(order[:-1], order[1:])
        halves = np.tanh((moved_m / correlation_m + waited_s / parameters.correlation_s) / 2)
        halves = np.pad(np.where(np.diff(links[order]), 1, halves), 1, constant_values=1)
        return np.asarray((halves[:-1] + halves[1:])[np.argsort(order)] / 2)

    weights = along(observed.stretches)
    shares = np.minimum(np.bincount(observed.sites, along(observed.sites)) / np.bincount(observed.sites, weights), 1)
    outlasting = np.maximum(observed.place_sigmas_m / (parameters.lasting_place_error * correlation_m), 1)
    return weights * shares[observed.sites] / outlasting, shares


def _correlation_m(observed: Observed, residuals_m: Real) -> float:
    """The integral over distance of the correlation of the residuals' ranks along a link."""
    scores, order, parts = _scores(residuals_m), np.argsort(observed.stretches, kind="stable"), []
    for shift in np.unique(np.geomspace(1, np.bincount(observed.stretches).max() / 2, _SHIFTS).astype(int)).tolist():
        same = observed.stretches[order[:-shift]] == observed.stretches[order[shift:]]
        ones, others = (ends[same][:: len(order) // _MOST_FITTED + 1] for ends in (order[:-shift], order[shift:]))
        parts.append([*observed.steps(ones, others), scores[ones], scores[others]])
    moved_m, waited_s, firsts, seconds = np.hstack(parts)
    moving = np.flatnonzero(moved_m / waited_s >= np.mean(moved_m / waited_s) / 2)  # a stop shows time, not distance
    groups = np.array_split(moving[np.argsort(moved_m[moving], kind="stable")], min(len(parts), len(moving)))
    apart_m, correlations = [0.0], [1.0]
    for own in groups:
        apart_m.append(moved_m[own].mean())
        correlations.append(
            1 - np.var(firsts[own] - seconds[own]) / (np.var(firsts[own]) + np.var(seconds[own]) + 1e-9)
        )
    end = int(np.argmax(np.append(correlations, 0) <= _LEAST_CORRELATION)) + 1
    integral_m = float(scipy.integrate.trapezoid(np.maximum(correlations, 0)[:end], apart_m[:end]))
    return max(integral_m / (1 - _LEAST_CORRELATION), LEAST_SIGMA_M)


def _scores(values: Real) -> Real:
    """Their ranks, with a mean of 0 and a variance of 1, so that outliers do not sway a correlation."""
    return np.asarray((np.argsort(np.argsort(values, kind="stable")) + 0.5) / len(values) - 0.5) * 12**0.5


def _weighted_median(values: Real, weights: Real) -> float:
    order = np.argsort(values, kind="stable")
    return float(values[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]) if len(order) else 0.0


def _fit_changes(observed: Observed, changes_m: Real, growths: Real) -> tuple[float, float]:
    some = slice(None, None, len(changes_m) // _MOST_FITTED + 1)
    stated_m2 = (observed.sigmas_m[observed.before] ** 2 + observed.sigmas_m[observed.after] ** 2)[some]
    squares_m2, growths = changes_m[some] ** 2, np.minimum(growths[some], np.sinh(2))

    def cost(logs: Real) -> float:
        noise_m, change_m = LEAST_SIGMA_M + np.exp(logs)
        scales_m2 = noise_m**2 + change_m**2 * growths + stated_m2
        return float(np.sum(np.log(scales_m2) + (_DEGREES + 1) * np.log1p(squares_m2 / scales_m2 / _DEGREES)))

    first = np.full(2, np.log(np.median(np.abs(changes_m)) + LEAST_SIGMA_M))
    noise_m, change_m = (LEAST_SIGMA_M + np.exp(_minimum(cost, first))).tolist()
    return noise_m, change_m


def _fit_nlos(
    observed: Observed,
    residuals_m: Real,
    weights: Real,
    least_sigma_m: float,
    first: NlosModel,
    shares: tuple[float, float],
) -> tuple[NlosModel, float]:
    """The model and the sigma in line of sight, with the residuals' zero free."""
    some = slice(None, None, len(residuals_m) // _MOST_FITTED + 1)
    size_m = float(np.median(np.abs(residuals_m))) + least_sigma_m

    def model_of(values: Real) -> tuple[NlosModel, float]:
        sigma_m = least_sigma_m + size_m * float(np.exp(values[0]))
        share, steepness = np.clip(special.expit(values[2:4]), (shares[0], 1e-3), (shares[1], 1)).tolist()
        scale_m = sigma_m + size_m * float(np.exp(values[1]))
        return replace(first, share=share, scale_m=scale_m, decade_db=_LEAST_DECADE_DB / steepness), sigma_m

    def cost(values: Real) -> float:
        model, sigma_m = model_of(values)
        sigmas_m, scales_m = np.hypot(sigma_m, observed.sigmas_m[some]), model.scales_m(observed.under_db[some])
        parts = model.densities(residuals_m[None, some] - size_m * values[4] / 2, sigmas_m, scales_m)
        return float(-np.log(total(parts)[0]) @ weights[some])

    return model_of(_minimum(cost, np.array([-1.5, 1.0, special.logit(first.share), 0.0, 0.0])))


def _minimum(cost: Callable[[Real], float], first: Real) -> Real:
    simplex = np.vstack([first, first - np.eye(len(first))])
    options = {"initial_simplex": simplex, "xatol": 0.1, "fatol": 0.1, "maxfev": 200}
    return np.asarray(scipy.optimize.minimize(cost, first, method="Nelder-Mead", options=options).x)
