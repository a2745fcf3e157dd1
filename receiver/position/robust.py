"""A fix that survives blocked paths: solve for every guess at which were blocked, and weigh the guesses."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from receiver.arrays import Mask, Real
from receiver.position.error_model import ErrorModel, Evidence, densities
from receiver.position.fix import Alternatives
from receiver.position.geometry import Geometry

_GUESSED_STATIONS = 7  # 128 guesses; further stations are weighed by their residuals
_ITERATIONS = 12
_NEGLIGIBLE = 1e-7
_ELLIPSE_SHARE = 0.97


@dataclass(frozen=True, slots=True)
class Posterior:
    xy_m: Real
    covariance_m2: Real
    alternatives: Alternatives
    log_evidence: float
    residuals_m: Real
    clear: Real  # each station's chance of being so
    wild: Real
    evidence: Evidence


@cache
def _guesses(count: int) -> Mask:
    return np.asarray((np.arange(2**count)[:, None] >> np.arange(count)) & 1, bool)


def weigh_guesses(geometry: Geometry, start_m: Real, model: ErrorModel) -> Posterior:
    sigmas_m, count = geometry.sigmas_m * model.sigma_scale, len(geometry.sigmas_m)
    start = geometry.state_at(start_m)
    ranges_m = geometry.ranges(start_m)[0]
    # Delay spread grows as the root of distance (Greenstein and others, 1997).
    reaches = np.clip(np.sqrt(ranges_m / ranges_m.mean()), 0.4, 1.6)
    lates_m = np.maximum(model.late_m * reaches, 2 * sigmas_m)
    guessed = np.lexsort((geometry.residuals(start)[0], sigmas_m))[:_GUESSED_STATIONS]
    may_be_clear = np.ones((2 ** len(guessed), count), bool)
    may_be_blocked = may_be_clear.copy()
    may_be_blocked[:, guessed] = _guesses(len(guessed))
    may_be_clear[:, guessed] = ~_guesses(len(guessed))
    # A faint pull to the start gives a guess with nothing to hold it a finite volume.
    anchor = np.array([1, 1, 1e-2]) / geometry.extent_m**2
    states = np.tile(start, (len(may_be_clear), 1))
    for iteration in range(_ITERATIONS + 1):
        residuals_m, design = geometry.residuals(states)
        density = densities(residuals_m, sigmas_m, lates_m, model.blocked_share)
        total = density.clear * may_be_clear + (density.late + density.wild) * may_be_blocked
        clear = density.clear * may_be_clear / total
        clear_weights, late_weights = clear * density.clear_weights, (1 - clear) * density.late_weights
        weights = clear_weights + late_weights
        information = (design * weights[..., None]).swapaxes(1, 2) @ design
        information += np.diag(anchor) + 1e-13 * weights.sum(axis=1)[:, None, None] * np.eye(3)
        covariances = np.linalg.inv(information)
        pulls = weights * residuals_m - late_weights * density.late_peaks_m
        gradients = (pulls[:, None] @ design)[:, 0] - anchor * (states - start)
        steps = (covariances @ gradients[..., None])[..., 0]
        # Laplace's approximation of each guess's evidence.
        logs = np.log(total).sum(axis=1) - np.linalg.slogdet(information)[1] / 2 - (states - start) ** 2 @ anchor / 2
        promises = np.sum(steps * gradients, axis=1)
        contenders = logs + 2 * promises > logs.max() + np.log(_NEGLIGIBLE)
        if iteration == _ITERATIONS or (iteration > 2 and promises[contenders].max() < 0.05):
            break
        states = states + steps * np.minimum(
            1, geometry.extent_m / 3 / (np.abs(steps).max(axis=1, keepdims=True) + 1e-12)
        )
    chances = np.exp(logs - logs.max())
    log_evidence = float(logs.max() + np.log(chances.sum()))
    chances /= chances.sum()
    wild = density.wild * may_be_blocked / total
    late = 1 - clear - wild
    leverages = np.sum(design @ covariances * design, axis=2) * clear_weights
    evidence = Evidence(
        float(count - chances @ wild.sum(axis=1)),
        float(chances @ late.sum(axis=1)),
        float(chances @ (late * np.clip(residuals_m, 0, 4 * lates_m) / reaches).sum(axis=1)),
        float(chances @ (clear_weights * residuals_m**2).sum(axis=1)) * model.sigma_scale**2,
        float(chances @ np.maximum(clear - leverages, 0).sum(axis=1)),
    )
    order = np.argsort(-chances)[: np.count_nonzero(chances > _NEGLIGIBLE)]
    alternatives = Alternatives(
        chances[order], states[order, :2], _allow_for_curves(covariances[order, :2, :2], ranges_m)
    )
    xy_m, covariance_m2 = _summary(alternatives)
    nearest = order[np.argmin(np.linalg.norm(alternatives.positions_m - xy_m, axis=1) / alternatives.weights)]
    residuals_m = geometry.residuals(np.append(xy_m, states[nearest, 2]))[0]
    return Posterior(
        xy_m, covariance_m2, alternatives, log_evidence, residuals_m, chances @ clear, chances @ wild, evidence
    )


def _allow_for_curves(covariances_m2: Real, ranges_m: Real) -> Real:
    """A guess with two clear paths lies along a hyperbola, which bends away from its ellipse."""
    lengths_m2 = np.trace(covariances_m2, axis1=1, axis2=2)
    return np.asarray(
        covariances_m2 + np.minimum((lengths_m2 / ranges_m.min()) ** 2, lengths_m2 / 10)[:, None, None] * np.eye(2)
    )


def _summary(alternatives: Alternatives) -> tuple[Real, Real]:
    """The point of least expected error (Weiszfeld's iteration), and the likely guesses' spread about it."""
    count = int(np.searchsorted(np.cumsum(alternatives.weights), _ELLIPSE_SHARE)) + 1
    weights, positions_m = alternatives.weights[:count], alternatives.positions_m[:count]
    covariances_m2 = alternatives.covariances_m2[:count]
    blurs_m2 = np.trace(covariances_m2, axis1=1, axis2=2)
    xy_m = positions_m[0] if weights[0] > 0.5 else weights @ positions_m / weights.sum()
    for _ in range(20 if count > 1 else 0):
        pulls = weights / np.sqrt(np.sum((positions_m - xy_m) ** 2, axis=1) + blurs_m2)
        xy_m = pulls @ positions_m / pulls.sum()
    offsets_m = positions_m - xy_m
    spread_m2 = np.tensordot(weights, covariances_m2 + offsets_m[:, :, None] * offsets_m[:, None], 1) / weights.sum()
    return xy_m, (spread_m2 + spread_m2.T) / 2
