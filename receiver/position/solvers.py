"""The Taylor-series solver, Chan's closed form, and the search for every position that fits."""

import numpy as np

from receiver.position.geometry import Geometry
from receiver.support.arrays import Real

MAX_DOP = 100.0
_ITERATIONS = 40
_SETTLED_M = 1e-4
_RUNAWAY_EXTENTS = 100.0


def taylor(geometry: Geometry, start_m: Real) -> Real | None:
    """The paper's equations 6 to 8, with the sign of A corrected. None if the iteration runs away.

    Each step is quartered until it helps, since the plain iteration can circle a mast for ever.
    """
    xy_m, cost = start_m, geometry.cost(start_m)
    centre_m = geometry.masts_m[:, :2].mean(axis=0)
    for _ in range(_ITERATIONS):
        residuals_m, design = geometry.residuals(geometry.state_at(xy_m))
        whitened = design / geometry.sigmas_m[:, None], residuals_m / geometry.sigmas_m
        step_m = np.linalg.lstsq(*whitened, rcond=1e-9)[0][:2]
        step_m *= min(1.0, geometry.extent_m / max(float(np.hypot(*step_m)), 1e-12))
        while np.hypot(*step_m) > _SETTLED_M and (new_cost := geometry.cost(xy_m + step_m)) >= cost:
            step_m /= 4
        if np.hypot(*step_m) <= _SETTLED_M:
            return xy_m
        xy_m, cost, gain = xy_m + step_m, new_cost, cost - new_cost
        if np.hypot(*(xy_m - centre_m)) > _RUNAWAY_EXTENTS * geometry.extent_m:
            return None
        if gain < 1e-6 * cost:
            return xy_m
    return None


def chan(geometry: Geometry) -> list[Real]:
    """Chan and Ho's closed form (1994): the position is linear in the first range, which solves a quadratic.

    Returns each root that has a positive range. Stations in a line give none.
    """
    masts_m = geometry.masts_m - [*geometry.masts_m[0, :2], geometry.height_m]
    differences_m = (geometry.pseudoranges_m - geometry.pseudoranges_m[0])[1:]
    squares_m2 = np.sum(masts_m**2, axis=1)
    weights = 1 / geometry.sigmas_m[1:, None]
    sides = np.stack([(squares_m2[1:] - squares_m2[0] - differences_m**2) / 2, -differences_m], axis=1)
    solution, _, rank, _ = np.linalg.lstsq(masts_m[1:, :2] * weights, sides * weights, rcond=1e-9)
    if rank < 2:
        return []
    base_m, slope = solution.T
    roots_m = np.roots([slope @ slope - 1, 2 * base_m @ slope, base_m @ base_m + masts_m[0, 2] ** 2])
    # Noise can push a double root off the real axis, or a root on the mast below zero.
    ranges_m = {float(root.real) for root in roots_m if root.real > -3 * geometry.sigmas_m.max()}
    return [geometry.masts_m[0, :2] + base_m + slope * range_m for range_m in sorted(ranges_m)]


def _mirrored(geometry: Geometry, xy_m: Real) -> list[Real]:
    """Starts on both sides of the stations' line, if they nearly form one."""
    centre_m = geometry.masts_m[:, :2].mean(axis=0)
    _, spreads_m, axes = np.linalg.svd(geometry.masts_m[:, :2] - centre_m, full_matrices=False)
    if spreads_m[1] > 0.2 * spreads_m[0]:
        return []
    across_m = float((xy_m - centre_m) @ axes[1])
    return [xy_m + (side * max(abs(across_m), 0.05 * geometry.extent_m) - across_m) * axes[1] for side in (1, -1)]


def local_minima(geometry: Geometry, first_start_m: Real | None = None) -> list[Real]:
    """The distinct least-squares positions reached from the given start and from Chan's roots, best first."""
    starts_m = sorted(chan(geometry), key=geometry.cost)
    if len(geometry.masts_m) > 3:
        starts_m = [start for start in starts_m if geometry.cost(start) < 100 * (geometry.cost(starts_m[0]) + 10)]
    starts_m = ([] if first_start_m is None else [first_start_m]) + starts_m
    found = [xy_m for start in starts_m if (xy_m := taylor(geometry, start)) is not None]
    centre_m = geometry.masts_m[:, :2].mean(axis=0)
    more_m = _mirrored(geometry, found[0] if found else centre_m)
    if not found or min(map(geometry.cost, found)) > 100 * len(geometry.masts_m):
        more_m.append(centre_m)
    found += [xy_m for start in more_m if (xy_m := taylor(geometry, start)) is not None]
    distinct: list[Real] = []
    for xy_m in sorted(found, key=lambda xy_m: round(geometry.cost(xy_m), 2)):
        # Two points are one minimum unless a ridge lies between them.
        if all(geometry.cost((xy_m + other) / 2) > geometry.cost(xy_m) + 1 for other in distinct):
            distinct.append(xy_m)
    return distinct
