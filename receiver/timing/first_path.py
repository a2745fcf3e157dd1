"""Which of a station's fitted paths is the first, and how far that can be trusted.

The numbers here were chosen on the over-the-air recordings and the ray-traced cities together.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from receiver.support.arrays import Complex, Integers, Real
from receiver.support.spectra import peak_position, phasors, power
from receiver.timing.arrival import wrap
from receiver.timing.early_tone import early_tone
from receiver.timing.path_model import RIDGE, Fit
from receiver.timing.path_search import NEAR_TAPS, Thresholds, in_order
from receiver.timing.snapshots import FitTuning

_SAME_PATH_TAPS = 0.02  # two paths this close are one, split by the search
_SPLIT_TAPS = 0.6  # and this close, unless they fade apart
# A second fading process tells two paths from one, if it has this share of an echo's threshold and of the first.
_APART, _APART_SHARE = 0.7, 0.003
_FADING_SHARE = 0.1  # of the first process, in the others: a channel that plainly fades
_RINGING_TAPS, _RINGING_DB = 2.0, -21.0  # this near a stronger path, a weaker one than this is a filter's ringing
_IN_STEP = 0.85  # the correlation of two paths' gains from which they fade as one
_LONGEST_CHAIN_TAPS = 3.5
_OVER_SIDELOBES_DB = -7.0  # a flat band's are at -13 dB, and two can add
_SURE = 3.0  # times its threshold, from which a path does not come and go between frames; likewise under it
_NEAR_MISS = 1.5  # the same for the best of many tries, which noise alone brings near
_REAL = 2.0  # times its threshold, from which a path is not noise or cross-talk
_HIDDEN_TAPS = 0.025  # the sigma for echoes too close to resolve, in a channel that does not fade
_UNSEEN, _PULL = 1.15, 0.36  # for an echo of the paper's 2.5 dB less power, in a flat band
_USUAL_ECHO_S = 0.4e-6  # the paper's urban figure; much closer ones are rarer, about as the square
_CROWDED = 0.15  # the sigma for a fitted echo within a tap, over its distance


@dataclass(frozen=True, slots=True)
class FirstPath:
    delay_taps: float
    sigma_taps: float
    own_sigma_taps: float  # if it is the right path: without the doubt over paths that come and go
    false_sigma_taps: float  # the part of that doubt in which this path is noise, and so early


class FirstPaths:
    def __init__(self, fit: Fit, levels: Thresholds, tuning: FitTuning, tones: Complex) -> None:
        self._fit, self._levels, self._tuning, self._tones = fit, levels, tuning, tones
        self._energies, self._unique, self._totals = fit.path_energies(), fit.unique_energies(), fit.station_energies()
        self._covariance = fit.delay_covariance()

    def of(self, station: int) -> FirstPath:
        fit, real = self._fit, self._tuning.own_filters
        order, behind = in_order(fit, station, self._energies)
        origin_taps, margins = fit.paths.delays_taps[order[0]], self._margins(station, order, behind)
        first = int(np.argmax(margins >= 1))
        group: Integers = first + np.flatnonzero(
            (margins[first:] >= 1) & (behind[first:] - behind[first] < _SAME_PATH_TAPS)
        )
        if real:
            group = self._unresolved(station, order, behind, first)
        shares = self._energies[order[group]] / self._energies[order[group]].sum()
        late_taps = float(shares @ behind[group])
        variance = float(shares @ self._covariance[np.ix_(order[group], order[group])] @ shares)
        if real and len(group) > 1:
            late_taps, variance = self._as_one(order[group], origin_taps + behind[group])
            late_taps -= origin_taps
        delay_taps, toss, false = float(wrap(origin_taps + late_taps, fit.problem.period_taps)), 0.0, 0.0
        if real:
            variance += self._hidden(station, order, behind - late_taps, group)
            toss, false = self._toss_up(station, order, behind - late_taps, margins, group)
            if tone := early_tone(fit, self._tones, delay_taps, partial(self._least_ahead, station)):
                toss = (
                    toss * (tone.margin < 1)
                    + _toss(tone.margin, _SURE if tone.margin > 1 else _NEAR_MISS) * (delay_taps - tone.delay_taps) ** 2
                )
                if tone.margin >= 1:
                    false = _toss(tone.margin, _REAL) * (delay_taps - tone.delay_taps) ** 2
                    delay_taps, variance = tone.delay_taps, tone.variance + _HIDDEN_TAPS**2
        return FirstPath(delay_taps, *np.sqrt([variance + toss, variance, false]).tolist())

    def _least_ahead(self, station: int, ahead_taps: Real) -> Real:
        weakest_db = np.where(ahead_taps < _RINGING_TAPS, _RINGING_DB, self._tuning.weakest_first_path_db)
        return np.asarray(self._totals[station] * 10 ** (weakest_db / 10))

    def _margins(self, station: int, order: Integers, behind: Real) -> Real:
        """Each path's energy over the least that would let it be the first."""
        energies = self._energies[order]
        needed = np.full(
            len(order), min(self._totals[station], energies.max()) * 10 ** (self._tuning.weakest_first_path_db / 10)
        )
        if self._tuning.own_filters:
            near = np.abs(behind - behind[:, None]) < _RINGING_TAPS
            needed = np.maximum(
                needed, np.minimum((near * energies).max(axis=1), self._totals[station]) * 10 ** (_RINGING_DB / 10)
            )
        return np.asarray(energies / needed)

    def _fade_as_one(self, station: int, pair: Integers) -> bool:
        """Their gains rise and fall together, or the pair has no second fading process to speak of."""
        fit = self._fit
        one, other = (fit.amplitudes[..., path].reshape(-1, fit.problem.antennas) for path in pair)
        if np.linalg.norm(one.conj().T @ other) > _IN_STEP * np.linalg.norm(one) * np.linalg.norm(other):
            return True
        close = abs(wrap(float(np.diff(fit.paths.delays_taps[pair])[0]), fit.problem.period_taps)) < _SPLIT_TAPS
        processes = self._processes(pair)
        return close and bool(processes[1:2].sum() < _APART * self._levels.echo[station] + _APART_SHARE * processes[0])

    def _processes(self, paths: Integers) -> Real:
        """The energies of the independent fading processes in these paths together, strongest first."""
        fit = self._fit
        root = np.linalg.cholesky(fit.centred[paths] @ fit.centred[paths].conj().T + RIDGE * np.eye(len(paths)))
        parts = fit.amplitudes.reshape(-1, len(fit.paths.stations))[:, paths] @ root
        # Antennas go with the paths, not with time: each has a filter and a cable of its own.
        return np.asarray(np.linalg.svd(parts.reshape(-1, fit.problem.antennas * len(paths)), compute_uv=False) ** 2)

    def _unresolved(self, station: int, order: Integers, behind: Real, first: int) -> Integers:
        """The first path, and the chain of its neighbours that fade as one with it."""
        group = [first]
        for other in np.argsort(np.abs(behind - behind[first]), kind="stable").tolist():
            nearest = min(group, key=lambda member: abs(behind[member] - behind[other]))
            apart_taps = abs(behind[other] - behind[nearest])
            if other == first or apart_taps >= NEAR_TAPS or abs(behind[other] - behind[first]) > _LONGEST_CHAIN_TAPS:
                continue
            if apart_taps < _SAME_PATH_TAPS or self._fade_as_one(station, order[[nearest, other]]):
                group.append(other)
        return np.array(group)

    def _as_one(self, paths: Integers, delays_taps: Real) -> tuple[float, float]:
        """The first peak of these paths' summed response, which does not depend on how the fit split it.

        Also its Cramer-Rao variance, with the doubt over a peak that is near its threshold.
        """
        fit, problem = self._fit, self._fit.problem
        tried_taps = np.arange(delays_taps.min() - _SPLIT_TAPS, delays_taps.max() + _SPLIT_TAPS, 0.05)
        template = problem.templates[fit.paths.stations[paths[0]]]
        overlaps = (
            fit.centred[paths]
            @ (template * phasors(tried_taps[:, None] / -problem.period_taps * problem.bins)).conj().T
        )
        profile = power(fit.amplitudes.reshape(-1, len(fit.paths.stations))[:, paths] @ overlaps).sum(axis=0)
        peaks = np.flatnonzero((profile[1:-1] >= profile[:-2]) & (profile[1:-1] > profile[2:])) + 1
        if not len(peaks):
            return float(tried_taps[np.argmax(profile)]), _SPLIT_TAPS**2
        margins = profile[peaks] / (profile[peaks].max() * 10 ** (_OVER_SIDELOBES_DB / 10))
        top = int(peaks[np.argmax(margins >= 1)])
        delay_taps = float(
            np.interp(top - 1 + peak_position(profile[top - 1 : top + 2]), np.arange(len(profile)), tried_taps)
        )
        variance = fit.noise / (2 * float(profile[top]) * float(power(template) @ power(problem.slopes)))
        return delay_taps, variance + sum(_toss(margin, _NEAR_MISS) for margin in margins[peaks <= top])

    def _hidden(self, station: int, order: Integers, offsets_taps: Real, group: Integers) -> float:
        """The variance from echoes that the fit could not resolve. Offsets are from the delay chosen."""
        levels, others = self._levels, np.setdiff1d(np.arange(len(order)), group)
        processes = self._processes(order)
        # Fading averages hidden echoes out, as one over the number of independent processes in time.
        by_row = power(self._fit.amplitudes[..., order[group]].sum(axis=-1)).ravel()
        variance = _HIDDEN_TAPS**2 * float(by_row @ by_row / by_row.sum() ** 2) * self._fit.problem.antennas
        variance += self._drowned(station, float(self._energies[order[group]].max()))
        weights = self._energies[order[group]] * np.exp(-(offsets_taps[group] ** 2))
        variance += _CROWDED**2 * float(weights @ offsets_taps[group] ** 2 / weights.sum())
        steady = 1 - min(processes[1:].sum() / (levels.echo[station] + _FADING_SHARE * processes[0]), 1)
        close = others[np.abs(offsets_taps[others]) < 1]
        return variance + steady * float(np.sum((_CROWDED * offsets_taps[close]) ** 2))

    def _toss_up(
        self, station: int, order: Integers, offsets_taps: Real, margins: Real, group: Integers
    ) -> tuple[float, float]:
        """The variance if the first path went, or if one that was left out came; and that from its being false."""
        levels, others, variance, false = self._levels, np.setdiff1d(np.arange(len(order)), group), 0.0, 0.0
        later = others[(offsets_taps[others] > 0) & (margins[others] >= 1)]
        if len(later):
            threshold = (levels.split if offsets_taps[later[0]] < NEAR_TAPS else levels.arrival)[station]
            sureness = min(
                margins[group].max(), self._unique[order[group]].max() / threshold if len(group) == 1 else _SURE
            )
            variance, false = (_toss(sureness, sure) * offsets_taps[later[0]] ** 2 for sure in (_SURE, _REAL))
        earlier = others[offsets_taps[others] < 0]
        return float(variance + sum(_toss(margins[at]) * offsets_taps[at] ** 2 for at in earlier)), float(false)

    def _drowned(self, station: int, energy: float) -> float:
        """An echo d taps late goes unseen while energy d^2 is under the threshold, and then makes the path late."""
        fit = self._fit
        excess = self._levels.echo[station] - fit.noise * fit.problem.row_count
        unseen_taps = min(_UNSEEN * float(np.sqrt(excess / energy)), _SPLIT_TAPS)
        chance = min(unseen_taps * fit.problem.passband.tap_s / _USUAL_ECHO_S, 1.0) ** 2
        return chance * (_PULL * unseen_taps) ** 2


def _toss(margin: float, sure: float = _SURE) -> float:
    """p (1 - p) for a path this far over or under its threshold: a quarter on it, and nothing from `sure` times off."""
    return max(1 - abs(np.log(margin)) / np.log(sure), 0.0) ** 2 / 4
