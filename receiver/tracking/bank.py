"""A bank of Kalman filters over place, velocity and clock, with one or more members for each pair of kinds."""

from dataclasses import dataclass, replace

import numpy as np

from receiver.support.arrays import Integers, Mask, Real
from receiver.timing.arrival import wrap
from receiver.tracking.dynamics import CLOCK, FREE_CLOCK, JUMPS_S, MOTION, SPEED_SCALES, walk_covariance

PLACE, VELOCITY, OFFSET, DRIFT, SIZE = slice(0, 2), slice(2, 4), 4, 5, 6  # the state, in metres and seconds


@dataclass(frozen=True, slots=True)
class Bank:
    """Arrays have the members first."""

    logs: Real
    kinds: Integers  # the motion's, times the number of clocks, plus the clock's
    means: Real
    covariances: Real

    @classmethod
    def at(cls, state: Real, covariance: Real) -> "Bank":
        logs = np.log(np.outer(MOTION.first, CLOCK.first)).ravel()
        kinds = np.arange(len(logs))
        means, covariances = np.zeros((len(logs), SIZE)), np.zeros((len(logs), SIZE, SIZE))
        means[:, :4], covariances[:, :4, :4] = state, covariance
        covariances[:, VELOCITY, VELOCITY] *= SPEED_SCALES[kinds // len(CLOCK.first), None, None] ** 2
        return cls(logs, kinds, means, covariances)

    @property
    def weights(self) -> Real:
        weights = np.exp(self.logs - self.logs.max())
        return np.asarray(weights / weights.sum())

    @property
    def free_clocks(self) -> Mask:
        return np.asarray(self.kinds % len(CLOCK.first) == FREE_CLOCK)

    def motion_noise(self) -> float:
        return float(self.weights @ MOTION.noises[self.kinds // len(CLOCK.first)])

    def moments(self) -> tuple[Real, Real]:
        """The mean and covariance of x, y, vx and vy."""
        means, covariances = blend(self.weights[None], self.means[:, :4], self.covariances[:, :4, :4])
        return means[0], covariances[0]

    def only(self, members: Integers) -> "Bank":
        return Bank(self.logs[members], self.kinds[members], self.means[members], self.covariances[members])

    def with_new(self, members: Mask, at: int, mean: float, sigma: float) -> "Bank":
        """With one element of those members' state made independent of the rest."""
        means, covariances = self.means.copy(), self.covariances.copy()
        covariances[members, at, :] = covariances[members, :, at] = 0
        means[members, at], covariances[members, at, at] = mean, sigma**2
        return replace(self, means=means, covariances=covariances)

    def predicted(self, step_s: float, period_m: float | None) -> "Bank":
        """The interacting-multiple-model step: the members are mixed into one for each pair of kinds, and moved on."""
        flows = (
            np.kron(MOTION.transitions(step_s), CLOCK.transitions(max(step_s, JUMPS_S)))[self.kinds].T * self.weights
            + 1e-300
        )
        # A clock and its drift are known only modulo the period, so members may stand whole periods apart.
        means, clock = self.means.copy(), slice(OFFSET, DRIFT + 1)
        means[:, OFFSET] = (best_m := means[np.argmax(self.logs), OFFSET]) + wrap(means[:, OFFSET] - best_m, period_m)
        means, covariances = blend(flows / flows.sum(axis=1, keepdims=True), means, self.covariances)
        kinds, move, walk = np.arange(len(flows)), np.eye(means.shape[1]), walk_covariance(step_s)
        move[[0, 1, OFFSET], [2, 3, DRIFT]] = step_s
        covariances = move @ covariances @ move.T
        covariances[:, :4, :4] += MOTION.noises[kinds // len(CLOCK.first), None, None] * np.kron(walk, np.eye(2))
        covariances[:, clock, clock] += CLOCK.noises[kinds % len(CLOCK.first), None, None] * walk
        return Bank(np.log(flows.sum(axis=1)), kinds, means @ move.T, (covariances + covariances.swapaxes(1, 2)) / 2)


def blend(shares: Real, means: Real, covariances: Real) -> tuple[Real, Real]:
    """For each row of (mixtures, members), the one Gaussian with that mixture's mean and covariance."""
    blended = shares @ means
    offsets = means - blended[:, None]
    return blended, np.tensordot(shares, covariances, 1) + (offsets * shares[..., None]).swapaxes(1, 2) @ offsets
