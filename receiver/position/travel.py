"""How far the mobile has gone between two frames, which says how much of a frame's delays is new."""

import math

import numpy as np

from receiver.support.arrays import Real

_SPEED_DOUBT = 0.3  # of the velocity's variance, that counts as speed


def distance_moved_m(state: Real, covariance: Real, step_s: float) -> float:
    """For a belief about x, y, vx and vy."""
    return step_s * math.sqrt(state[2:] @ state[2:] + _SPEED_DOUBT * np.trace(covariance[2:, 2:]))
