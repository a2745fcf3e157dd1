"""First-path timing from a joint fit of every station's paths (`--method joint`)."""

from dataclasses import dataclass, replace

import numpy as np

from receiver.support.arrays import Complex, Real
from receiver.support.spectra import power
from receiver.timing.arrival import wrap
from receiver.timing.doppler import FEWEST_ROWS, Groups, group_snapshots, occupied_rows
from receiver.timing.path_model import Fit, Paths, Problem, refine
from receiver.timing.path_search import find_paths, in_order, stands_out, thresholds
from receiver.timing.radio import RadioModel
from receiver.timing.snapshots import SNAPSHOT_S, Correlation, FitTuning, Snapshots

# After a new lock, weak paths are let in only as the radio becomes known, lest they stand in for it.
_FIRST_MODEL_ERRORS_DB = (-15.0, -21.0, -27.0, -33.0, -39.0, -46.0)
_MOVING_MODEL_ERROR_DB = -38.0  # 25 m/s smears a path this much within a group
_USEFUL_SHARE = 0.98  # of a station's energy; leaving out the rest costs 0.1 dB
_SPARE_ROWS = 3  # so that the Doppler band can widen from one frame to the next
_SAME_PATH_TAPS = 0.02  # two paths this close are one, split by the search
_LEARNING_STEPS = 4


@dataclass(frozen=True, slots=True)
class Heard:
    """One station's first path."""

    code: int
    toa_s: float
    sigma_s: float
    snr_db: float  # of all its paths together, over the noise in the passband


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
        self._most_rows: int | None = None

    def measure(self, correlation: Correlation) -> JointResult:
        snapshots, tuning = correlation.cancelled, self._tuning
        groups = [group_snapshots(item.times_s, item.weights, tuning.group_s) for item in snapshots]
        long = any(len(item.counts) > 1 for item in groups)
        model_error = 10 ** (max(tuning.model_error_db, _MOVING_MODEL_ERROR_DB if long else -np.inf) / 10)
        if correlation.new_lock:
            self._radio, self._most_rows = RadioModel(), None
        fits = self._fit_middle(snapshots, groups, model_error, correlation.new_lock)
        drift, useful_rows = self._radio.drift, [_useful_rows(fit) for fit in fits]
        if long:
            model_error += self._radio.doubt
            parts = zip(snapshots, fits, useful_rows, groups, strict=True)
            fits = [self._fit_whole(*part, model_error) for part in parts]
            drift += _common_rate(fits)
        self._radio.next_frame()
        heard = [item for pair in zip(snapshots, fits, strict=True) for item in self._first_paths(*pair, model_error)]
        # While everyone is heard, the next frame need look little wider in Doppler than this one needed.
        everyone = len(heard) == sum(len(item.codes) for item in snapshots)
        self._most_rows = max(useful_rows) + _SPARE_ROWS if everyone and long else None
        return JointResult(heard, drift, fits, groups, model_error)

    def _problem(self, snapshots: Snapshots, rows: Complex, groups: Groups, chosen: slice) -> Problem:
        passband = snapshots.passband
        templates = snapshots.templates * self._radio.response(snapshots.frequencies_hz, passband)
        templates /= np.linalg.norm(templates, axis=1, keepdims=True)
        return Problem(
            rows.astype(complex),
            int(np.minimum(groups.counts[chosen] * snapshots.antennas, rows.shape[1]).sum()),
            groups.times_s[chosen],
            snapshots.bins,
            snapshots.period_s / passband.tap_s,
            templates,
            passband,
            snapshots.antennas,
            snapshots.reach_s / passband.tap_s,
        )

    def _middle_rows(self, snapshots: Snapshots, groups: Groups) -> Complex:
        """(Doppler rows, antennas x lines) of the middle group."""
        members, count = groups.members[groups.middle], int(groups.counts[groups.middle])
        alone = replace(groups, members=np.broadcast_to(np.arange(len(members)), groups.members.shape))
        values = snapshots.part(members).without_drift(self._radio.drift).values
        return alone.rows(values, groups.centre, count).reshape(count, -1)

    def _middle_problems(self, snapshots: list[Snapshots], groups: list[Groups]) -> list[Problem]:
        """The mobile's speed sets the Doppler band, so the widest that any station shows serves them all."""
        rows = [self._middle_rows(*pair) for pair in zip(snapshots, groups, strict=True)]
        count = max(map(occupied_rows, rows))
        count = min(count, self._most_rows or count)
        return [
            self._problem(item, own[:count].reshape(1, -1, len(item.bins)), group, group.centre)
            for item, own, group in zip(snapshots, rows, groups, strict=True)
        ]

    def _fit_middle(
        self, snapshots: list[Snapshots], groups: list[Groups], model_error: float, new_lock: bool
    ) -> list[Fit]:
        """Finds the paths in one group, where they stand still, and learns the radio from them."""
        first = [10 ** (level_db / 10) for level_db in _FIRST_MODEL_ERRORS_DB if new_lock]
        fits: list[Fit] = []
        for level in [*(level for level in first if level > model_error), model_error]:
            problems = self._middle_problems(snapshots, groups)
            fits = [find_paths(problem, Paths.none(len(problem.templates)), level) for problem in problems]
            for _ in range(_LEARNING_STEPS):
                if self._radio.learn(fits, [item.time_operator for item in groups], level) < level / 4:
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
        totals, tap_s = fit.station_energies(), snapshots.passband.tap_s
        covariance, levels = fit.delay_covariance(), thresholds(fit, model_error)
        heard = []
        for station in np.unique(fit.paths.stations):
            if not stands_out(fit, station, totals[station], levels):
                continue
            shares, delay_taps = self._first_path(fit, station, totals[station])
            sigma_s = float(np.sqrt(shares @ covariance @ shares * tap_s**2 + self._tuning.sigma_floor_s**2))
            taps_heard = len(snapshots.values) * SNAPSHOT_S / tap_s
            snr_db = 10 * float(np.log10(totals[station] / fit.noise / taps_heard))
            heard.append(Heard(snapshots.codes[station], snapshots.origin_s + delay_taps * tap_s, sigma_s, snr_db))
        return heard

    def _first_path(self, fit: Fit, station: int, total: float) -> tuple[Real, float]:
        """Each path's share (paths,) in the first that is strong enough to believe, and that one's delay."""
        energies = fit.path_energies()
        order, behind = in_order(fit, station, energies)
        weakest = min(total, energies[order].max()) * 10 ** (self._tuning.weakest_first_path_db / 10)
        believed = energies[order] >= weakest
        same = believed & (np.abs(behind - behind[np.argmax(believed)]) < _SAME_PATH_TAPS)
        shares = np.zeros(len(energies))
        shares[order[same]] = energies[order[same]] / energies[order[same]].sum()
        return shares, float(wrap(fit.paths.delays_taps[order[0]] + shares[order] @ behind, fit.problem.period_taps))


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
