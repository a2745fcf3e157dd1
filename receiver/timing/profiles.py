"""Correlation profiles of a frame, for people to look at."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from receiver.arrays import Complex, Real
from receiver.arrival import wrap
from receiver.signals.pulse import CHIP_S
from receiver.timing.correlator import Correlation
from receiver.timing.joint import JointResult
from receiver.timing.path_search import thresholds
from receiver.timing.snapshots import phasors, power

OFFSETS_S = np.arange(-48, 113) * CHIP_S / 4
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
        lines, kept = len(plain.bins), fit.problem.rows.shape[1]
        received = groups.rows(plain.without_drift(result.drift).values, near, kept).reshape(-1, lines)
        floor = fit.noise * int(np.minimum(groups.counts[near], kept).sum())
        mean = fit.noise * fit.problem.row_count
        levels, energies = thresholds(fit, result.model_error).arrival / mean, fit.path_energies() / mean
        steering = phasors(np.outer(plain.frequencies_hz, OFFSETS_S))
        for station, code in enumerate(plain.codes):
            own = fit.paths.stations == station
            alone = (fit.residual[near] + fit.amplitudes[near][..., own] @ fit.basis[near][:, own]).reshape(
                -1, lines
            )
            if code in toas_s:
                centre_s = toas_s[code] - plain.origin_s
            else:
                centre_s = (
                    float(np.argmax(power(plain.thinned(20).responses(station, 256)).sum(axis=0)))
                    / 256
                    * plain.period_s
                )
            matched = fit.problem.templates[station].conj() * phasors(plain.frequencies_hz * centre_s)
            before, after = (_slide(rows, matched, steering) / floor for rows in (received, alone))
            offsets_s = wrap(fit.paths.delays_chips[own] * CHIP_S - centre_s, plain.period_s)
            paths = list(zip(offsets_s.tolist(), (1 + energies[own]).tolist(), strict=True))
            yield DelayProfile(code, code in toas_s, before, after, float(levels[station]), paths)


def _slide(rows: Complex, matched: Complex, steering: Complex) -> Real:
    return np.asarray(power((rows * matched).astype(np.complex64) @ steering).sum(axis=0))
