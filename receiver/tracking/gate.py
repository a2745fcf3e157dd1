"""The paper's track: a distance gate around the last point, then interpolation, filtering and smoothing."""

from collections import deque

import numpy as np

from receiver.position.fix import Fix
from receiver.position.ranging import Ranging
from receiver.support.arrays import Real
from receiver.tracking.motion import HISTORY_FRAMES, Estimate

FIRST_GATE_M = 125.0
GATE_OVER_STEP = 2.0  # the paper's mu
GATE_FLOOR_M = 40.0  # two samples. Not in the paper, whose gate closes when the mobile stands still
# The paper names no filter or smoother. These fit a straight line to the points in a window.
_FILTER_POINTS = 10
_SMOOTHER_REACH = 15


class GateMotion:
    coast_s = 0.0

    def __init__(self, time_s: float, fix: Fix, ranging: Ranging | None) -> None:
        self.gate_m = FIRST_GATE_M
        self._fix = fix
        self._rows = deque([(time_s, *fix.xy_m, True)], maxlen=HISTORY_FRAMES + _SMOOTHER_REACH)

    @property
    def centre_m(self) -> Real:
        return self._fix.xy_m

    def advance(self, time_s: float, fix: Fix | None, ranging: Ranging | None) -> bool:
        step_m = float(np.hypot(*(fix.xy_m - self._fix.xy_m))) if fix else np.inf
        hit = step_m < self.gate_m
        self.gate_m = max(GATE_OVER_STEP * step_m, GATE_FLOOR_M) if hit else 2 * self.gate_m
        self._fix = fix if fix and hit else self._fix
        self._rows.append((time_s, *self._fix.xy_m, hit))
        return hit

    def points(self) -> Real:
        """Rows of time, x, y up to the last hit, with missed points interpolated linearly."""
        rows = np.array(self._rows)
        hits = rows[rows[:, 3] > 0]
        times_s = rows[rows[:, 0] <= hits[-1, 0], 0]
        return np.column_stack([times_s, *(np.interp(times_s, hits[:, 0], hits[:, axis]) for axis in (1, 2))])

    def estimate(self) -> Estimate:
        recent = self.points()[-_FILTER_POINTS:]
        return Estimate(_line_at(recent, recent[-1, 0]), self._fix.covariance_m2 * min(4 / len(recent), 1))

    def smoothed(self) -> Real:
        points = self.points()
        return np.array(
            [
                (
                    points[at, 0],
                    *_line_at(points[max(at - _SMOOTHER_REACH, 0) : at + _SMOOTHER_REACH + 1], points[at, 0]),
                )
                for at in range(max(len(points) - HISTORY_FRAMES, 0), len(points))
            ]
        )


def _line_at(points: Real, time_s: float) -> Real:
    mean = points.mean(axis=0)
    offsets = points - mean
    velocity = offsets[:, 0] @ offsets[:, 1:] / max(float(offsets[:, 0] @ offsets[:, 0]), 1e-12)
    return np.concatenate([mean[1:] + velocity * (time_s - mean[0]), velocity])
