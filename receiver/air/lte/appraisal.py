"""Whether a suspected cell is there, judged on its reference signals over the whole band."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from receiver.air.lte.baseband import Baseband
from receiver.air.lte.frame import FRAME_S
from receiver.air.lte.reference import ALIAS_S, REACH_S, Comb, element_noise
from receiver.air.lte.scatter import doppler_grid, independent_bins, scatter
from receiver.air.lte.scene import KnownCell, Sighted, read_combs
from receiver.support.arrays import Complex, Real
from receiver.timing.arrival import wrap
from receiver.timing.detection import threshold_over_mean

# How far apart sites' carriers may be. 33 ppb has been seen twice in FDD; TDD sites are locked together.
_FDD_SPREAD, _TDD_SPREAD = 40e-9, 2e-9
_TYPICAL_CARRIER_HZ = 1.8e9  # assumed when a recording does not say
_IN_BAND = 0.1  # of the highest Doppler bin's power
_STILL_BINS = 4  # a band no wider than this many Doppler bins is one tone
_SIDEBAND_HZ = 200.0  # TDD's pauses put copies of a tone this far either side
_DELAYS_PER_TAP = 2.4
_LEVEL_TAPS = 4.0  # an alias turns one half of the band against the other, which moves power between close paths
_WORST_TRUE_SCORE = 0.5  # under which a level is mostly noise


@dataclass(frozen=True, slots=True)
class DopplerBand:
    """Where the cells' carriers lie, with the mobile's motion."""

    low_hz: float
    high_hz: float
    fading: bool

    @classmethod
    def of(cls, cell: KnownCell, centre_hz: float | None) -> "DopplerBand":
        baseband, seen = cell.symbols.baseband, cell.seen
        spectrum = (seen.total - 3 * seen.floors[:, None]).clip(0).sum(axis=1)
        peak_hz, used_hz = (
            float(seen.dopplers_hz[np.argmax(spectrum)]),
            seen.dopplers_hz[spectrum >= _IN_BAND * spectrum.max()],
        )
        own_hz = used_hz[np.abs(used_hz - peak_hz) < 0.8 * _SIDEBAND_HZ] if baseband.form.tdd else used_hz
        if np.ptp(own_hz) * baseband.length_s > _STILL_BINS:
            return cls(float(used_hz[0]), float(used_hz[-1]), True)
        spread_hz = (_TDD_SPREAD if baseband.form.tdd else _FDD_SPREAD) * (centre_hz or _TYPICAL_CARRIER_HZ)
        return cls(peak_hz - spread_hz, peak_hz + spread_hz, False)

    def around(self, frequency_hz: float) -> "DopplerBand":
        return DopplerBand(min(self.low_hz, frequency_hz), max(self.high_hz, frequency_hz), self.fading)

    def bins(self, length_s: float) -> range:
        return range(round(self.low_hz * length_s), round(self.high_hz * length_s) + 1)


def over_threshold(ratios: Real, dof: float, chance: float) -> Real:
    """Powers over their mean, as their excess over what noise reaches with that chance. Above 1 is a cell."""
    return np.asarray((ratios - 1) / (threshold_over_mean(dof, chance) - 1))


class _Verdict(NamedTuple):
    level: float  # around the best path, which is lower at an alias even where the noise is lower too
    score: float
    delay_s: float


def _judge(
    baseband: Baseband, combs: list[Comb], left: Sequence[Complex], band: DopplerBand, chance: float
) -> _Verdict:
    """`chance` is for one PCI anywhere in the frame."""
    dopplers_hz = doppler_grid(baseband.length_s, band.low_hz, band.high_hz, 2)
    seen = scatter(combs, [element_noise(part) for part in left], dopplers_hz, _DELAYS_PER_TAP)
    ratios, ports = seen.total / seen.floors[:, None], len(combs) // 2
    chance /= baseband.grid.passband.width_hz * FRAME_S
    scores, excess = over_threshold(ratios.max(axis=0), ports, chance / len(ratios)), seen.total - seen.floors[:, None]
    if band.fading:
        dof = ports * independent_bins(combs[0].times_s, 1 / baseband.length_s, len(ratios[::2]))
        scores = np.maximum(scores, over_threshold(ratios[::2].mean(axis=0), dof, chance))
    best = int(np.argmax(scores))
    around = np.abs(seen.delays_s - seen.delays_s[best]) < _LEVEL_TAPS * baseband.grid.passband.tap_s
    near = excess[:, around].sum(axis=1)
    level = near.sum() if band.fading else near[np.argmax(excess[:, best])]
    return _Verdict(float(level), float(scores[best]), float(seen.delays_s[best]))


def appraise_known(cell: KnownCell, band: DopplerBand, chance: float) -> float:
    combs, left = cell.combs()
    return _judge(cell.symbols.baseband, combs[:4], left[:4], band.around(cell.seen.strongest_path()[1]), chance).score


def appraise(
    baseband: Baseband, sighted: Sighted, band: DopplerBand, chance: float, elsewhere: Callable[[int], Iterable[float]]
) -> Sighted | None:
    """The cell at its best timing, if it passes.

    What was sighted may be an alias or a sidelobe, so its neighbours are tried, and any timing that `elsewhere` gives.
    """

    def tried(start_s: float) -> _Verdict:
        combs = read_combs(baseband, replace(sighted, start_s=start_s))
        verdict = _judge(baseband, combs, [comb.values for comb in combs], band, chance)
        return verdict._replace(delay_s=start_s + verdict.delay_s)

    best = tried(sighted.start_s)
    if best.score < 1:
        return None
    for start_s in elsewhere(sighted.pci):
        if abs(wrap(start_s - best.delay_s, FRAME_S)) > REACH_S / 2:
            best = max(best, tried(start_s))
    for step_s in (ALIAS_S, -ALIAS_S):
        while (other := tried(best.delay_s + step_s)).level > best.level and other.score > _WORST_TRUE_SCORE:
            best = other
    return replace(sighted, start_s=best.delay_s % FRAME_S)
