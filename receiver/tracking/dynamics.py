"""How the mobile and the receiver's clock may move. Each keeps to one kind for a while, then changes to another."""

from dataclasses import dataclass

import numpy as np

from receiver.support.arrays import Real


@dataclass(frozen=True, slots=True)
class Kinds:
    noises: Real  # of a rate's random walk, in m^2 / s^3
    lasts_s: Real
    following: Real  # (from, to)
    first: Real

    def transitions(self, step_s: float) -> Real:
        staying = np.exp(-step_s / self.lasts_s)
        return np.asarray(np.diag(staying) + (1 - staying)[:, None] * self.following)


# Standing or cruising, ordinary driving, and a hard turn or stop.
MOTION = Kinds(
    np.array([0.005, 1.5, 60.0]),
    np.array([60.0, 15.0, 2.0]),
    np.array([[0, 0.8, 0.2], [0.7, 0, 0.3], [0.3, 0.7, 0]]),
    np.array([0.4, 0.57, 0.03]),
)
SPEED_SCALES = np.array([1.0, 1.8, 12.0])  # of a new track's doubt over its velocity
# A clock that is disciplined or absent, as in round-trip ranges; a TCXO, whose rate wanders by 0.3 ppb in a second; a
# bare crystal, by 10 ppb; one that says nothing from one frame to the next; and such a one in the frame that shows its
# rate. That last kind keeps a rate that is quite unknown from being mixed into one that is known.
CLOCK = Kinds(
    np.array([1e-6, 0.01, 9.0, 0.0, 0.0]),
    np.array([1000.0, 1000.0, 200.0, 30.0, 1e-9]),
    np.array(
        [
            [0, 0.6, 0.1, 0.3, 0],
            [0.3, 0, 0.3, 0.4, 0],
            [0.1, 0.5, 0, 0.4, 0],
            [0, 0, 0, 0, 1],
            [0.2, 0.55, 0.15, 0.1, 0],
        ]
    ),
    np.array([0.15, 0.6, 0.15, 0.1, 1e-6]),
)
FREE_CLOCK = 3
JUMPS_S = 1.0  # a clock jumps between two frames, however close they are, as often as in this time
FIRST_DRIFT_M_S = 2e4  # 70 ppm


def walk_covariance(step_s: float) -> Real:
    """Of a value and its rate, for a rate that walks with unit noise."""
    return np.array([[step_s**3 / 3, step_s**2 / 2], [step_s**2 / 2, step_s]])
