"""The default track: interacting Kalman filters for calm and lively motion, with a statistical gate."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from receiver.position.fix import Fix
from receiver.support.arrays import Real
from receiver.tracking.motion import HISTORY_FRAMES, Estimate

# Three kinds of motion: standing or cruising, ordinary driving, and a hard turn or stop.
_ACCELERATION_NOISE_M2_S3 = np.array([0.005, 1.5, 120.0])
_LASTS_S = np.array([100.0, 10.0, 2.0])
_NEXT_KIND = np.array([[0, 0.8, 0.2], [0.8, 0, 0.2], [0.3, 0.7, 0]])
_FIRST_CHANCES = np.array([0.7, 0.27, 0.03])
_FIRST_SPEED_M_S = np.array([8.0, 15.0, 100.0])
GATE = 27.6  # chi-squared with two degrees of freedom: a true fix falls outside once in a million


@dataclass(frozen=True, slots=True)
class _Step:
    time_s: float
    state: Real
    hit: bool
    # The Rauch-Tung-Striebel link back to the step before.
    predicted: Real
    gain: Real


def _merge(weights: Real, states: Real, covariances: Real) -> tuple[Real, Real]:
    """One Gaussian with a mixture's mean and covariance. The mixture is the last axis of `weights`."""
    mean = (weights[..., None] * states).sum(axis=-2)
    offsets = states - mean[..., None, :]
    return mean, (weights[..., None, None] * (covariances + offsets[..., :, None] * offsets[..., None, :])).sum(axis=-3)


class KalmanMotion:
    coast_s = 15.0

    def __init__(self, time_s: float, fix: Fix) -> None:
        guesses = fix.alternatives
        xy_m, spread_m2 = _merge(guesses.weights / guesses.weights.sum(), guesses.positions_m, guesses.covariances_m2)
        self._chances = _FIRST_CHANCES
        self._states = np.tile([*fix.xy_m, 0.0, 0.0], (3, 1))
        self._covariances: Real = np.zeros((3, 4, 4))
        self._covariances[:, :2, :2] = spread_m2 + np.outer(xy_m - fix.xy_m, xy_m - fix.xy_m)
        self._covariances[:, 2:, 2:] = _FIRST_SPEED_M_S[:, None, None] ** 2 * np.eye(2)
        self._steps = deque(
            [_Step(time_s, self._states[0], True, np.zeros(4), np.zeros((4, 4)))], maxlen=HISTORY_FRAMES
        )

    def advance(self, time_s: float, fix: Fix | None) -> bool:
        step_s = time_s - self._steps[-1].time_s
        move = np.eye(4) + step_s * np.eye(4, k=2)
        unit_noise = np.kron([[step_s**3 / 3, step_s**2 / 2], [step_s**2 / 2, step_s]], np.eye(2))
        before, covariance = _merge(self._chances, self._states, self._covariances)
        self._mix(step_s)
        self._states = self._states @ move.T
        self._covariances = move @ self._covariances @ move.T + _ACCELERATION_NOISE_M2_S3[:, None, None] * unit_noise
        hit = fix is not None and self._update(fix)
        # The smoother uses the liveliness that the fix has just shown to be right.
        predicted = move @ covariance @ move.T + (self._chances @ _ACCELERATION_NOISE_M2_S3) * unit_noise
        gain = np.linalg.solve(predicted, move @ covariance).T
        self._steps.append(_Step(time_s, self._chances @ self._states, hit, move @ before, gain))
        return hit

    def _mix(self, step_s: float) -> None:
        staying = np.exp(-step_s / _LASTS_S)
        flows = self._chances[:, None] * (np.diag(staying) + (1 - staying)[:, None] * _NEXT_KIND) + 1e-30
        self._chances = flows.sum(axis=0)
        self._states, self._covariances = _merge((flows / self._chances).T, self._states, self._covariances)

    def _update(self, fix: Fix) -> bool:
        """Every kind of motion against every guess at the blocked paths: arrays are (kinds, guesses, ...)."""
        guesses = fix.alternatives
        innovations = guesses.positions_m - self._states[:, None, :2]
        spreads = self._covariances[:, None, :2, :2] + guesses.covariances_m2
        inverses = np.linalg.inv(spreads)
        distances = np.einsum("kgi,kgij,kgj->kg", innovations, inverses, innovations)
        log_priors = np.log(self._chances)[:, None] + np.log(guesses.weights)
        if np.min(distances - 2 * (log_priors - log_priors.max())) > GATE:
            return False
        logs = log_priors - (distances + np.linalg.slogdet(spreads)[1]) / 2
        gains = self._covariances[:, None, :, :2] @ inverses
        states = self._states[:, None] + (gains @ innovations[..., None])[..., 0]
        covariances = self._covariances[:, None] - gains @ self._covariances[:, None, :2]
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        self._states, merged = _merge(weights / weights.sum(axis=1, keepdims=True), states, covariances)
        self._covariances = (merged + merged.swapaxes(1, 2)) / 2
        chances = np.exp(logs - logs.max()).sum(axis=1)
        self._chances = chances / chances.sum()
        return True

    def estimate(self) -> Estimate:
        state, covariance = _merge(self._chances, self._states, self._covariances)
        return Estimate(state, covariance[:2, :2])

    def smoothed(self) -> Real:
        steps = list(self._steps)
        while steps and not steps[-1].hit:
            steps.pop()
        rows = np.array([(step.time_s, *step.state) for step in steps]).reshape(-1, 5)
        for at in range(len(steps) - 1, 0, -1):
            rows[at - 1, 1:] += steps[at].gain @ (rows[at, 1:] - steps[at].predicted)
        return rows
