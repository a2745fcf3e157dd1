"""A fix that survives blocked paths: solve for every guess at which were blocked, and weigh the guesses."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from receiver.arrays import Integers, Mask, Real
from receiver.position.error_model import BLOCKED_SHARES, LATE_SIZES, Densities, ErrorModel, Evidence, densities
from receiver.position.fix import Alternatives
from receiver.position.geometry import Geometry

_GUESSED_STATIONS = 7  # 128 guesses; further stations are weighed by their residuals
_ITERATIONS = 12
_NEGLIGIBLE = 1e-7
_WORTH_SAMPLING, _MOST_SAMPLED = 1e-3, 64
_SAMPLES, _PROPOSAL_WIDTH = 64, 1.4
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


@cache
def _sample_points() -> Real:
    """A fixed Fibonacci spiral of directions at Gaussian radii, with mean zero and unit covariance."""
    steps = np.arange(_SAMPLES // 2) + 0.5
    ups, angles = steps / len(steps), 2.399963 * steps
    radii = np.sqrt(special.gammaincinv(1.5, steps * np.sqrt(2) % 1) * 2)
    half = radii[:, None] * np.column_stack(
        [np.sqrt(1 - ups**2) * np.cos(angles), np.sqrt(1 - ups**2) * np.sin(angles), ups]
    )
    points = np.vstack([half, -half])
    return np.asarray(np.linalg.solve(np.linalg.cholesky(points.T @ points / len(points)), points.T).T)


class _Guesses:
    """States are (guesses, ..., x y offset)."""

    def __init__(self, geometry: Geometry, start_m: Real, model: ErrorModel) -> None:
        self.geometry, self.model = geometry, model
        self.sigmas_m = geometry.sigmas_m * model.sigma_scale
        self.start = geometry.state_at(start_m)
        self.ranges_m = geometry.ranges(start_m)[0]
        # Delay spread grows as the root of distance (Greenstein and others, 1997).
        self.reaches = np.clip(np.sqrt(self.ranges_m / self.ranges_m.mean()), 0.4, 1.6)
        self.lates_m = np.maximum(model.late_m * self.reaches, 2 * self.sigmas_m)
        guessed = np.lexsort((geometry.residuals(self.start)[0], self.sigmas_m))[:_GUESSED_STATIONS]
        self.may_be_clear = np.ones((2 ** len(guessed), len(self.sigmas_m)), bool)
        self.may_be_blocked = self.may_be_clear.copy()
        self.may_be_blocked[:, guessed] = _guesses(len(guessed))
        self.may_be_clear[:, guessed] = ~_guesses(len(guessed))
        # A faint pull to the start gives a guess with nothing to hold it a finite volume.
        self.anchor = np.array([1, 1, 1e-2]) / geometry.extent_m**2

    def judge(self, states: Real, which: Integers | slice) -> tuple[Real, Real, Densities, Real, Real, Real]:
        """Residuals, design matrix, densities, chances of being clear and wild, and the log posterior."""
        residuals_m, design = self.geometry.residuals(states)
        density = densities(residuals_m, self.sigmas_m, self.lates_m, self.model)
        clear, blocked = density.clear * self.may_be_clear[which], self.may_be_blocked[which]
        total = clear + (density.late + density.wild) * blocked
        logs = np.log(total).sum(axis=1) - (states - self.start) ** 2 @ self.anchor / 2
        return residuals_m, design, density, clear / total, density.wild * blocked / total, logs

    def share_logs(self, clear: Real, wild: Real) -> Real:
        """(guesses, shares): how much likelier each guess would be under each of BLOCKED_SHARES."""
        share = self.model.blocked_share
        if_clear, if_late = (1 - BLOCKED_SHARES) / (1 - share), BLOCKED_SHARES / share
        clear_count = np.count_nonzero(~self.may_be_blocked, axis=1)[:, None]
        late_count = (~self.may_be_clear @ (1 - wild))[:, None]
        free = self.may_be_clear[0] & self.may_be_blocked[0]
        others = np.outer(clear, if_clear) + np.outer(1 - clear - wild, if_late) + wild[:, None]
        return np.asarray(
            clear_count * np.log(if_clear) + late_count * np.log(if_late) + np.log(others[free]).sum(axis=0)
        )

    def climb(self) -> tuple[Real, Real, Real]:
        """Each guess's likeliest state, its covariance there, and Laplace's estimate of its log evidence."""
        states = np.tile(self.start, (len(self.may_be_clear), 1))
        for iteration in range(_ITERATIONS + 1):
            residuals_m, design, density, clear, _, logs = self.judge(states, slice(None))
            late_weights = (1 - clear) * density.late_weights
            weights = clear * density.clear_weights + late_weights
            information = (design * weights[..., None]).swapaxes(1, 2) @ design
            information += np.diag(self.anchor) + 1e-12 * weights.sum(axis=1)[:, None, None] * np.eye(3)
            covariances = np.linalg.inv(information)
            pulls = weights * residuals_m - late_weights * density.late_peaks_m
            gradients = (pulls[:, None] @ design)[:, 0] - self.anchor * (states - self.start)
            steps = (covariances @ gradients[..., None])[..., 0]
            logs -= np.linalg.slogdet(information)[1] / 2
            promises = np.sum(steps * gradients, axis=1)
            contenders = logs + 2 * promises > logs.max() + np.log(_NEGLIGIBLE)
            if iteration == _ITERATIONS or (iteration > 2 and promises[contenders].max() < 0.05):
                break
            longest_m = np.abs(steps).max(axis=1, keepdims=True) + 1e-12
            states = states + steps * np.minimum(1, self.geometry.extent_m / 3 / longest_m)
        return states, (covariances + covariances.swapaxes(1, 2)) / 2, logs


def weigh_guesses(geometry: Geometry, start_m: Real, model: ErrorModel) -> Posterior:
    guesses = _Guesses(geometry, start_m, model)
    states, covariances, logs = guesses.climb()
    # A late path's law is too skewed for Laplace, so the guesses that matter are integrated by importance sampling.
    likely = np.argsort(-logs)[: min(int(np.count_nonzero(logs > logs.max() + np.log(_WORTH_SAMPLING))), _MOST_SAMPLED)]
    variances, axes = np.linalg.eigh(covariances[likely])
    scales = _PROPOSAL_WIDTH * np.sqrt(np.maximum(variances, 1e-18))
    points = states[likely, None] + (_sample_points() * scales[:, None]) @ axes.swapaxes(1, 2)
    residuals_m, _, density, clear, wild, point_logs = guesses.judge(points.reshape(-1, 3), np.repeat(likely, _SAMPLES))
    point_logs = (
        point_logs.reshape(-1, _SAMPLES)
        + np.sum(_sample_points() ** 2, axis=1) / 2
        + np.log(scales).sum(axis=1)[:, None]
    )
    shares = special.softmax(point_logs, axis=1)
    logs[likely] = special.logsumexp(point_logs, axis=1) - np.log(_SAMPLES)
    # Three clear paths fix the peak; the mean would only slide outwards, where the geometry is poorer.
    skewed = (shares * clear.sum(axis=1).reshape(shares.shape)).sum(axis=1) < 2.5
    states[likely[skewed]] = (shares[..., None] * points).sum(axis=1)[skewed]
    offsets = points - states[likely, None]
    # With few points carrying the weight, their spread says little, and Laplace's fills in.
    doubt = np.sum(shares**2, axis=1)[:, None, None]
    covariances[likely] = (offsets * shares[..., None]).swapaxes(1, 2) @ offsets + doubt * covariances[likely]
    chances, weights = special.softmax(logs), special.softmax(point_logs, axis=None).ravel()
    late = (1 - clear - wild) * density.size_chances
    scaled_m = np.clip(residuals_m / LATE_SIZES[:, None, None], 0, 4 * guesses.lates_m) / guesses.reaches
    # The fit's own three degrees of freedom say nothing of sigma, and would only slow the learning.
    fitted = min(3.0, float(weights @ clear.sum(axis=1)))
    evidence = Evidence(
        special.logsumexp(logs[:, None] + guesses.share_logs(weights @ clear, weights @ wild), axis=0),
        late.sum(axis=2) @ weights,
        float(weights @ (late * scaled_m).sum(axis=(0, 2))),
        max(float(weights @ (clear * density.clear_weights * residuals_m**2).sum(axis=1)) - fitted, 0)
        * model.sigma_scale**2,
        float(weights @ clear.sum(axis=1)) - fitted,
    )
    order = np.argsort(-chances)[: np.count_nonzero(chances > _NEGLIGIBLE)]
    alternatives = Alternatives(
        chances[order], states[order, :2], _allow_for_curves(covariances[order, :2, :2], guesses.ranges_m)
    )
    xy_m, covariance_m2 = _summary(alternatives, start_m if len(geometry.masts_m) == 3 else None)
    nearest = order[np.argmin(np.linalg.norm(alternatives.positions_m - xy_m, axis=1) / alternatives.weights)]
    residuals_m = geometry.residuals(np.append(xy_m, states[nearest, 2]))[0]
    log_evidence = float(special.logsumexp(logs))
    return Posterior(
        xy_m, covariance_m2, alternatives, log_evidence, residuals_m, weights @ clear, weights @ wild, evidence
    )


def _allow_for_curves(covariances_m2: Real, ranges_m: Real) -> Real:
    """A guess with two clear paths lies along a hyperbola, which bends away from its ellipse."""
    lengths_m2 = np.trace(covariances_m2, axis1=1, axis2=2)
    return np.asarray(
        covariances_m2 + np.minimum((lengths_m2 / ranges_m.min()) ** 2, lengths_m2 / 10)[:, None, None] * np.eye(2)
    )


def _summary(alternatives: Alternatives, only_m: Real | None) -> tuple[Real, Real]:
    """The point of least expected error (Weiszfeld's iteration), and the likely guesses' spread about it.

    Three stations cannot show that one is late, so their only solution stands.
    """
    count = int(np.searchsorted(np.cumsum(alternatives.weights), _ELLIPSE_SHARE)) + 1
    weights, positions_m = alternatives.weights[:count], alternatives.positions_m[:count]
    covariances_m2 = alternatives.covariances_m2[:count]
    blurs_m2 = np.trace(covariances_m2, axis1=1, axis2=2)
    xy_m = positions_m[0] if weights[0] > 0.5 else weights @ positions_m / weights.sum()
    for _ in range(0 if weights[0] > 0.5 else 20):
        pulls = weights / np.sqrt(np.sum((positions_m - xy_m) ** 2, axis=1) + blurs_m2)
        xy_m = pulls @ positions_m / pulls.sum()
    xy_m = xy_m if only_m is None else only_m
    offsets_m = positions_m - xy_m
    spread_m2 = np.tensordot(weights, covariances_m2 + offsets_m[:, :, None] * offsets_m[:, None], 1) / weights.sum()
    return xy_m, (spread_m2 + spread_m2.T) / 2
