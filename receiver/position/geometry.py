"""One frame's ranging problem, in metres."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from receiver.support.arrays import Integers, Real
from receiver.timing.arrival import wrap

_ON_MAST_M = 0.01  # on the mast itself a range has no direction, so it gets no gradient


@dataclass(frozen=True)
class Geometry:
    """pseudorange = range + an offset common to all stations.

    Solving for that offset is the same as using time differences with their full covariance,
    shared reference included, and makes the choice of reference immaterial.
    """

    masts_m: Real  # (stations, 3)
    pseudoranges_m: Real
    sigmas_m: Real
    height_m: float = 0.0
    curvature_per_m: float = 0.0  # of the ground, when the stations are on the globe
    period_m: float | None = None

    @cached_property
    def extent_m(self) -> float:
        return max(float(np.linalg.norm(np.ptp(self.masts_m[:, :2], axis=0))), 1e-3)

    def only(self, chosen: Integers) -> "Geometry":
        return replace(
            self,
            masts_m=self.masts_m[chosen],
            pseudoranges_m=self.pseudoranges_m[chosen],
            sigmas_m=self.sigmas_m[chosen],
        )

    def ranges(self, xy_m: Real) -> tuple[Real, Real]:
        """Ranges (..., stations) from points (..., 2), and their gradients (..., stations, 2)."""
        flat = xy_m[..., None, :] - self.masts_m[:, :2]
        up = self._up(xy_m)
        ranges_m = np.sqrt(flat[..., 0] ** 2 + flat[..., 1] ** 2 + (up**2 + _ON_MAST_M**2))
        return ranges_m, flat * ((ranges_m > 5 * _ON_MAST_M) / ranges_m)[..., None]

    def distances(self, xy_m: Real, least_m: float = 0.0) -> Real:
        """The ranges alone. Each station's lie together, so that NumPy's inner loops run over the many points."""
        east, north = (np.subtract(xy_m[..., axis, None], self.masts_m[:, axis], order="F") for axis in (0, 1))
        return np.asarray(np.sqrt(np.add(east**2 + north**2, self._up(xy_m) ** 2 + least_m**2, order="F")))

    def _up(self, xy_m: Real) -> Real:
        up = self.height_m - self.masts_m[:, 2]
        return up - self.curvature_per_m / 2 * np.sum(xy_m**2, axis=-1, keepdims=True) if self.curvature_per_m else up

    def residuals(self, states_m: Real) -> tuple[Real, Real]:
        """Measured less predicted for states (..., x y offset), and the design matrix (..., stations, 3)."""
        ranges_m, gradients = self.ranges(states_m[..., :2])
        design = np.concatenate([gradients, np.ones((*ranges_m.shape, 1))], axis=-1)
        return wrap(self.pseudoranges_m - ranges_m - states_m[..., 2:], self.period_m), design

    def misses_m(self, states_m: Real) -> Real:
        """The residuals alone."""
        return wrap(
            self.pseudoranges_m - self.distances(states_m[..., :2], _ON_MAST_M) - states_m[..., 2:], self.period_m
        )

    def excesses_m(self, xy_m: Real) -> Real:
        """Pseudoranges less the ranges from that point, unwrapped together."""
        excess_m = self.pseudoranges_m - self.distances(xy_m, _ON_MAST_M)
        return np.asarray(excess_m[0] + wrap(excess_m - excess_m[0], self.period_m))

    def state_at(self, xy_m: Real) -> Real:
        """With the offset that fits that point best."""
        return np.array([*xy_m, self._offset_m(self.excesses_m(xy_m))])

    def _offset_m(self, excesses_m: Real) -> float:
        weights = self.sigmas_m**-2.0
        return float(weights @ excesses_m / weights.sum())

    def cost(self, xy_m: Real) -> float:
        excesses_m = self.excesses_m(xy_m)
        return float(self.sigmas_m**-2.0 @ wrap(excesses_m - self._offset_m(excesses_m), self.period_m) ** 2)

    def covariance_m2(self, xy_m: Real, sigmas_m: Real) -> Real:
        design = self.residuals(np.append(xy_m, 0.0))[1] / sigmas_m[:, None]
        information = design.T @ design
        return np.asarray(np.linalg.inv(information + 1e-13 * np.trace(information) * np.eye(3))[:2, :2])

    def dop(self, xy_m: Real) -> float:
        """Horizontal dilution of precision: position error over ranging error."""
        return float(np.sqrt(np.trace(self.covariance_m2(xy_m, np.ones(len(self.masts_m))))))
