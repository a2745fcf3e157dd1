"""A track whose filter lives elsewhere, such as a survey's or a GNSS receiver's. The 2/3 rule still governs it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from receiver.position.fix import Fix
from receiver.position.ranging import Ranging
from receiver.support.arrays import Real
from receiver.tracking.motion import Estimate
from receiver.tracking.smoother import Smoother, predict

_MOTION_NOISE = 3.5  # m^2 / s^3, of ordinary driving
_LEAP = 40.0  # chi-squared with two degrees of freedom


@dataclass(frozen=True, slots=True)
class Given:
    state: Real  # x, y, vx, vy
    covariance: Real
    hit: bool


class GivenMotion:
    coast_s = 15.0

    def __init__(self, time_s: float, latest: Callable[[], Given]) -> None:
        self._latest, self._given = latest, latest()
        self._smoother = Smoother(time_s, self._given.state, self._given.covariance)

    def leads_to(self, time_s: float, given: Given) -> bool:
        """Otherwise that filter has changed its mind, and a new track should start."""
        step_s = time_s - self._smoother.time_s
        state, covariance, _ = predict(self._given.state, self._given.covariance, step_s, _MOTION_NOISE)
        apart_m = (given.state - state)[:2]
        return bool(apart_m @ np.linalg.solve((covariance + given.covariance)[:2, :2], apart_m) < _LEAP)

    def advance(self, time_s: float, fix: Fix | None, ranging: Ranging | None) -> bool:
        self._given = given = self._latest()
        self._smoother.observe(time_s, given.state, given.covariance, _MOTION_NOISE, given.hit)
        return given.hit

    def estimate(self) -> Estimate:
        return Estimate(self._given.state, self._given.covariance[:2, :2])

    def smoothed(self) -> Real:
        return self._smoother.smoothed()
