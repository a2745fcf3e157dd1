"""Least squares for given paths: amplitudes are solved for, delays are refined (variable projection).

    rows = amplitudes @ basis + noise,    basis[p, k] = template[station of p, k] exp(-2 pi j bins[k] delay[p] / period)

Delays are in taps of 1 / bandwidth here, which keeps the matrices well scaled.
"""

import statistics
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from receiver.support.arrays import Complex, Integers, Mask, Real, Samples
from receiver.support.constants import SPEED_OF_LIGHT_M_S
from receiver.support.spectra import power
from receiver.timing.detection import effective_dof
from receiver.timing.path_kernels import add_normal_equations, bases, solve_amplitudes
from receiver.timing.snapshots import Passband

_RATE_PRIOR_M_S = 60.0  # two cars passing
_DELAY_PRIOR_TAPS = 3.0  # a faint pull, which gives a path that explains nothing a finite variance
_LONGEST_STEP_TAPS = 0.4  # a path's correlation is close to a parabola for about this far
_SMOOTHED_LINES = 7  # enough to level a short code's ripple, and few beside the band's skirts
_LEAST_NOISE_LEFT = 0.2  # bounds the noise estimate's correction for fitted paths
_LEAST_REAL_SHARE = 0.1  # bounds the mark-down of a path that is nearly all noise
# Theory gives 1/2 if the amplitudes are known and 1 if they are all noise; this is midway, and checked
# by the share of simulated fixes inside their ellipses.
_MARK_DOWN_POWER = 0.75
_FIRST_DAMPING = 0.03  # after a step that failed; then raised or lowered tenfold, as Marquardt does
RIDGE = 1e-7  # keeps two paths at one delay from making the fit singular


@dataclass(frozen=True)
class Problem:
    rows: Complex  # (groups, rows, lines)
    row_count: int  # without padding
    group_times_s: Real
    bins: Integers
    period_taps: float
    templates: Complex  # (stations, lines), each of unit energy
    passband: Passband
    antennas: int  # rows for each Doppler frequency
    reach_taps: float
    # Two paths may not explain a model's error by being huge and cancelling: it is noise over an amplitude's variance.
    ridge: float = RIDGE

    @property
    def frequencies_hz(self) -> Real:
        return self.bins / self.period_taps * self.passband.width_hz

    @cached_property
    def line_shares(self) -> Real:
        """The pilots' power in each line, smoothed over the codes' own ripple."""
        shares = np.convolve(power(self.templates).mean(axis=0), np.ones(_SMOOTHED_LINES), "same")
        return np.asarray(shares / shares.sum())

    @cached_property
    def radians_per_tap(self) -> Real:
        return np.asarray(-2 * np.pi * self.bins / self.period_taps)

    @cached_property
    def slopes(self) -> Complex:
        """A line's derivative by delay, over the line."""
        return 1j * self.radians_per_tap


@dataclass(frozen=True, slots=True)
class Paths:
    stations: Integers
    delays_taps: Real
    rates_taps_s: Real  # one for each station: all its paths move together

    @classmethod
    def none(cls, station_count: int) -> "Paths":
        return cls(np.empty(0, int), np.empty(0), np.zeros(station_count))

    def only(self, keep: Mask) -> "Paths":
        return Paths(self.stations[keep], self.delays_taps[keep], self.rates_taps_s)

    def plus(self, stations: Integers, delays_taps: Real) -> "Paths":
        return Paths(np.append(self.stations, stations), np.append(self.delays_taps, delays_taps), self.rates_taps_s)


class Fit:
    """The best amplitudes for some paths, and what is left over: amplitudes = rows B' (B B')^-1, B the basis."""

    def __init__(self, problem: Problem, paths: Paths) -> None:
        self.problem, self.paths = problem, paths
        count = len(paths.stations)
        self.moving = len(problem.group_times_s) > 1
        # (paths, lines); (groups, stations, lines): how each station's lines have turned; (groups, paths, lines)
        self.centred, self.motion, self.basis = bases(
            problem.templates,
            paths.stations,
            paths.delays_taps,
            paths.rates_taps_s,
            problem.group_times_s,
            problem.bins,
            problem.period_taps,
        )
        # The amplitudes are (groups, rows, paths).
        self.inverse, self.amplitudes, self.residual, by_line, self._energies = solve_amplitudes(
            problem.rows, self.basis, problem.ridge, len(problem.templates) == 1
        )
        self.cost = float(by_line.sum() + (problem.ridge - RIDGE) * self._energies[0].sum())
        # The floor across delays, as the pilots see it: a filter may have thinned the noise at the band's edges.
        shares = problem.line_shares
        left = max(1 - count * float(shares @ shares), _LEAST_NOISE_LEFT)
        self.noise = max(float(by_line @ shares), 1e-300) / (problem.row_count * left)
        self._normal: tuple[Real, Real] | None = None
        self._station_energies: Real | None = None

    @cached_property
    def coarse_residual(self) -> Samples:
        """In single precision, which is enough to search it."""
        return np.asarray(self.residual, np.complex64)

    @cached_property
    def residual_dof(self) -> float:
        return effective_dof(self.coarse_residual)

    @cached_property
    def overlaps(self) -> Complex:
        """(paths, paths): B B' within each station, and zero between them."""
        stations = self.paths.stations
        return np.asarray((self.centred @ self.centred.conj().T) * (stations[:, None] == stations))

    def path_energies(self) -> Real:
        return np.asarray(self._energies[0])

    def unique_energies(self) -> Real:
        """How much the cost would rise without each path: sum over rows of |a[p]|^2 / (B B')^-1[p, p]."""
        return np.asarray(self._energies[1])

    def station_energies(self) -> Real:
        """Of each station's paths together; two near paths may each be larger than their sum."""
        if self._station_energies is None:
            stations = self.paths.stations
            flat = self.amplitudes.reshape(-1, len(stations)) if len(stations) else np.empty((0, 0))
            shares = ((flat.T @ flat.conj()) * self.overlaps).real.sum(axis=1)
            self._station_energies = np.bincount(stations, shares, len(self.problem.templates)).astype(float)
        return self._station_energies

    def normal_equations(self) -> tuple[Real, Real]:
        """Gauss-Newton's matrix and vector for the delays, then any rates, times the noise over 2.

        Each rate is pulled towards the median, which is the receiver's own clock.
        """
        if self._normal is None:
            problem, stations, rates = self.problem, self.paths.stations, self.paths.rates_taps_s
            count, alone = len(stations), len(rates) == 1
            size = count + len(rates) * self.moving
            self._normal = matrix, vector = np.zeros((size, size)), np.zeros(size)
            firmness = self.noise / 2 / (_RATE_PRIOR_M_S / SPEED_OF_LIGHT_M_S * problem.passband.width_hz) ** 2
            diagonal = matrix.ravel()[:: size + 1]
            diagonal[:count], diagonal[count:] = self.noise / 2 / _DELAY_PRIOR_TAPS**2, firmness
            if self.moving and not alone:
                vector[count:] = (statistics.median(rates[stations].tolist()) - rates) * firmness
            if count:
                solved = self.inverse, self.amplitudes, self.residual
                add_normal_equations(
                    self.basis, problem.radians_per_tap, *solved, stations, problem.group_times_s, alone, matrix, vector
                )
        return self._normal

    def delay_covariance(self) -> Real:
        """(paths, paths): the inverse Fisher information, over (s[p] s[q])^_MARK_DOWN_POWER.

        Noise in the amplitudes looks like signal to the normal equations. s is the share of a path's energy
        that is not noise.
        """
        count = len(self.paths.stations)
        real_shares = np.clip(1 - self.noise * self.problem.row_count / self.unique_energies(), _LEAST_REAL_SHARE, 1)
        covariance = np.linalg.inv(self.normal_equations()[0])[:count, :count] * self.noise / 2
        return np.asarray(covariance / np.outer(real_shares, real_shares) ** _MARK_DOWN_POWER)


def refine(fit: Fit, iterations: int, share: float = 0.0) -> Fit:
    """Levenberg-Marquardt, until a step promises less than the noise in one value, or that share of the cost."""
    damping, count = 0.0, len(fit.paths.stations)
    for _ in range(iterations if count else 0):
        matrix, vector = fit.normal_equations()
        step = lapack.dgesv(matrix + np.diag(damping * matrix.diagonal()) if damping else matrix, vector)[2]
        if step @ vector < max(fit.noise / 2, share * fit.cost):
            break
        step = np.minimum(np.maximum(step, -_LONGEST_STEP_TAPS), _LONGEST_STEP_TAPS)
        rates = fit.paths.rates_taps_s + (step[count:] if fit.moving else 0.0)
        trial = Fit(fit.problem, Paths(fit.paths.stations, fit.paths.delays_taps + step[:count], rates))
        if trial.cost < fit.cost:
            fit, damping = trial, damping / 10
        else:
            damping = max(10 * damping, _FIRST_DAMPING)
    return fit
