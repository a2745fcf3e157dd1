"""First-path timing from a joint fit of every station's paths (`--method joint`)."""

import math
from dataclasses import dataclass

import numpy as np

from receiver.support.arrays import Complex
from receiver.support.spectra import power
from receiver.timing.arrival import wrap
from receiver.timing.doppler import FEWEST_ROWS, Groups, group_snapshots, occupied_rows, rows_with_paths
from receiver.timing.early_tone import tone_rows
from receiver.timing.first_path import FirstPaths
from receiver.timing.path_model import RIDGE, Fit, Paths, Problem, refine
from receiver.timing.path_search import MAX_PATHS_EACH, find_paths, stands_out, thresholds
from receiver.timing.radio import RadioModel
from receiver.timing.snapshots import SNAPSHOT_S, Correlation, FitTuning, Snapshots

# After a new lock, weak paths are let in only as the radio becomes known, lest they stand in for it.
_FIRST_MODEL_ERRORS_DB = (-15.0, -21.0, -27.0, -33.0, -39.0, -46.0)
_MOVING_MODEL_ERROR_DB = -38.0  # 25 m/s smears a path this much within a group
_USEFUL_SHARE = 0.98  # of a station's energy; leaving out the rest costs 0.1 dB
_SPARE_ROWS = 3  # so that the Doppler band can widen from one frame to the next
_SURE_TEACHER = 2.0  # times the threshold for an arrival
_FIRM_RIDGE = 1e-4  # ten times more begins to push apart true paths a fifth of a tap from each other
_TEACHERS = 8  # weaker stations add little to what is known of the radio
_TRUE_LOCK_CELLS = 3  # heard in one frame, after which the filter outlasts any new lock
_LEARNING_STEPS = 4


@dataclass(frozen=True, slots=True)
class Heard:
    """One station's first path."""

    code: int
    toa_s: float
    sigma_s: float
    snr_db: float  # of all its paths together, over the noise in the passband
    own_sigma_s: float | None = None  # see Observable
    false_sigma_s: float = 0.0
    paths: tuple[
        tuple[float, float], ...
    ] = ()  # each one's delay after toa_s, and its level in dB against the strongest


@dataclass(frozen=True, slots=True)
class JointResult:
    heard: list[Heard]
    drift: float  # of the clock that the correlator used
    fits: list[Fit]  # one for each Snapshots
    groups: list[Groups]  # likewise
    model_error: float


class JointTimer:
    def __init__(self, tuning: FitTuning) -> None:
        self._tuning = tuning
        self._radio = RadioModel()
        self._knows_filter = False
        self._most_rows: int | None = None

    def measure(self, correlation: Correlation) -> JointResult:
        snapshots, tuning = correlation.cancelled, self._tuning
        groups = _grouped(snapshots, tuning.group_s)
        long = any(len(item.counts) > 1 for item in groups)
        model_error = 10 ** (max(tuning.model_error_db, _MOVING_MODEL_ERROR_DB if long else -np.inf) / 10)
        if correlation.new_lock:
            self._radio, self._most_rows = self._radio if self._knows_filter else RadioModel(), None
            self._radio.forget_clock()
        fits = self._fit_middle(snapshots, groups, model_error, correlation.new_lock)
        drift, useful_rows = self._radio.drift, [_useful_rows(fit) for fit in fits]
        if long:
            model_error += self._radio.doubt
            parts = zip(snapshots, fits, useful_rows, groups, strict=True)
            fits = [self._fit_whole(*part, model_error) for part in parts]
            drift += _common_rate(fits)
        self._radio.next_frame()
        heard = [
            item for part in zip(snapshots, fits, groups, strict=True) for item in self._first_paths(*part, model_error)
        ]
        self._knows_filter |= len(heard) >= _TRUE_LOCK_CELLS
        # While everyone is heard, the next frame need look little wider in Doppler than this one needed.
        everyone = len(heard) == sum(len(item.codes) for item in snapshots)
        self._most_rows = max(useful_rows) + _SPARE_ROWS if everyone and long else None
        return JointResult(heard, drift, fits, groups, model_error)

    def _problem(self, snapshots: Snapshots, rows: Complex, groups: Groups, chosen: slice) -> Problem:
        passband = snapshots.passband
        templates = np.ascontiguousarray(snapshots.templates) * self._radio.response(snapshots.frequencies_hz, passband)
        templates /= np.linalg.norm(templates, axis=1, keepdims=True)
        return Problem(
            np.ascontiguousarray(rows, complex),
            int(np.minimum(groups.counts[chosen] * snapshots.antennas, rows.shape[1]).sum()),
            groups.times_s[chosen],
            snapshots.bins,
            snapshots.period_s / passband.tap_s,
            templates,
            passband,
            snapshots.antennas,
            snapshots.reach_s / passband.tap_s,
            _FIRM_RIDGE if self._tuning.own_filters else RIDGE,
        )

    def _middle_rows(self, snapshots: Snapshots, groups: Groups) -> Complex:
        """(Doppler rows, antennas x lines) of the middle group."""
        return groups.middle_rows(snapshots.part(groups.middle_members).without_drift(self._radio.drift).values)

    def _row_counts(self, snapshots: list[Snapshots], groups: list[Groups]) -> tuple[list[int], list[int]]:
        """How many Doppler rows each needs, and their order from the strongest.

        The mobile's speed sets the band, so a station too weak to show its own takes that of the strongest.
        """
        rows = [self._middle_rows(*pair) for pair in zip(snapshots, groups, strict=True)]
        counts = [
            occupied_rows(own) if len(item.codes) > 1 else rows_with_paths(own, item)
            for item, own in zip(snapshots, rows, strict=True)
        ]
        strengths = [
            power(own[:count]).mean() / (power(own[len(own) // 2 :]).mean() + 1e-35) * count - count
            for own, count in zip(rows, counts, strict=True)
        ]
        order = np.argsort(strengths)[::-1].tolist()
        least = max(counts[at] for at in order[:2])
        return [
            min(max(count, least), self._most_rows or len(own), len(own))
            for count, own in zip(counts, rows, strict=True)
        ], order

    def _fit_middle(
        self, snapshots: list[Snapshots], groups: list[Groups], model_error: float, new_lock: bool
    ) -> list[Fit]:
        """Finds the paths in one group, where they stand still, and learns the radio from the strongest stations."""
        counts, order = self._row_counts(snapshots, groups)
        teachers = order[:_TEACHERS]

        def problem(at: int) -> Problem:
            rows = self._middle_rows(snapshots[at], groups[at])[: counts[at]]
            return self._problem(
                snapshots[at], rows.reshape(1, -1, len(snapshots[at].bins)), groups[at], groups[at].centre
            )

        def searched(at: int, level: float, most_each: int = MAX_PATHS_EACH) -> Fit:
            return find_paths(problem(at), Paths.none(len(snapshots[at].codes)), level, most_each)

        stages = [(10 ** (level_db / 10), MAX_PATHS_EACH) for level_db in _FIRST_MODEL_ERRORS_DB if new_lock]
        if new_lock and self._tuning.own_filters and not self._knows_filter:
            # A narrow filter looks like two paths in every station, so it has the first chance to explain them.
            stages.insert(0, (stages[0][0], 1))

        def learnt(stages: list[tuple[float, int]]) -> list[Fit]:
            for level, most_each in [*stages, (model_error, MAX_PATHS_EACH)]:
                fits = [searched(at, level, most_each) for at in teachers]
                for _ in range(_LEARNING_STEPS):
                    sure = [
                        (fit, groups[at].time_operator)
                        for at, fit in zip(teachers, fits, strict=True)
                        if at == teachers[0] or _is_sure(fit, level)
                    ]
                    if self._radio.learn(sure, level) < level / 4:
                        break
                    fits = [refine(Fit(problem(at), fit.paths), 6) for at, fit in zip(teachers, fits, strict=True)]
            return fits

        fits = learnt([stage for stage in stages if stage[0] > model_error])
        if new_lock and not self._tuning.own_filters and not self._knows_filter:
            # Echoes that do not fade may have been taken for the filter, which they would then go on confirming.
            staged, self._radio = self._radio, self._radio.with_flat_filter()
            if _explain_better(plain := learnt([]), fits, model_error):
                fits = plain
            else:
                self._radio = staged
        found = dict(zip(teachers, fits, strict=True))
        return [found.get(at) or searched(at, model_error) for at in range(len(snapshots))]

    def _fit_whole(self, snapshots: Snapshots, middle: Fit, row_count: int, groups: Groups, model_error: float) -> Fit:
        rows = groups.rows(snapshots.without_drift(self._radio.drift).values, slice(None), row_count)
        return find_paths(self._problem(snapshots, rows, groups, slice(None)), middle.paths, model_error)

    def _first_paths(self, snapshots: Snapshots, fit: Fit, groups: Groups, model_error: float) -> list[Heard]:
        if not len(fit.paths.stations):
            return []
        totals, tap_s = fit.station_energies(), snapshots.passband.tap_s
        levels = thresholds(fit, model_error)
        count, tones = fit.problem.rows.shape[1] // snapshots.antennas, np.empty((0, 0), complex)
        if self._tuning.own_filters and not fit.moving:  # over a long frame a ray does not keep to one tone
            tones = tone_rows(groups, snapshots.times_s, snapshots.weights, count)
        firsts = FirstPaths(fit, levels, self._tuning, tones)
        heard = []
        for station in np.unique(fit.paths.stations):
            if not stands_out(fit, station, totals[station], levels):
                continue
            first = firsts.of(station)
            sigma_s, own_s = (
                math.hypot(taps * tap_s, self._tuning.sigma_floor_s)
                for taps in (first.sigma_taps, first.own_sigma_taps)
            )
            taps_heard = len(snapshots.values) * SNAPSHOT_S / tap_s
            snr_db = 10 * float(np.log10(totals[station] / fit.noise / taps_heard))
            heard.append(
                Heard(
                    snapshots.codes[station],
                    snapshots.origin_s + first.delay_taps * tap_s,
                    sigma_s,
                    snr_db,
                    own_s,
                    first.false_sigma_taps * tap_s,
                    _paths_after(fit, station, first.delay_taps),
                )
            )
        return heard


def _paths_after(fit: Fit, station: int, first_taps: float) -> tuple[tuple[float, float], ...]:
    """Rounded to 0.1 ns and 0.1 dB, which is finer than they are known and keeps a file of them small."""
    own = fit.paths.stations == station
    delays_s = wrap(fit.paths.delays_taps[own] - first_taps, fit.problem.period_taps) * fit.problem.passband.tap_s
    levels_db = 10 * np.log10(np.maximum(fit.path_energies()[own], 1e-300))
    return tuple(sorted(zip(delays_s.round(10).tolist(), (levels_db - levels_db.max()).round(1).tolist(), strict=True)))


def _grouped(snapshots: list[Snapshots], group_s: float) -> list[Groups]:
    """Cells that were correlated together share their groups."""
    keys = [(item.times_s.tobytes(), item.weights.tobytes()) for item in snapshots]
    distinct = dict(zip(keys, snapshots, strict=True))
    groups = {key: group_snapshots(item.times_s, item.weights, group_s) for key, item in distinct.items()}
    return [groups[key] for key in keys]


def _is_sure(fit: Fit, model_error: float) -> bool:
    """Paths fitted to noise would teach the filter to favour that noise, and so bring more such paths."""
    return bool(np.any(fit.unique_energies() > _SURE_TEACHER * thresholds(fit, model_error).arrival.min()))


def _explain_better(ones: list[Fit], others: list[Fit], model_error: float) -> bool:
    """Each path is charged the energy that it needed to be let in."""
    gain = 0.0
    for one, other in zip(ones, others, strict=True):
        charge = min(float(thresholds(fit, model_error).echo.mean()) for fit in (one, other))
        gain += other.cost - one.cost + charge * (len(other.paths.stations) - len(one.paths.stations))
    return gain > 0


def _common_rate(fits: list[Fit]) -> float:
    """The median of the stations' delay rates, in seconds a second: what is left of the clock's error."""
    rates = [
        rate * fit.problem.passband.tap_s
        for fit in fits
        if fit.moving
        for rate in fit.paths.rates_taps_s[np.unique(fit.paths.stations)]
    ]
    return float(np.median(rates)) if rates else 0.0


def _useful_rows(fit: Fit) -> int:
    """Enough Doppler rows for nearly all of every station's energy; a strong one's tail reaches far beyond."""
    rows = fit.problem.rows.shape[1] // fit.problem.antennas
    needed = rows if not len(fit.paths.stations) else min(rows, FEWEST_ROWS)
    for station in np.unique(fit.paths.stations):
        own = fit.paths.stations == station
        energies = np.cumsum(power(fit.amplitudes[0][:, own] @ fit.centred[own]).reshape(rows, -1).sum(axis=1))
        needed = max(needed, int(np.searchsorted(energies, _USEFUL_SHARE * energies[-1])) + 2)
    return min(needed, rows)
