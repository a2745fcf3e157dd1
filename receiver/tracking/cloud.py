"""A particle filter over place, velocity and clock, for delays that last.

An arrival bounds the place on one side only. A Gaussian that is fitted to such bounds afresh in every frame backs away
to a distance, and in ray-traced Paris that doubled the error.
"""

import copy
import math
from dataclasses import replace

import numpy as np
from scipy import special

from receiver.position.ranging import Ranging
from receiver.position.travel import distance_moved_m
from receiver.support.arrays import Mask, Real
from receiver.timing.arrival import wrap
from receiver.tracking.delays import Before
from receiver.tracking.street import MOST_NEWS, change_logs, creeps_m, delay_logs, news, usual_delays_m

_PARTICLES = 8000
_SEED = 2004  # so that the same arrivals give the same track
# Tuned on the ray-traced cities. Noises are in m^2 / s^3, and rates are for one second.
_DRIVING_NOISE, _TURNING_NOISE, _TURN_RATE = 2.2, 20.0, 0.1
_PACES, _PACE_SHARES, _PACE_RATE = np.array([0.012, 0.12, 1.0]), np.array([0.1, 0.1, 0.8]), 0.015  # walking to driving
_WALKING_M_S = 2.0  # anything faster drives
_STOP_RATE, _STOPPED_SHARE = 0.01, 0.3  # braking leaves this much of the speed
_ALL_LATE = 3.0  # usual delays
_FAST_M_S, _FAST_PULL = 20.0, 0.5  # a faint pull away from speeds beyond this
_CLOCK_NOISES, _CLOCK_SHARES, _CLOCK_RATE = np.array([0.0, 0.01, 0.3, 9.0]), np.array([0.3, 0.62, 0.04, 0.04]), 0.004
_NO_DRIFT_M_S = 1.0  # a clock of noise 0 has no drift either, as round-trip ranges have none; if it was under this
_SLIP_LATES = 0.012  # the clock's own walk in a second, which also stands for a change common to all the delays
_DISCIPLINED_SHARE = 0.8
_STILL_SLIP = 0.3  # of that, for a clock of noise 0
_JUMP_SIGMAS = 3.0
_CLOCKS_TRIED = np.array([-0.3, -0.12, 0.0, 0.08, 0.18, 0.35, 0.7, 1.5])  # usual delays before the earliest arrival


class Cloud:
    def __init__(self, state: Real, covariance: Real, ranging: Ranging) -> None:
        """From a Gaussian over x, y, vx and vy, which then takes its first frame."""
        self._random = random = np.random.default_rng(_SEED)
        drawn = random.multivariate_normal(state, covariance, _PARTICLES, method="eigh", check_valid="ignore")
        self._places_m, self._velocities_m_s = drawn[:, :2], drawn[:, 2:]
        logs, offsets_m = _clock_logs(ranging, self._places_m)
        picked = np.argmax(logs + random.gumbel(size=logs.shape), axis=1)
        self._offsets_m = offsets_m[np.arange(_PARTICLES), picked] + random.normal(0, 0.06 * ranging.late_m, _PARTICLES)
        self._drifts_m_s, self._has_drift = np.zeros(_PARTICLES), False
        self._may_lack_clock = ranging.geometry.period_m is None
        self._clock_noises = self._drawn_clocks()
        self._paces = random.choice(_PACES, _PARTICLES, p=_PACE_SHARES)
        self._velocities_m_s = state[2:] + (self._velocities_m_s - state[2:]) * np.sqrt(self._paces)[:, None]
        self._logs: Real = special.logsumexp(logs, axis=1)
        self._old_places_m, self._old_offsets_m, self._late_m = self._places_m, self._offsets_m, ranging.late_m

    def _drawn_clocks(self) -> Real:
        """A radio always has a clock, but measured times may be round trips."""
        shares = _CLOCK_SHARES * np.where(_CLOCK_NOISES > 0, 1, self._may_lack_clock)
        return self._random.choice(_CLOCK_NOISES, _PARTICLES, p=shares / shares.sum())

    @property
    def _weights(self) -> Real:
        return np.asarray(special.softmax(self._logs))

    def moments(self) -> tuple[Real, Real]:
        weights, states = self._weights, np.hstack([self._places_m, self._velocities_m_s])
        offsets = states - weights @ states
        return weights @ states, (offsets.T * weights) @ offsets + 1e-6 * self._late_m**2 * np.diag([1, 1, 1e-2, 1e-2])

    def motion_noise(self) -> float:
        return float(self._weights @ self._paces) * (_DRIVING_NOISE + _TURN_RATE * _TURNING_NOISE)

    def predict(self, step_s: float) -> None:
        random = self._random
        self._resample()
        self._old_places_m, self._old_offsets_m = self._places_m, self._offsets_m
        repaced = random.random(_PARTICLES) < step_s * _PACE_RATE
        paces = np.where(repaced, random.choice(_PACES, _PARTICLES, p=_PACE_SHARES), self._paces)
        self._paces = np.where(np.sum(self._velocities_m_s**2, axis=1) < _WALKING_M_S**2, paces, 1.0)
        rates = np.array([[_TURN_RATE], [_STOP_RATE], [_CLOCK_RATE]])
        turning, stopping, changing = random.random((3, _PARTICLES)) < step_s * rates
        walks = random.standard_normal((_PARTICLES, 4)) * math.sqrt(step_s)
        self._move(step_s, turning, stopping, walks[:, :2])
        self._run_clocks(step_s, changing, walks[:, 2:])

    def _resample(self) -> None:
        """Once under half of the particles count."""
        weights = self._weights
        if weights @ weights > 2 / _PARTICLES:
            points = (np.arange(_PARTICLES) + self._random.random()) / _PARTICLES
            kept = np.minimum(np.searchsorted(np.cumsum(weights), points), _PARTICLES - 1)
            self._places_m, self._velocities_m_s = self._places_m[kept], self._velocities_m_s[kept]
            self._offsets_m, self._drifts_m_s = self._offsets_m[kept], self._drifts_m_s[kept]
            self._paces, self._clock_noises = self._paces[kept], self._clock_noises[kept]
            self._logs = np.zeros(_PARTICLES)

    def _move(self, step_s: float, turning: Mask, stopping: Mask, walks: Real) -> None:
        noises = self._paces * np.where(turning, _TURNING_NOISE / min(step_s, 1), _DRIVING_NOISE)
        kicks_m_s = walks * np.sqrt(noises)[:, None]
        kicks_m_s = np.where(stopping[:, None], (_STOPPED_SHARE - 1) * self._velocities_m_s, kicks_m_s)
        self._places_m = self._places_m + step_s * (self._velocities_m_s + kicks_m_s / 2)
        self._velocities_m_s = self._velocities_m_s + kicks_m_s
        fast = np.sum(self._velocities_m_s**2, axis=1) / _FAST_M_S**2
        self._logs = self._logs - step_s * _FAST_PULL * np.log1p(fast**2)

    def _run_clocks(self, step_s: float, changing: Mask, walks: Real) -> None:
        self._clock_noises = np.where(changing, self._drawn_clocks(), self._clock_noises)
        self._drifts_m_s = self._drifts_m_s + walks[:, 0] * np.sqrt(self._clock_noises)
        still = (self._clock_noises == 0) & (np.abs(self._drifts_m_s) < _NO_DRIFT_M_S)
        self._drifts_m_s[still] = 0
        slips_m = walks[:, 1] * _SLIP_LATES * self._late_m * np.where(still, _STILL_SLIP, 1)
        self._offsets_m = self._offsets_m + step_s * self._drifts_m_s + slips_m

    def updated(self, ranging: Ranging, before: list[Before | None], step_s: float) -> "Cloud":
        """A copy that has taken the frame."""
        cloud, geometry, (state, covariance) = copy.copy(self), ranging.geometry, self.moments()
        moved_m = distance_moved_m(state, covariance, step_s)
        excess_m = geometry.pseudoranges_m - geometry.distances(self._places_m)
        if last := [item for item in before if item]:
            again = np.array([at for at, item in enumerate(before) if item])
            cloud._take_changes(ranging.only(again), last, excess_m[:, again], moved_m, step_s)
        delays_m = wrap(excess_m - cloud._offsets_m[:, None], geometry.period_m)
        delays_m = delays_m - cloud._find_clock(self._weights @ delays_m, ranging)
        cloud._logs = cloud._logs + delay_logs(ranging, delays_m, news(moved_m, step_s, ranging.late_m))
        return cloud

    def _take_changes(
        self, ranging: Ranging, last: list[Before], excess_m: Real, moved_m: float, step_s: float
    ) -> None:
        """Of the arrivals that the last frame had too."""
        old = replace(ranging.geometry, masts_m=np.array([item.mast_m for item in last]))
        old_excess_m = [item.pseudorange_m for item in last] - old.distances(self._old_places_m)
        old_m, sigmas_m = old_excess_m - self._old_offsets_m[:, None], creeps_m(ranging, last, moved_m, step_s)

        def changes_m() -> Real:
            return np.asarray(wrap(excess_m - self._offsets_m[:, None] - old_m, old.period_m))

        self._follow_clock(changes_m(), sigmas_m, step_s, old.period_m)  # which may move the offsets
        self._logs = self._logs + change_logs(changes_m(), sigmas_m)

    def _follow_clock(self, changes_m: Real, sigmas_m: Real, step_s: float, period_m: float | None) -> None:
        """When most arrivals have changed alike, it is the clock: its first drift, or a jump."""
        weights = self._weights
        around_m = changes_m[np.argmax(weights), 0]
        changes_m = around_m + wrap(changes_m - around_m, period_m)
        means_m = weights @ changes_m
        common_m, sigma_m = float(np.median(means_m)), float(np.median(sigmas_m))
        doubt_m = np.sqrt(sigmas_m**2 + weights @ (changes_m - means_m) ** 2)
        jumped = np.sign(common_m) * means_m > _JUMP_SIGMAS * doubt_m
        alike = np.abs(means_m - common_m) < _JUMP_SIGMAS * doubt_m
        if self._has_drift and not (len(means_m) > 2 and np.mean(jumped & alike) > 0.7):
            return
        steps_m = np.median(changes_m, axis=1) + self._random.normal(0, sigma_m, _PARTICLES)
        self._offsets_m = self._offsets_m + steps_m
        # A jump may be a new drift, or may leave the old one.
        drifting = self._random.random(_PARTICLES) < (0.5 if self._has_drift else 1)
        self._drifts_m_s = self._drifts_m_s + drifting * steps_m / step_s
        if not self._has_drift and abs(weights @ self._drifts_m_s) * step_s < _JUMP_SIGMAS * float(np.median(doubt_m)):
            # A crystal could have been off by kilometres a second, so one that seems right is most likely disciplined.
            disciplined = self._random.random(_PARTICLES) < _DISCIPLINED_SHARE
            self._offsets_m = self._offsets_m - disciplined * self._drifts_m_s * step_s
            self._drifts_m_s = np.where(
                disciplined, self._random.normal(0, _NO_DRIFT_M_S / 3, _PARTICLES), self._drifts_m_s
            )
        self._has_drift = True

    def _find_clock(self, delays_m: Real, ranging: Ranging) -> Real | float:
        """Takes the clock afresh if the delays are all early, or all very late, as after a pause. Returns the step."""
        usual_m = usual_delays_m(ranging)
        if len(delays_m) < 3 or (np.median(delays_m / usual_m) > -1 and np.min(delays_m / usual_m) < _ALL_LATE):
            return 0.0
        steps_m = np.sort(delays_m)[len(delays_m) // 4] - self._random.uniform(0, ranging.late_m, _PARTICLES)
        self._offsets_m, self._has_drift = self._offsets_m + steps_m, False
        return np.asarray(steps_m[:, None])

    def log_fit(self, xy_m: Real, covariance_m2: Real, ranging: Ranging) -> float:
        """How well one frame suits a guess at the place, with nothing known of the clock."""
        places_m = np.random.default_rng(_SEED).multivariate_normal(
            xy_m, covariance_m2, 500, method="eigh", check_valid="ignore"
        )
        return float(special.logsumexp(_clock_logs(ranging, places_m)[0])) / MOST_NEWS


def _clock_logs(ranging: Ranging, places_m: Real) -> tuple[Real, Real]:
    """(places, clocks tried): the log weight of each, and the clock."""
    geometry = ranging.geometry
    excess_m = geometry.pseudoranges_m - geometry.distances(places_m)
    excess_m = excess_m[0, 0] + wrap(excess_m - excess_m[0, 0], geometry.period_m)
    offsets_m = (excess_m + geometry.sigmas_m).min(axis=1, keepdims=True) - ranging.late_m * _CLOCKS_TRIED
    # A clock at a time: with 32 stations, all at once would take 70 MB.
    logs = np.column_stack([delay_logs(ranging, excess_m - own_m[:, None], MOST_NEWS) for own_m in offsets_m.T])
    return logs + np.log(np.gradient(_CLOCKS_TRIED)), offsets_m
