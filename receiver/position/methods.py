"""From a ranging problem to a fix, by the paper's method and by the default."""

from dataclasses import dataclass, replace

import numpy as np

from receiver.position.error_model import ErrorLearner, ErrorModel
from receiver.position.fix import Fix, NoFixError
from receiver.position.geometry import Geometry
from receiver.position.plausibility import CONTRADICTION, beats_chance
from receiver.position.robust import Posterior, weigh_guesses
from receiver.position.solvers import MAX_DOP, local_minima
from receiver.support.arrays import Real

_AMBIGUOUS_LOG_ODDS = 5.0  # a second place must be 150 times less likely, or there is no fix
_EXACT_COST = 9.0  # three sigmas: three arrivals either fit a place or have none
_DISTINCT_SIGMAS = 2.0
_NO_SOLUTION = "the solver diverged: no position fits these time differences"


@dataclass(frozen=True, slots=True)
class Solved:
    fix: Fix
    residuals_m: Real
    notes: list[str | None]  # why each station was not used


def _usable(geometry: Geometry, minima: list[Real]) -> list[Real]:
    good = [xy_m for xy_m in minima if geometry.dop(xy_m) <= MAX_DOP]
    if minima and not good:
        raise NoFixError(
            f"poor geometry: the stations lie in a line, or the mobile is far outside them (DOP over {MAX_DOP:g})"
        )
    if not good:
        raise NoFixError(_NO_SOLUTION)
    return good


def _ambiguous(first_m: Real, second_m: Real) -> NoFixError:
    places = " and ".join(f"({x_m:.0f}, {y_m:.0f})" for x_m, y_m in (first_m, second_m))
    return NoFixError(f"ambiguous: both {places} fit; it takes another station, off the line of these, to choose")


def solve_plainly(geometry: Geometry, used_count: int) -> Solved:
    """Taylor iteration over the first stations, from the serving one, with Chan's roots as a cross-check."""
    used = geometry.only(np.arange(min(used_count, len(geometry.masts_m))))
    # The paper starts exactly on the mast, where its matrix divides by zero.
    start_m = used.masts_m[0, :2] + 1e-3 * (used.masts_m[:, :2].mean(axis=0) - used.masts_m[0, :2])
    minima = [xy_m for xy_m in local_minima(used, start_m) if len(used.masts_m) > 3 or used.cost(xy_m) < _EXACT_COST]
    xy_m, *others = _usable(used, minima)
    if others and used.cost(others[0]) < used.cost(xy_m) + 2 * _AMBIGUOUS_LOG_ODDS:
        raise _ambiguous(xy_m, others[0])
    covariance_m2 = used.covariance_m2(xy_m, used.sigmas_m)
    fix = Fix(xy_m, covariance_m2, used.dop(xy_m))
    notes = [
        None if at < used_count else f"not among the {used_count} strongest" for at in range(len(geometry.masts_m))
    ]
    return Solved(fix, geometry.misses_m(used.state_at(xy_m)), notes)


def _posteriors(geometry: Geometry, model: ErrorModel) -> list[Posterior]:
    count = len(geometry.masts_m)
    # Equal weights for the start: a blocked path can state a small sigma and still be far out.
    sigma_m = float(np.median(geometry.sigmas_m)) * model.sigma_scale
    even = replace(geometry, sigmas_m=np.full(count, sigma_m))
    minima = local_minima(even)
    if count == 3 and minima and even.cost(minima[0]) > 100:
        raise NoFixError(_NO_SOLUTION)
    if count > 3 and (not minima or even.cost(minima[0]) * sigma_m**2 > (geometry.extent_m / 10) ** 2):
        minima = [geometry.masts_m[:, :2].mean(axis=0), *minima]  # a wild arrival has dragged the start away
    return sorted(
        (weigh_guesses(geometry, xy_m, model) for xy_m in _usable(geometry, minima)),
        key=lambda item: -item.log_evidence,
    )


def solve_robustly(geometry: Geometry, learner: ErrorLearner) -> Solved:
    best, *others = _posteriors(geometry, learner.model)
    for other in others:
        apart_m = other.xy_m - best.xy_m
        distinct = (
            len(best.wild) == 3
            or apart_m @ np.linalg.solve(best.covariance_m2 + other.covariance_m2, apart_m) > _DISTINCT_SIGMAS**2
        )
        if distinct and other.log_evidence > best.log_evidence - _AMBIGUOUS_LOG_ODDS:
            raise _ambiguous(best.xy_m, other.xy_m)
    believed = np.flatnonzero(best.wild < 0.5)
    # Any three arrivals fit some position, so one may be thrown out only if four others agree.
    if best.wild.sum() > 0.7 and len(best.wild) - best.wild.sum() < max(3.5, len(best.wild) / 2):
        raise NoFixError(CONTRADICTION)
    if len(best.wild) > 3 and not beats_chance(geometry, best.log_evidence):
        raise NoFixError(CONTRADICTION)
    _usable(geometry.only(believed), [best.xy_m])
    learner.learn(best.evidence)
    clear = np.flatnonzero(best.clear >= 0.5)
    # Without three clear paths, the late ones are what the fix rests on.
    used = clear if len(clear) >= 3 and geometry.only(clear).dop(best.xy_m) <= MAX_DOP else believed
    notes = [
        None if at in used else "late: blocked path" if at in believed and best.residuals_m[at] > 0 else "outlier"
        for at in range(len(best.wild))
    ]
    fix = Fix(best.xy_m, best.covariance_m2, geometry.only(used).dop(best.xy_m))
    return Solved(fix, best.residuals_m, notes)


def fit_error_model(geometries: list[Geometry]) -> ErrorModel:
    """The likeliest of a grid of models, for frames of four or more arrivals that state no sigma (it is then 1 m)."""
    solved = [(item, minima[0]) for item in geometries if (minima := local_minima(item))]
    if not solved:
        return ErrorModel(0.05, 80.0, 10.0)
    spreads_m = [np.sqrt(item.cost(xy_m) / (len(item.masts_m) - 3)) for item, xy_m in solved]
    spread_m = max(float(np.percentile(spreads_m, 80)), 0.02)
    # With one spare station, a late path and plain noise cannot be told apart.
    spare = np.median([len(item.masts_m) - 3 for item, _ in solved])
    models = [ErrorModel(0.02, 5 * spread_m, 0.8 * spread_m)]
    steps = range(1, 9) if spare > 1 else ()
    models += [ErrorModel(0.4, 1.5 * spread_m, spread_m / 2.2**step, (0.3, 0.6, 0.1)) for step in steps]
    return max(models, key=lambda model: sum(weigh_guesses(item, xy_m, model).log_evidence for item, xy_m in solved))
