"""Whether any position at all explains a frame's arrivals."""

import math

import numpy as np
from scipy import special

from receiver.position.geometry import Geometry
from receiver.position.solvers import local_minima
from receiver.support.constants import SPEED_OF_LIGHT_M_S
from receiver.timing.arrival import wrap

_SPAN_SHARE, _SPAN_SIGMAS, _LONGEST_ECHO_M = 1.5, 5.0, 3000.0
_UNITS = {"milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9, "metres": 1 / SPEED_OF_LIGHT_M_S}
_LEAST_LOG_ODDS = -4.0  # four stations in a room reach -3 with good arrivals; random ones at five or more seldom do
_CLOSE_CHANCE = 1e-3
_WORST_SPREAD = 0.25  # of the network's extent. The measured sets have under 0.1
CONTRADICTION = "the arrivals contradict each other: check the stations' positions and RTDs"


def _possible_share(geometry: Geometry, scale: float, slack_m: float) -> float:
    """Of the pairs: a time difference cannot much exceed the flight time between its two masts."""
    spans_m = np.linalg.norm(geometry.masts_m[:, None] - geometry.masts_m, axis=2)
    differences_m = np.abs(wrap(np.subtract.outer(geometry.pseudoranges_m, geometry.pseudoranges_m), geometry.period_m))
    return float(np.mean((differences_m * scale <= _SPAN_SHARE * spans_m + slack_m)[np.triu_indices(len(spans_m), 1)]))


def check_spans(geometry: Geometry) -> str | None:
    """Why not, if most time differences are impossible."""
    slack_m = _SPAN_SIGMAS * float(geometry.sigmas_m.max()) + min(_LONGEST_ECHO_M, 3 * geometry.extent_m)
    if _possible_share(geometry, 1.0, slack_m) >= 1 / 3:
        return None
    cause = "check the stations' positions and RTDs"
    for unit, scale in _UNITS.items() if geometry.period_m is None else ():
        if (
            _possible_share(geometry, scale, 0.0) > 0.9
            and np.ptp(geometry.pseudoranges_m) * scale > geometry.extent_m / 30
        ):
            cause = f"the times seem to be in {unit}, and toa_s is in seconds"
    apart_km = np.ptp(wrap(geometry.pseudoranges_m, geometry.period_m)) / 1e3
    return (
        f"the arrivals contradict each other: they differ by {apart_km:.3g} km of flight, "
        f"among stations that span {geometry.extent_m / 1e3:.3g} km; {cause}"
    )


def nonsense_in(geometries: list[Geometry]) -> str | None:
    """For measurements that state no error, whose size would otherwise be taken to be as large as their misfit."""
    spreads = [
        math.sqrt(item.cost(minima[0]) / (len(item.masts_m) - 3)) * float(np.median(item.sigmas_m)) / item.extent_m
        if (minima := local_minima(item))
        else math.inf
        for item in geometries
    ]
    return CONTRADICTION if spreads and np.percentile(spreads, 25, method="lower") > _WORST_SPREAD else None


def fits_closely(geometry: Geometry) -> bool:
    """By chi-squared, with no allowance for a blocked path."""
    limit = 2 * float(special.gammainccinv((len(geometry.masts_m) - 3) / 2, _CLOSE_CHANCE))
    return any(geometry.cost(xy_m) < limit for xy_m in local_minima(geometry)[:1])


def beats_chance(geometry: Geometry, log_evidence: float) -> bool:
    """Against arrivals that fall anywhere across the network, whose evidence is (2 extent)^-(stations - 3)."""
    return log_evidence + (len(geometry.masts_m) - 3) * math.log(2 * geometry.extent_m) > _LEAST_LOG_ODDS
