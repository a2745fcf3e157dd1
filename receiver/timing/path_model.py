"""Least squares for given paths: amplitudes are solved for, delays are refined (variable projection).

    rows = amplitudes @ basis + noise,    basis[p, k] = template[station of p, k] exp(-2 pi j bins[k] delay[p] / period)

Delays are in taps of 1 / bandwidth here, which keeps the matrices well scaled.
"""

import statistics
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from receiver.support.arrays import Complex, Integers, Mask, Real, Samples
from receiver.support.constants import SPEED_OF_LIGHT_M_S
from receiver.support.spectra import column_energies, line_phasors, power
from receiver.timing.detection import effective_dof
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
    def slopes(self) -> Complex:
        """A line's derivative by delay, over the line."""
        return np.asarray(-2j * np.pi * self.bins / self.period_taps)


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
        self.centred = problem.templates[paths.stations] * np.exp(np.outer(paths.delays_taps, problem.slopes))
        self.basis: Complex = self.centred[None]  # (groups, paths, lines)
        if self.moving:
            self.basis = self.centred * self.motion()[:, paths.stations]
        self._adjoint = self.basis.conj().swapaxes(1, 2)
        self.inverse = np.linalg.inv(self.basis @ self._adjoint + problem.ridge * np.eye(count))
        self.amplitudes = problem.rows @ self._adjoint @ self.inverse  # (groups, rows, paths)
        self.residual = self.amplitudes @ self.basis
        np.subtract(problem.rows, self.residual, out=self.residual)
        by_line = column_energies(self.residual.reshape(-1, len(problem.bins)))
        self.cost = float(by_line.sum()) + (problem.ridge - RIDGE) * float(power(self.amplitudes).sum())
        # The floor across delays, as the pilots see it: a filter may have thinned the noise at the band's edges.
        shares = problem.line_shares
        left = max(1 - count * float(shares @ shares), _LEAST_NOISE_LEFT)
        self.noise = max(float(by_line @ shares), 1e-300) / (problem.row_count * left)
        self._normal: tuple[Real, Real] | None = None

    @cached_property
    def coarse_residual(self) -> Samples:
        """In single precision, which is enough to search it."""
        return np.asarray(self.residual, np.complex64)

    @cached_property
    def residual_dof(self) -> float:
        return effective_dof(self.coarse_residual)

    def motion(self) -> Complex:
        """(groups, stations, lines): how each station's lines have turned by each group's time."""
        moved_taps = np.outer(self.problem.group_times_s, self.paths.rates_taps_s)
        return line_phasors(-moved_taps / self.problem.period_taps, self.problem.bins)

    def path_energies(self) -> Real:
        return np.asarray(power(self.amplitudes).sum(axis=(0, 1)))

    def unique_energies(self) -> Real:
        """How much the cost would rise without each path: sum over rows of |a[p]|^2 / (B B')^-1[p, p]."""
        return np.asarray((power(self.amplitudes).sum(axis=1) / np.einsum("gpp->gp", self.inverse).real).sum(axis=0))

    def station_energies(self) -> Real:
        """Of each station's paths together; two near paths may each be larger than their sum."""
        stations = self.paths.stations
        overlap = (self.centred @ self.centred.conj().T) * (stations[:, None] == stations)
        flat = self.amplitudes.reshape(-1, len(stations)) if len(stations) else np.empty((0, 0))
        shares = ((flat.T @ flat.conj()) * overlap).real.sum(axis=1)
        return np.bincount(stations, shares, len(self.problem.templates)).astype(float)

    def normal_equations(self) -> tuple[Real, Real]:
        """Gauss-Newton's matrix and vector for the delays, then any rates, times the noise over 2."""
        if self._normal is None:
            matrices, vectors = self._delay_equations()
            matrix, vector = self._with_rates(matrices, vectors) if self.moving else (matrices[0], vectors[0])
            priors = np.full(len(vector), self._rate_prior_taps_s)
            priors[: len(self.paths.stations)] = _DELAY_PRIOR_TAPS
            self._normal = (matrix + np.diag(self.noise / 2 / priors**2), vector)
        return self._normal

    @property
    def _rate_prior_taps_s(self) -> float:
        return _RATE_PRIOR_M_S / SPEED_OF_LIGHT_M_S * self.problem.passband.width_hz

    def _delay_equations(self) -> tuple[Real, Real]:
        """For each group, Re[(D P D') * (A^T conj A)] (paths, paths) and Re sum over rows of (R D') * conj A (paths,).

        D is the basis' derivative by delay, P projects off the basis, A is the amplitudes and R the residual.
        """
        derivative = self.basis * self.problem.slopes
        adjoint = derivative.conj().swapaxes(1, 2)
        across = self.basis @ adjoint
        outside = derivative @ adjoint - across.conj().swapaxes(1, 2) @ self.inverse @ across
        matrices = (outside * (self.amplitudes.swapaxes(1, 2) @ self.amplitudes.conj())).real
        return matrices, ((self.residual @ adjoint) * self.amplitudes.conj()).real.sum(axis=1)

    def _with_rates(self, matrices: Real, vectors: Real) -> tuple[Real, Real]:
        """Adds up the groups' equations, by delay in group g = delay + time[g] x its station's rate.

        Each rate is pulled towards the median, which is the receiver's own clock.
        """
        count, rates = len(self.paths.stations), self.paths.rates_taps_s
        times_s, owners = self.problem.group_times_s, np.eye(len(rates))[self.paths.stations]
        still, mixed, moved = np.tensordot(times_s ** np.arange(3)[:, None], matrices, 1)
        matrix = np.empty((count + len(rates),) * 2)
        matrix[:count, :count], matrix[count:, count:] = still, owners.T @ moved @ owners
        matrix[:count, count:] = mixed @ owners
        matrix[count:, :count] = matrix[:count, count:].T
        pulls = (rates - statistics.median(rates[self.paths.stations].tolist())) * self.noise / 2
        return matrix, np.append(vectors.sum(axis=0), times_s @ vectors @ owners - pulls / self._rate_prior_taps_s**2)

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
        step = np.linalg.solve(matrix + damping * np.diag(np.diag(matrix)), vector)
        if step @ vector < max(fit.noise / 2, share * fit.cost):
            break
        step = np.clip(step, -_LONGEST_STEP_TAPS, _LONGEST_STEP_TAPS)
        rates = fit.paths.rates_taps_s + (step[count:] if fit.moving else 0.0)
        trial = Fit(fit.problem, Paths(fit.paths.stations, fit.paths.delays_taps + step[:count], rates))
        if trial.cost < fit.cost:
            fit, damping = trial, damping / 10
        else:
            damping = max(10 * damping, _FIRST_DAMPING)
    return fit
