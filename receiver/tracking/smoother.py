"""A Rauch-Tung-Striebel smoother over the means and covariances of any filter of x, y, vx and vy."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from receiver.support.arrays import Real
from receiver.tracking.dynamics import walk_covariance
from receiver.tracking.motion import HISTORY_FRAMES


@dataclass(frozen=True, slots=True)
class _Step:
    time_s: float
    state: Real
    hit: bool
    # The link back to the step before.
    predicted: Real
    gain: Real


def predict(state: Real, covariance: Real, step_s: float, motion_noise: float) -> tuple[Real, Real, Real]:
    """The state after a step, its covariance, and its covariance with the state before."""
    move = np.eye(4) + step_s * np.eye(4, k=2)
    spread = move @ covariance @ move.T + motion_noise * np.kron(walk_covariance(step_s), np.eye(2))
    return move @ state, spread, move @ covariance


class Smoother:
    def __init__(self, time_s: float, state: Real, covariance: Real) -> None:
        self.time_s, self.state, self.covariance = time_s, state, covariance
        self._steps = deque([_Step(time_s, state, True, np.zeros(4), np.zeros((4, 4)))], maxlen=HISTORY_FRAMES)

    def add(self, time_s: float, state: Real, covariance: Real, motion_noise: float, hit: bool) -> None:
        predicted, spread, crossed = predict(self.state, self.covariance, time_s - self.time_s, motion_noise)
        self._steps.append(_Step(time_s, state, hit, predicted, np.linalg.solve(spread, crossed).T))
        self.time_s, self.state, self.covariance = time_s, state, covariance

    def observe(self, time_s: float, state: Real, covariance: Real, motion_noise: float, hit: bool) -> None:
        """Takes a state as a measurement, for a filter that moves by other rules than this smoother's.

        Given to `add`, each of its corrections would be carried back along its velocities, however wrong those were.
        """
        own, spread, _ = predict(self.state, self.covariance, time_s - self.time_s, motion_noise)
        if hit:
            gain = np.linalg.solve(spread + covariance, spread).T
            own, spread = own + gain @ (state - own), spread - gain @ spread
        self.add(time_s, own, spread, motion_noise, hit)

    def smoothed(self) -> Real:
        """Rows of time, x, y, vx, vy, up to the last hit."""
        steps = list(self._steps)
        while steps and not steps[-1].hit:
            steps.pop()
        rows = np.array([(step.time_s, *step.state) for step in steps]).reshape(-1, 5)
        for at in range(len(steps) - 1, 0, -1):
            rows[at - 1, 1:] += steps[at].gain @ (rows[at, 1:] - steps[at].predicted)
        return rows
