"""A fix that survives blocked paths: solve for every guess at which were blocked, and weigh the guesses."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from receiver.position.error_model import (
    BLOCKED_SHARES,
    LATE_SIZES,
    Densities,
    ErrorModel,
    Evidence,
    densities,
    reaches,
)
from receiver.position.geometry import Geometry
from receiver.support.arrays import Integers, Mask, Real

_GUESSED_STATIONS = 7  # 128 guesses; further stations are weighed by their residuals
_UNKNOWNS = 3  # x, y and the offset
_ITERATIONS = 12
_SETTLED_LOG = 0.05  # a step that promises less likelihood than this is not worth taking
_NEGLIGIBLE = 1e-7  # of a guess's chance
_WORTH_SAMPLING, _MOST_SAMPLED = 1e-3, 64  # of the best guess's chance; guesses
_SAMPLES, _PROPOSAL_WIDTH = 64, 1.4  # a proposal must be wider than its target
_LONGEST_LEARNT = 4  # usual delays; one long echo must not set the usual size
_ELLIPSE_SHARE = 0.97  # of the guesses' weight: a little over the 95 % that the ellipse claims
_GOLDEN_ANGLE = 2.399963


@dataclass(frozen=True, slots=True)
class Alternatives:
    """A position for each guess at which paths were blocked."""

    weights: Real
    positions_m: Real  # (guesses, 2)
    covariances_m2: Real


@dataclass(frozen=True, slots=True)
class Posterior:
    xy_m: Real
    covariance_m2: Real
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
    ups, angles = steps / len(steps), _GOLDEN_ANGLE * steps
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
        self.reaches = reaches(self.ranges_m)
        self.lates_m = np.maximum(model.late_m * self.reaches, 2 * self.sigmas_m)
        guessed = np.lexsort((geometry.misses_m(self.start), self.sigmas_m))[:_GUESSED_STATIONS]
        self.may_be_clear = np.ones((2 ** len(guessed), len(self.sigmas_m)), bool)
        self.may_be_blocked = self.may_be_clear.copy()
        self.may_be_blocked[:, guessed] = _guesses(len(guessed))
        self.may_be_clear[:, guessed] = ~_guesses(len(guessed))
        # A faint pull to the start gives a guess with nothing to hold it a finite volume.
        self.anchor = np.array([1, 1, 1e-2]) / geometry.extent_m**2

    def judge(self, states: Real, residuals_m: Real, which: Integers | slice) -> tuple[Densities, Real, Real, Real]:
        """Densities, chances of being clear and wild, and the log posterior."""
        density = densities(residuals_m, self.sigmas_m, self.lates_m, self.model)
        may_be_clear, blocked = (np.asfortranarray(part[which]) for part in (self.may_be_clear, self.may_be_blocked))
        clear = density.clear * may_be_clear
        total = clear + (density.late + density.wild) * blocked
        logs = np.log(total).sum(axis=1) - (states - self.start) ** 2 @ self.anchor / 2
        return density, clear / total, density.wild * blocked / total, logs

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
            residuals_m, design = self.geometry.residuals(states)
            density, clear, _, logs = self.judge(states, residuals_m, slice(None))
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
            if iteration == _ITERATIONS or (iteration > 2 and promises[contenders].max() < _SETTLED_LOG):
                break
            longest_m = np.abs(steps).max(axis=1, keepdims=True) + 1e-12
            states = states + steps * np.minimum(1, self.geometry.extent_m / 3 / longest_m)
        return states, (covariances + covariances.swapaxes(1, 2)) / 2, logs


@dataclass(frozen=True, slots=True)
class _Cloud:
    """Points drawn around the likely guesses. Arrays by station are (guesses x points, stations)."""

    points: Real  # (guesses, points, 3)
    logs: Real  # (guesses, points): the posterior over the proposal
    residuals_m: Real
    density: Densities
    clear: Real
    wild: Real

    @property
    def weights(self) -> Real:
        return np.asarray(special.softmax(self.logs, axis=None).ravel())


def weigh_guesses(geometry: Geometry, start_m: Real, model: ErrorModel) -> Posterior:
    """p(place) = sum over guesses of p(guess | arrivals) p(place | guess, arrivals)."""
    guesses = _Guesses(geometry, start_m, model)
    states, covariances, logs = guesses.climb()
    # A late path's law is too skewed for Laplace, so the guesses that matter are integrated by importance sampling.
    likely = np.argsort(-logs)[: min(int(np.count_nonzero(logs > logs.max() + np.log(_WORTH_SAMPLING))), _MOST_SAMPLED)]
    cloud = _draw_cloud(guesses, likely, states[likely], covariances[likely])
    states[likely], covariances[likely], logs[likely] = _moments(cloud, states[likely], covariances[likely])
    chances = special.softmax(logs)
    order = np.argsort(-chances)[: np.count_nonzero(chances > _NEGLIGIBLE)]
    alternatives = Alternatives(
        chances[order], states[order, :2], _allow_for_curves(covariances[order, :2, :2], guesses.ranges_m)
    )
    xy_m, covariance_m2 = _summary(alternatives, start_m if len(geometry.masts_m) == 3 else None)
    nearest = order[np.argmin(np.linalg.norm(alternatives.positions_m - xy_m, axis=1) / alternatives.weights)]
    return Posterior(
        xy_m,
        covariance_m2,
        float(np.logaddexp.reduce(logs)),
        geometry.misses_m(np.append(xy_m, states[nearest, 2])),
        cloud.weights @ cloud.clear,
        cloud.weights @ cloud.wild,
        _evidence(guesses, cloud, logs),
    )


def _draw_cloud(guesses: _Guesses, which: Integers, states: Real, covariances: Real) -> _Cloud:
    """point = state + width sqrt(covariance) z; log weight = log posterior + |z|^2 / 2 + log det(width sqrt(...))."""
    variances, axes = np.linalg.eigh(covariances)
    scales = _PROPOSAL_WIDTH * np.sqrt(np.maximum(variances, 1e-18))
    points = states[:, None] + (_sample_points() * scales[:, None]) @ axes.swapaxes(1, 2)
    residuals_m = guesses.geometry.misses_m(flat := points.reshape(-1, 3))
    density, clear, wild, logs = guesses.judge(flat, residuals_m, np.repeat(which, _SAMPLES))
    logs = logs.reshape(-1, _SAMPLES) + np.sum(_sample_points() ** 2, axis=1) / 2 + np.log(scales).sum(axis=1)[:, None]
    return _Cloud(points, logs, residuals_m, density, clear, wild)


def _moments(cloud: _Cloud, peaks: Real, laplace: Real) -> tuple[Real, Real, Real]:
    """Each guess's state (guesses, 3), covariance (guesses, 3, 3) and log evidence, from its weighted points."""
    shares = special.softmax(cloud.logs, axis=1)
    # Three clear paths fix the peak; the mean would only slide outwards, where the geometry is poorer.
    skewed = (shares * cloud.clear.sum(axis=1).reshape(shares.shape)).sum(axis=1) < _UNKNOWNS - 0.5
    states = np.where(skewed[:, None], (shares[..., None] * cloud.points).sum(axis=1), peaks)
    offsets = cloud.points - states[:, None]
    # With few points carrying the weight, their spread says little, and Laplace's fills in.
    doubt = np.sum(shares**2, axis=1)[:, None, None]
    covariances = (offsets * shares[..., None]).swapaxes(1, 2) @ offsets + doubt * laplace
    return states, covariances, cloud.logs.max(axis=1) - np.log(_SAMPLES * shares.max(axis=1))


def _evidence(guesses: _Guesses, cloud: _Cloud, logs: Real) -> Evidence:
    """The expectation step for the error model: counts and sums under the posterior."""
    weights, clear, wild, residuals_m = cloud.weights, cloud.clear, cloud.wild, cloud.residuals_m
    late = (1 - clear - wild) * cloud.density.size_chances
    scaled_m = np.clip(residuals_m / LATE_SIZES[:, None, None], 0, _LONGEST_LEARNT * guesses.lates_m) / guesses.reaches
    clear_count = float(weights @ clear.sum(axis=1))
    squares = float(weights @ (clear * cloud.density.clear_weights * residuals_m**2).sum(axis=1))
    # The fit's own degrees of freedom say nothing of sigma, and would only slow the learning.
    fitted = min(_UNKNOWNS, clear_count)
    return Evidence(
        np.logaddexp.reduce(logs[:, None] + guesses.share_logs(weights @ clear, weights @ wild)),
        late.sum(axis=2) @ weights,
        float(weights @ (late * scaled_m).sum(axis=(0, 2))),
        max(squares - fitted, 0) * guesses.model.sigma_scale**2,
        clear_count - fitted,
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
