"""Noticing that the station list is off when it does not say so.

A wrong mast or RTD errs to either side, where a blocked path is only late. One frame cannot tell them apart. But as the
mobile moves, an echo's delay changes, and a list's error stays.
"""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from receiver.position.geometry import Geometry
from receiver.position.solvers import taylor
from receiver.support.arrays import Real

_FEWEST_FRAMES, _MOST_FRAMES = 5, 600
_MOVED_LATES = 0.4  # in usual delays: 32 m, over which a street seldom keeps all its delays this still
_STILL_SIGMAS, _STILL_SHARE = 1.6, 0.04  # the scatter allowed: of the noise, and of the misfit as the bearings turn
_MISFIT_SIGMAS = 2.5


class ListError:
    def __init__(self) -> None:
        self.sigma_m = 0.0  # of each station, beyond what the list states
        self._names: list[str] = []
        self._confirmed = 0  # each change of the stations heard uses up one confirmation
        self._frames: deque[tuple[Real, Real]] = deque(maxlen=_MOST_FRAMES)  # least-squares places and residuals

    def note(self, names: list[str], geometry: Geometry, timing_m: Real, fix_m: Real, late_m: float) -> None:
        """The geometry's sigmas are those stated, of which `timing_m` is the part that is new in each frame."""
        order, spare = np.argsort(names), len(names) - 3
        even = replace(geometry, sigmas_m=np.ones(len(names)))
        if spare < 2 or (xy_m := taylor(even, fix_m)) is None:
            return
        if sorted(names) != self._names:
            self._names = sorted(names)
            self._frames.clear()
            self._confirmed -= 1
            self.sigma_m *= self._confirmed > 0
        self._frames.append((xy_m, even.misses_m(even.state_at(xy_m))[order]))
        while len(self._frames) > _FEWEST_FRAMES and math.dist(self._frames[1][0], xy_m) > _MOVED_LATES * late_m:
            self._frames.popleft()
        if len(self._frames) < _FEWEST_FRAMES or math.dist(self._frames[0][0], xy_m) < _MOVED_LATES * late_m:
            return
        residuals_m = np.array([residuals_m for _, residuals_m in self._frames])
        misfit_m, scatter_m = (
            math.sqrt(np.sum(part) / spare) for part in (residuals_m.mean(axis=0) ** 2, residuals_m.var(axis=0, ddof=1))
        )
        if scatter_m > _STILL_SIGMAS * float(np.median(timing_m)) + _STILL_SHARE * misfit_m:
            self.sigma_m, self._confirmed = 0.0, 0
        elif misfit_m > _MISFIT_SIGMAS * _rms(geometry.sigmas_m):
            # So few residuals may well be small by chance, which Student's law would allow for in the same way.
            self.sigma_m = misfit_m * (1 + 1 / spare)
            self._confirmed = min(self._confirmed + 1, _FEWEST_FRAMES)


def _rms(values: Real) -> float:
    return math.sqrt(float(np.mean(values**2)))
