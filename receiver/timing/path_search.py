"""Finding the paths: add the strongest that is left, refine all the delays together, and repeat."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.linalg import lapack

from receiver.support.arrays import Integers, Real, Samples
from receiver.support.spectra import column_energies, delay_powers, phasors, power
from receiver.timing.arrival import wrap
from receiver.timing.detection import effective_dof, threshold_over_mean
from receiver.timing.path_model import RIDGE, Fit, Paths, Problem, refine

# Chances that noise alone gives one station, in one frame, ...
_FALSE_ECHO = 0.03  # ... a path too many. It costs little, and a missed echo biases the first path.
_FALSE_SPLIT = 1e-3  # ... a first path just ahead of a true one
_FALSE_ARRIVAL = 1e-6  # ... a first path anywhere else
AHEAD_TAPS = 8.0  # in which a street's weak early paths are looked for
NEAR_TAPS = 1.5  # what "just ahead" means: within the true path's main lobe and first sidelobe
_NEAR_DELAYS = 4  # independent delays in that span, either side
# Unless a reason is given, the numbers below were tuned on the simulated scenarios.
MAX_PATHS_EACH, _EARLY_PATHS = 10, 4
_MAX_SHARE_OF_LINES = 0.7  # the rest are left to measure the noise
_MOST_NEW_PATHS = 8  # in a round
GRID_PER_TAP = 2.4  # delays tried; the worst loses 0.6 dB
_LEAST_NEW_SHARE = 0.01  # of a new path outside the fitted ones' span, so that none is put on top of another
_KEEP_SHARE = 0.9  # a path stays while it explains this much of what let it in, or it would come and go
_UNEQUAL_ROWS = 0.6  # the share of their degrees of freedom that very unequal rows have in the far tail
_ROUND_RANGE = 0.03  # weaker peaks wait a round, since they may be the strongest one's cross-talk
_CROSS_TALK = 10 ** (-25 / 10)  # of one station's model error, as another station sees it
_BEYOND_DOUBT = 30.0  # times the threshold; no ghost is this strong
_TWIN_TAPS, _TWIN_DOUBT = 0.6, 6.0  # paths this close, explaining under this many thresholds, may be one
_MOST_TWINS = 4  # pairs tried
_ORDER_POWER = 0.25  # of a path's energy, as its weight: one 25 dB down may then lead by a fifth of the period
_ROUNDS = 24
_MATRIX_BEATS_FFT = 20  # products that cost as much as one point of an FFT
_ROUGHLY = 1e-3  # of the cost: well under what a new path must explain, so not worth a step between rounds


@dataclass(frozen=True, slots=True)
class Thresholds:
    """The energy that a path must explain, for each station."""

    echo: Real
    split: Real
    arrival: Real


def thresholds(fit: Fit, model_error: float) -> Thresholds:
    """What noise passes with each chance, by the gamma law, plus what the model's error may leave."""
    lines = len(fit.problem.bins)
    mean, dof = fit.noise * fit.problem.row_count, fit.residual_dof
    energies = fit.station_energies()
    floor = model_error * (energies + _CROSS_TALK * energies.sum())
    chances = (_FALSE_ECHO / lines, _FALSE_SPLIT / _NEAR_DELAYS, _FALSE_ARRIVAL / lines)
    echo, split, arrival = (mean * threshold_over_mean(dof, chance) + floor for chance in chances)
    return Thresholds(echo, np.maximum(split, _KEEP_SHARE * echo), arrival)


def find_paths(problem: Problem, start: Paths, model_error: float, most_each: int = MAX_PATHS_EACH) -> Fit:
    """`model_error` is the share of a station's energy below which a path is not believed."""
    fit = refine(Fit(problem, start), 8)
    for _ in range(_ROUNDS):
        stations, delays_taps = _candidates(fit, thresholds(fit, model_error).echo, most_each)
        if not len(stations):
            break
        fit = refine(Fit(problem, fit.paths.plus(stations, delays_taps)), 8, _ROUGHLY)
    return _tidy(refine(fit, 12), model_error)


def _matched_energies(fit: Fit, stations: Integers, size: int, sought: Integers) -> Real:
    """(stations, size): sum over groups and rows of |residual . conj(path)|^2, for a path at each delay sought."""
    problem = fit.problem
    matched = (problem.templates * fit.motion).conj().astype(np.complex64)
    energies = np.zeros((len(problem.templates), size))
    few = len(sought) * len(problem.bins) < _MATRIX_BEATS_FFT * size
    steering = _steering(problem.bins.tobytes(), size, sought.tobytes()) if few else None
    for station in stations:
        lines = (fit.coarse_residual * matched[:, station, None]).reshape(-1, len(problem.bins))
        found = (
            delay_powers(lines, problem.bins, size)[sought] if steering is None else column_energies(lines @ steering)
        )
        energies[station, sought] = found
    return energies


@lru_cache(maxsize=8)
def _steering(bins: bytes, size: int, sought: bytes) -> Samples:
    return phasors(np.outer(np.frombuffer(bins, np.int64) / size, np.frombuffer(sought, np.int64)))


def new_shares(fit: Fit, size: int) -> Real:
    """(stations, size): the share of a new path that the fitted ones do not span, which alone can explain anything.

    It is exact for the station's own paths. Each other station's path takes one part in the number of lines.
    """
    problem, paths = fit.problem, fit.paths
    count, owners = len(paths.stations), np.eye(len(problem.templates))[:, paths.stations]
    if not count:
        return np.ones((len(owners), size))
    root = lapack.zpotrf(fit.overlaps + RIDGE * np.eye(count), lower=True)[0]
    orthonormal = lapack.ztrtri(root, lower=True)[0] @ fit.centred
    matched = (orthonormal * problem.templates[paths.stations].conj()).astype(np.complex64)
    outside = 1 - owners @ delay_powers(matched[:, None], problem.bins, size)
    others = count - owners.sum(axis=1, keepdims=True)
    return np.asarray(np.maximum(outside, _LEAST_NEW_SHARE) * (1 - others / len(problem.bins)))


def new_path_gains(fit: Fit, stations: Integers) -> tuple[Real, Real]:
    """Delays across the period, and for each station (stations, delays) what one more path there would explain."""
    problem = fit.problem
    size = fft.next_fast_len(round(GRID_PER_TAP * problem.period_taps))
    delays_taps = np.arange(size) * (problem.period_taps / size)
    sought = np.flatnonzero(np.abs(wrap(delays_taps, problem.period_taps)) <= problem.reach_taps)
    return delays_taps, _matched_energies(fit, stations, size, sought) / new_shares(fit, size)


def _candidates(fit: Fit, levels: Real, most_each: int) -> tuple[Integers, Real]:
    """For each station, the delay at which one more path would explain the most, if that is enough.

    A street has more echoes than are worth fitting, but a station that has its fill may still gain an earlier path.
    """
    problem, counts = fit.problem, np.bincount(fit.paths.stations, minlength=len(levels))
    delays_taps, gains = new_path_gains(fit, np.flatnonzero(counts < most_each + _EARLY_PATHS * (most_each > 1)))
    for station in np.flatnonzero(counts >= most_each):
        first_taps = fit.paths.delays_taps[in_order(fit, int(station), fit.path_energies())[0][0]]
        gains[station] *= wrap(delays_taps - first_taps, problem.period_taps) < NEAR_TAPS
    best = gains.max(axis=1)
    chosen = np.flatnonzero(best > levels)
    room = max(int(_MAX_SHARE_OF_LINES * len(problem.bins)) - len(fit.paths.stations), 0)
    chosen = chosen[np.argsort(-best[chosen])][:room]
    if len(chosen):
        clear = (best[chosen] >= _ROUND_RANGE * best[chosen[0]]) | (best[chosen] > 2 * levels[chosen])
        chosen = chosen[clear][:_MOST_NEW_PATHS]
    return chosen, delays_taps[gains[chosen].argmax(axis=1)]


def in_order(fit: Fit, station: int, energies: Real) -> tuple[Integers, Real]:
    """A station's paths from first to last, and their delays behind the first.

    Delays are circular, so the first path is the one that the others follow most closely.
    """
    own = np.flatnonzero(fit.paths.stations == station)
    delays = fit.paths.delays_taps[own]
    behind = (delays - delays[:, None]) % fit.problem.period_taps
    behind = behind[np.argmin(behind @ energies[own] ** _ORDER_POWER)]
    order = np.argsort(behind)
    return own[order], behind[order]


def stands_out(fit: Fit, station: int, total: float, levels: Thresholds) -> bool:
    """Whether a station is on the air, rather than fitted to noise or to another signal's cross-talk.

    Ghost paths come in crowds, add up, and lower the floor for each other. So each path after the
    strongest counts only by its excess, against a floor with the other doubtful paths left in it.
    """
    energies, own = fit.path_energies(), fit.paths.stations == station
    evidence = total - np.minimum(np.sort(energies[own])[:-1], levels.echo[station]).sum()
    if not levels.arrival[station] <= evidence < _BEYOND_DOUBT * levels.arrival[station]:
        return bool(evidence >= levels.arrival[station])
    doubtful = ~own & (energies < 2 * levels.arrival[station])
    rows = fit.residual + fit.amplitudes[..., doubtful] @ fit.basis[:, doubtful]
    lines, dof = len(fit.problem.bins), effective_dof(rows)
    mean = float(power(rows).sum(axis=(0, 1)) @ fit.problem.line_shares) / (1 - np.count_nonzero(~doubtful) / lines)
    # Unequal rows have a longer tail than equal ones with the same spread. The factor is 1 for equal rows.
    dof *= _UNEQUAL_ROWS + (1 - _UNEQUAL_ROWS) * dof / fit.problem.row_count
    return bool(evidence > mean * threshold_over_mean(dof, _FALSE_ARRIVAL / lines))


def _tidy(fit: Fit, model_error: float) -> Fit:
    """Drops paths that the finished fit can do without, and first paths that may be noise."""
    for _ in range(len(fit.paths.stations)):
        levels = thresholds(fit, model_error)
        unique, energies = fit.unique_energies(), fit.path_energies()
        keep = np.ones(len(unique), bool)
        for station in np.unique(fit.paths.stations):
            order, behind = in_order(fit, station, energies)
            needed = np.full(len(order), _KEEP_SHARE * levels.echo[station])
            needed[0] = (levels.split if len(order) > 1 and behind[1] < NEAR_TAPS else levels.arrival)[station]
            weakest = np.argmin(unique[order] / needed)
            keep[order[weakest]] = unique[order[weakest]] >= needed[weakest]
        if not keep.all():
            fit = refine(Fit(fit.problem, fit.paths.only(keep)), 8)
        elif (merged := _merge_twins(fit, levels)) is not None:
            fit = merged
        else:
            break
    return fit


def _merge_twins(fit: Fit, levels: Thresholds) -> Fit | None:
    """Two paths either side of one true path each look needed, until the other may move."""
    if len(fit.paths.stations) < 2:
        return None
    paths, unique = fit.paths, fit.unique_energies()
    apart = wrap(paths.delays_taps - paths.delays_taps[:, None], fit.problem.period_taps)
    # A path that explains far more than the threshold is no twin, however its neighbour moves.
    doubt = np.minimum(unique, unique[:, None]) / levels.split[paths.stations]
    doubtful = np.triu(
        (paths.stations == paths.stations[:, None]) & (np.abs(apart) < _TWIN_TAPS) & (doubt < _TWIN_DOUBT), 1
    )
    for first, second in np.argwhere(doubtful)[np.argsort(doubt[doubtful])][:_MOST_TWINS]:
        energies = fit.path_energies()[[first, second]]
        delays = paths.delays_taps.copy()
        delays[first] += apart[first, second] * energies[1] / energies.sum()
        fewer = Paths(paths.stations, delays, paths.rates_taps_s).only(np.arange(len(delays)) != second)
        merged = refine(Fit(fit.problem, fewer), 4)
        if merged.cost - fit.cost < levels.split[paths.stations[first]]:
            return merged
    return None
