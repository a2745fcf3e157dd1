"""First-path timing from a joint fit of every station's paths (`--method joint`)."""

from dataclasses import dataclass, replace

import numpy as np

from receiver.arrays import Complex
from receiver.arrival import wrap
from receiver.signals.pulse import CHIP_S
from receiver.timing.correlator import Correlation, FitTuning
from receiver.timing.doppler import Groups, group_snapshots, occupied_rows
from receiver.timing.path_model import Fit, Paths, Problem, refine
from receiver.timing.path_search import find_paths, in_order, stands_out, thresholds
from receiver.timing.radio import RadioModel
from receiver.timing.snapshots import SNAPSHOT_S, Snapshots, power

# After a new lock, weak paths are let in only as the radio becomes known, lest they stand in for it.
_FIRST_MODEL_ERRORS_DB = (-15.0, -21.0, -27.0, -33.0, -39.0, -46.0)
_MOVING_MODEL_ERROR_DB = -38.0  # 25 m/s smears a path this much within a group
_USEFUL_SHARE = 0.98
_SAME_PATH_CHIPS = 0.02


@dataclass(frozen=True, slots=True)
class Heard:
    """One station's first path."""

    code: int
    toa_s: float
    sigma_s: float
    snr_db: float  # of all its paths together, over the noise in the chip rate's bandwidth


@dataclass(frozen=True, slots=True)
class JointResult:
    heard: list[Heard]
    drift: float  # of the clock that the correlator used
    fits: list[Fit]  # one for each Snapshots
    groups: Groups
    model_error: float


class JointTimer:
    def __init__(self, tuning: FitTuning) -> None:
        self._tuning = tuning
        self._radio = RadioModel()
        self._most_rows: int | None = None

    def measure(self, correlation: Correlation) -> JointResult:
        snapshots, tuning = correlation.cancelled, self._tuning
        groups = group_snapshots(snapshots[0].times_s, snapshots[0].weights, tuning.group_s)
        model_error = 10 ** (tuning.model_error_db / 10)
        if len(groups.counts) > 1:
            model_error = max(model_error, 10 ** (_MOVING_MODEL_ERROR_DB / 10))
        if correlation.new_lock:
            self._radio, self._most_rows = RadioModel(), None
        fits = self._fit_middle(snapshots, groups, model_error, correlation.new_lock)
        drift, useful_rows = self._radio.drift, [_useful_rows(fit) for fit in fits]
        if len(groups.counts) > 1:
            model_error += self._radio.doubt
            fits = [
                self._fit_whole(*part, groups, model_error) for part in zip(snapshots, fits, useful_rows, strict=True)
            ]
            rates = [rate for fit in fits for rate in fit.paths.rates_chips_s[np.unique(fit.paths.stations)]]
            drift += float(np.median(rates)) * CHIP_S if rates else 0.0
        self._radio.next_frame()
        heard = [item for pair in zip(snapshots, fits, strict=True) for item in self._first_paths(*pair, model_error)]
        # While everyone is heard, the next frame need look little wider in Doppler than this one needed.
        everyone = len(heard) == sum(len(item.codes) for item in snapshots)
        self._most_rows = max(useful_rows) + 3 if everyone and len(groups.counts) > 1 else None
        return JointResult(heard, drift, fits, groups, model_error)

    def _problem(self, snapshots: Snapshots, rows: Complex, groups: Groups, chosen: slice) -> Problem:
        templates = snapshots.templates * self._radio.response(snapshots.frequencies_hz)
        templates /= np.linalg.norm(templates, axis=1, keepdims=True)
        row_count = int(np.minimum(groups.counts[chosen], rows.shape[1]).sum())
        return Problem(
            rows.astype(complex),
            row_count,
            groups.times_s[chosen],
            snapshots.bins,
            snapshots.period_s / CHIP_S,
            templates,
        )

    def _middle_problems(self, snapshots: list[Snapshots], groups: Groups) -> list[Problem]:
        chosen = slice(groups.middle, groups.middle + 1)
        count = int(groups.counts[groups.middle])
        members = groups.members[groups.middle]
        alone = replace(groups, members=np.broadcast_to(np.arange(len(members)), groups.members.shape))
        parts = [item.part(members) for item in snapshots]
        rows = [alone.rows(part.without_drift(self._radio.drift).values, chosen, count) for part in parts]
        count = min(occupied_rows([item[0] for item in rows]), self._most_rows or count)
        return [self._problem(part, item[:, :count], groups, chosen) for part, item in zip(parts, rows, strict=True)]

    def _fit_middle(self, snapshots: list[Snapshots], groups: Groups, model_error: float, new_lock: bool) -> list[Fit]:
        """Finds the paths in one group, where they stand still, and learns the radio from them."""
        first = [10 ** (level_db / 10) for level_db in _FIRST_MODEL_ERRORS_DB if new_lock]
        fits: list[Fit] = []
        for level in [*(level for level in first if level > model_error), model_error]:
            problems = self._middle_problems(snapshots, groups)
            fits = [find_paths(problem, Paths.none(len(problem.templates)), level) for problem in problems]
            for _ in range(4):
                if self._radio.learn(fits, groups.time_operator, level) < level / 4:
                    break
                problems = self._middle_problems(snapshots, groups)
                fits = [refine(Fit(problem, fit.paths), 6) for problem, fit in zip(problems, fits, strict=True)]
        return fits

    def _fit_whole(self, snapshots: Snapshots, middle: Fit, row_count: int, groups: Groups, model_error: float) -> Fit:
        rows = groups.rows(snapshots.without_drift(self._radio.drift).values, count=row_count)
        return find_paths(self._problem(snapshots, rows, groups, slice(None)), middle.paths, model_error)

    def _first_paths(self, snapshots: Snapshots, fit: Fit, model_error: float) -> list[Heard]:
        if not len(fit.paths.stations):
            return []
        energies, totals = fit.path_energies(), fit.station_energies()
        covariance, levels = fit.delay_covariance(), thresholds(fit, model_error)
        heard = []
        for station in np.unique(fit.paths.stations):
            if not stands_out(fit, station, totals[station], levels):
                continue
            order, behind = in_order(fit, station, energies)
            believed = energies[order] >= min(totals[station], energies[order].max()) * 10 ** (
                self._tuning.weakest_first_path_db / 10
            )
            first = int(np.argmax(believed))
            same = believed & (np.abs(behind - behind[first]) < _SAME_PATH_CHIPS)
            shares = energies[order[same]] / energies[order[same]].sum()
            delay_chips = wrap(fit.paths.delays_chips[order[0]] + shares @ behind[same], fit.problem.period_chips)
            variance = shares @ covariance[np.ix_(order[same], order[same])] @ shares
            sigma_s = float(np.sqrt(variance * CHIP_S**2 + self._tuning.sigma_floor_s**2))
            chips = len(snapshots.values) * SNAPSHOT_S / CHIP_S
            snr_db = 10 * float(np.log10(totals[station] / fit.noise / chips))
            heard.append(
                Heard(snapshots.codes[station], snapshots.origin_s + float(delay_chips) * CHIP_S, sigma_s, snr_db)
            )
        return heard


def _useful_rows(fit: Fit) -> int:
    """Enough Doppler rows for nearly all of every station's energy; a strong one's tail reaches far beyond."""
    rows = fit.problem.rows.shape[1]
    needed = rows if not len(fit.paths.stations) else min(rows, 3)
    for station in np.unique(fit.paths.stations):
        own = fit.paths.stations == station
        energies = np.cumsum(power(fit.amplitudes[0][:, own] @ fit.centred[own]).sum(axis=1))
        needed = max(needed, int(np.searchsorted(energies, _USEFUL_SHARE * energies[-1])) + 2)
    return min(needed, rows)
