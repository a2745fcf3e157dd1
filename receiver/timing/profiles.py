"""Correlation profiles of a frame, for people to look at."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from receiver.arrays import Complex, Real
from receiver.arrival import wrap
from receiver.messages import PROFILE_LEAD_POINTS
from receiver.signals.pulse import CHIP_S, pulse_spectrum
from receiver.timing.correlator import Correlation
from receiver.timing.joint import JointResult
from receiver.timing.path_search import thresholds
from receiver.timing.snapshots import phasors, power

OFFSETS_S = (np.arange(161) - PROFILE_LEAD_POINTS) * CHIP_S / 4
_GROUPS_EITHER_SIDE = 1


@dataclass(frozen=True, slots=True)
class DelayProfile:
    """Powers over the noise at OFFSETS_S from the first path, or from the highest peak if there is none."""

    code: int
    heard: bool
    before: Real
    after: Real
    threshold: float
    paths: list[tuple[float, float]]  # offset in s, power


def delay_profiles(correlation: Correlation, result: JointResult) -> Iterator[DelayProfile]:
    groups = result.groups
    near = slice(max(groups.middle - _GROUPS_EITHER_SIDE, 0), groups.middle + _GROUPS_EITHER_SIDE + 1)
    toas_s = {heard.code: heard.toa_s for heard in result.heard}
    for plain, fit in zip(correlation.plain(), result.fits, strict=True):
        kept = fit.problem.rows.shape[1]
        received = groups.rows(plain.without_drift(result.drift).values, near, kept)
        floor = fit.noise * int(np.minimum(groups.counts[near], kept).sum())
        mean = fit.noise * fit.problem.row_count
        levels, energies = thresholds(fit, result.model_error).arrival / mean, fit.path_energies() / mean
        steering = phasors(np.outer(plain.frequencies_hz, OFFSETS_S))
        pulse = pulse_spectrum(plain.frequencies_hz) ** 2
        for station, code in enumerate(plain.codes):
            own = fit.paths.stations == station
            if code in toas_s:
                centre_s = toas_s[code] - plain.origin_s
            else:
                centre_s = (
                    float(np.argmax(power(plain.thinned(20).responses(station, 256)).sum(axis=0)))
                    / 256
                    * plain.period_s
                )
            matched = fit.problem.templates[station].conj() * phasors(plain.frequencies_hz * centre_s)
            offsets_s = wrap(fit.paths.delays_chips[own] * CHIP_S - centre_s, plain.period_s)
            # The station's own paths go back in as clean pulses, without the code's sidelobes.
            pulses = pulse / pulse.sum() * phasors(np.outer(-offsets_s, plain.frequencies_hz))
            cleaned = fit.residual[near] * matched + fit.amplitudes[near][..., own] @ pulses
            before, after = (_slide(rows, steering) / floor for rows in (received * matched, cleaned))
            paths = list(zip(offsets_s.tolist(), (1 + energies[own]).tolist(), strict=True))
            yield DelayProfile(code, code in toas_s, before, after, float(levels[station]), paths)


def _slide(rows: Complex, steering: Complex) -> Real:
    return np.asarray(power(rows.astype(np.complex64).reshape(-1, len(steering)) @ steering).sum(axis=0))
