"""The cells' clocks since the survey: carried on by their drift, watched, and learnt again when one has moved."""

import statistics
from collections import deque

import numpy as np

from receiver.network.rtd import PPB
from receiver.support.arrays import Real
from receiver.support.constants import SPEED_OF_LIGHT_M_S
from receiver.surveying.model import Law, SurveyedCell
from receiver.timing.arrival import wrap

# Against the map, which holds whatever the RTD and the mast's place got wrong. From the two drives in Rome.
_KNOWN_EARLIES, _DISCIPLINED_M_S = 1.1, 0.02
_WANDER = 1e-4  # m^2 / s^3, of a clock that is not disciplined: 0.03 ppb in a second
_NEW_DRIFT_M_S, _NEW_LATES = 1.0, 2.0  # the sigmas of a clock that starts anew
_LONGEST_AGE_S = 1e7
_FAR_SCALES = 3.0
_FAR_FRAMES, _FIRST_FAR_FRAMES, _JUMP_FRAMES = 8, 4, 3  # in a row that show a slip, one from the start, and a jump
_FRAME_NEWS = 0.6
_SAME_JUMP_M = 1000.0


class CellClock:
    """A Kalman filter over one cell's offset and drift."""

    def __init__(self, cell: SurveyedCell, law: Law, time_s: float, unix_s: float | None) -> None:
        """Without stamps on both sides, this drive is taken to share the survey's time. If not, that soon shows."""
        age_s = time_s - cell.rtd_time_s if unix_s is None or cell.rtd_unix_s is None else unix_s - cell.rtd_unix_s
        self._law, self._wanders = law, cell.rtd_drift_sigma_ppb > 0
        self._state = SPEED_OF_LIGHT_M_S * np.array([cell.rtd_s, cell.rtd_drift_ppb * PPB])
        drift_sigma_m_s = cell.rtd_drift_sigma_ppb * PPB * SPEED_OF_LIGHT_M_S + _DISCIPLINED_M_S
        self._covariance = np.diag([_KNOWN_EARLIES * law.early_m, drift_sigma_m_s]) ** 2
        self._time_s = time_s - self._wanders * float(np.clip(age_s, -_LONGEST_AGE_S, _LONGEST_AGE_S))
        self._misses: deque[tuple[float, float]] = deque(maxlen=_FAR_FRAMES)  # in metres, and in the map's scales
        self._frames, self._news = 0, _FRAME_NEWS
        self.moved_m: float | None = None  # in all, if it has had to start anew

    @property
    def offset_m(self) -> float:
        return float(self._state[0])

    @property
    def sigma_m(self) -> float:
        return float(np.sqrt(self._covariance[0, 0]))

    def advance(self, time_s: float) -> None:
        step_s, self._time_s = time_s - self._time_s, time_s
        move = np.array([[1, step_s], [0, 1]])
        self._state, self._covariance = move @ self._state, move @ self._covariance @ move.T
        self._covariance += self._wanders * _WANDER * np.diag([abs(step_s) ** 3 / 3, abs(step_s)])

    def learn(self, slopes: Real, curvatures: Real, weights: Real) -> Real:
        """From each particle's log likelihood of the offset. Returns each one's step beyond the mean, taken here."""
        variance_m2, gains = self._covariance[0, 0], self._covariance[0] / self._covariance[0, 0]
        steps_m = variance_m2 * slopes / (1 + variance_m2 * curvatures)
        taken = 1 - 1 / (1 + variance_m2 * (weights @ curvatures))
        self._state = self._state + gains * (weights @ steps_m)
        self._covariance = self._covariance - taken * np.outer(gains, self._covariance[0])
        return np.asarray(steps_m - weights @ steps_m)

    def widen(self, variance_m2: float) -> None:
        self._covariance[0, 0] += variance_m2

    def has_slipped(self, miss_m: float, scales: float, news: float, others_fit: bool) -> bool:
        """Takes a miss from the map. If it has long been far out on one side, the clock starts anew."""
        self._news += news
        if self._news < _FRAME_NEWS:  # at a stop, a blocked path is just as far out frame after frame
            return False
        self._news = 0.0
        self._misses.append((miss_m, scales))
        self._frames += 1
        sizes = [size for _, size in self._misses if np.isfinite(size)]
        enough = len(sizes) == _FAR_FRAMES or self._frames == len(sizes) >= _FIRST_FAR_FRAMES
        if not (others_fit and enough and (min(sizes) > _FAR_SCALES or max(sizes) < -_FAR_SCALES)):
            return False
        self._restart(statistics.median(miss for miss, _ in list(self._misses)[-_JUMP_FRAMES:]))
        return True

    def has_jumped(self, miss_m: float, period_m: float | None) -> bool:
        """Takes a miss that no place explains. One alone may be noise, but a few alike start the clock anew."""
        self._misses.append((miss_m, np.nan))
        steps_m = [wrap(miss - miss_m, period_m) for miss, size in list(self._misses)[-_JUMP_FRAMES:] if np.isnan(size)]
        if len(steps_m) < _JUMP_FRAMES or max(map(abs, steps_m)) > _SAME_JUMP_M:
            return False
        self._restart(miss_m + statistics.median(steps_m))
        return True

    def _restart(self, step_m: float) -> None:
        self._state, self._wanders = self._state + np.array([step_m, 0]), True
        self._covariance = np.diag([_NEW_LATES * self._law.late_m, _NEW_DRIFT_M_S]) ** 2
        self.moved_m = (self.moved_m or 0.0) + step_m
        self._misses.clear()
