"""Correlation profiles of a frame, for people to look at."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from receiver.support.arrays import Complex, Real
from receiver.support.spectra import phasors, power
from receiver.timing.arrival import wrap
from receiver.timing.joint import JointResult
from receiver.timing.path_search import thresholds
from receiver.timing.snapshots import Correlation

_POINTS = 161
_FINEST_STEP_S = 30e-9  # so that even a wide band shows a few microseconds
_GROUPS_EITHER_SIDE = 1


@dataclass(frozen=True, slots=True)
class DelayProfile:
    """Powers over the noise at `offsets_s` from the first path, or from the highest peak if there is none."""

    code: int
    heard: bool
    offsets_s: Real
    before: Real
    after: Real
    threshold: float
    paths: list[tuple[float, float]]  # offset in s, power


def delay_profiles(correlation: Correlation, result: JointResult, lead_points: int) -> Iterator[DelayProfile]:
    toas_s = {heard.code: heard.toa_s for heard in result.heard}
    for plain, fit, groups in zip(correlation.plain(), result.fits, result.groups, strict=True):
        near = slice(max(groups.middle - _GROUPS_EITHER_SIDE, 0), groups.middle + _GROUPS_EITHER_SIDE + 1)
        kept, tap_s = fit.problem.rows.shape[1] // plain.antennas, plain.passband.tap_s
        step_s = min(max(tap_s / 4, _FINEST_STEP_S), plain.reach_s / (_POINTS - lead_points))
        shown_s = (np.arange(_POINTS) - lead_points) * step_s
        received = groups.rows(plain.without_drift(result.drift).values, near, kept)
        floor = fit.noise * plain.antennas * int(np.minimum(groups.counts[near], kept).sum())
        mean = fit.noise * fit.problem.row_count
        levels, energies = thresholds(fit, result.model_error).arrival / mean, fit.path_energies() / mean
        steering = phasors(np.outer(plain.frequencies_hz, shown_s))
        pulse = plain.passband.shape(plain.frequencies_hz) ** 2
        for station, code in enumerate(plain.codes):
            own = fit.paths.stations == station
            centre_s = toas_s[code] - plain.origin_s if code in toas_s else plain.thinned(20).strongest_delay_s(station)
            matched = fit.problem.templates[station].conj() * phasors(plain.frequencies_hz * centre_s)
            offsets_s = wrap(fit.paths.delays_taps[own] * tap_s - centre_s, plain.period_s)
            # The station's own paths go back in as clean pulses, without the code's sidelobes.
            pulses = pulse / pulse.sum() * phasors(np.outer(-offsets_s, plain.frequencies_hz))
            cleaned = fit.residual[near] * matched + fit.amplitudes[near][..., own] @ pulses
            before, after = (_slide(rows, steering) / floor for rows in (received * matched, cleaned))
            paths = list(zip(offsets_s.tolist(), (1 + energies[own]).tolist(), strict=True))
            yield DelayProfile(code, code in toas_s, shown_s, before, after, float(levels[station]), paths)


def _slide(rows: Complex, steering: Complex) -> Real:
    return np.asarray(power(rows.astype(np.complex64).reshape(-1, len(steering)) @ steering).sum(axis=0))
