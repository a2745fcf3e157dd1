"""Least squares for given paths: amplitudes are solved for, delays are refined (variable projection).

Delays are in chips here, which keeps the matrices well scaled.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from receiver.arrays import Complex, Integers, Mask, Real
from receiver.constants import SPEED_OF_LIGHT_M_S
from receiver.signals.pulse import CHIP_RATE_HZ
from receiver.timing.snapshots import line_phasors, power

_RATE_PRIOR_CHIPS_S = 60.0 / SPEED_OF_LIGHT_M_S * CHIP_RATE_HZ  # 60 m/s
_DELAY_PRIOR_CHIPS = 3.0
_LONGEST_STEP_CHIPS = 0.4
_RIDGE = 1e-7  # keeps two paths at one delay from making the fit singular


@dataclass(frozen=True)
class Problem:
    rows: Complex  # (groups, rows, lines)
    row_count: int  # without padding
    group_times_s: Real
    bins: Integers
    period_chips: float
    templates: Complex  # (stations, lines), each of unit energy

    @cached_property
    def line_shares(self) -> Real:
        """The pilots' power in each line, smoothed over the codes' own ripple."""
        shares = np.convolve(power(self.templates).mean(axis=0), np.ones(7), "same")
        return np.asarray(shares / shares.sum())

    @cached_property
    def slopes(self) -> Complex:
        """A line's derivative by delay, over the line."""
        return np.asarray(-2j * np.pi * self.bins / self.period_chips)


@dataclass(frozen=True, slots=True)
class Paths:
    stations: Integers
    delays_chips: Real
    rates_chips_s: Real  # one for each station: all its paths move together

    @classmethod
    def none(cls, station_count: int) -> "Paths":
        return cls(np.empty(0, int), np.empty(0), np.zeros(station_count))

    def only(self, keep: Mask) -> "Paths":
        return Paths(self.stations[keep], self.delays_chips[keep], self.rates_chips_s)

    def plus(self, stations: Integers, delays_chips: Real) -> "Paths":
        return Paths(np.append(self.stations, stations), np.append(self.delays_chips, delays_chips), self.rates_chips_s)


class Fit:
    """The best amplitudes for some paths, and what is left over."""

    def __init__(self, problem: Problem, paths: Paths) -> None:
        self.problem, self.paths = problem, paths
        count = len(paths.stations)
        self.moving = len(problem.group_times_s) > 1
        self.centred = problem.templates[paths.stations] * np.exp(np.outer(paths.delays_chips, problem.slopes))
        self.basis: Complex = self.centred[None]  # (groups, paths, lines)
        if self.moving:
            self.basis = self.centred * self.motion()[:, paths.stations]
        self._adjoint = self.basis.conj().swapaxes(1, 2)
        self.inverse = np.linalg.inv(self.basis @ self._adjoint + _RIDGE * np.eye(count))
        self.amplitudes = problem.rows @ self._adjoint @ self.inverse  # (groups, rows, paths)
        self.residual = problem.rows - self.amplitudes @ self.basis
        parts = self.residual.reshape(-1, len(problem.bins)).view(float)
        by_line = np.einsum("ij,ij->j", parts, parts).reshape(-1, 2).sum(axis=1)
        self.cost = float(by_line.sum())
        # The floor across delays, as the pilots see it: a filter may have thinned the noise at the band's edges.
        shares = problem.line_shares
        left = max(1 - count * float(shares @ shares), 0.2)
        self.noise = max(float(by_line @ shares), 1e-300) / (problem.row_count * left)
        self._normal: tuple[Real, Real] | None = None

    def motion(self) -> Complex:
        """(groups, stations, lines): how each station's lines have turned by each group's time."""
        moved_chips = np.outer(self.problem.group_times_s, self.paths.rates_chips_s)
        return line_phasors(-moved_chips / self.problem.period_chips, self.problem.bins)

    def path_energies(self) -> Real:
        return np.asarray(power(self.amplitudes).sum(axis=(0, 1)))

    def unique_energies(self) -> Real:
        """How much the cost would rise without each path."""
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
            derivative = self.basis * self.problem.slopes
            adjoint = derivative.conj().swapaxes(1, 2)
            across = self.basis @ adjoint
            outside = derivative @ adjoint - across.conj().swapaxes(1, 2) @ self.inverse @ across
            matrices = (outside * (self.amplitudes.swapaxes(1, 2) @ self.amplitudes.conj())).real
            vectors = ((self.residual @ adjoint) * self.amplitudes.conj()).real.sum(axis=1)
            count = len(self.paths.stations)
            matrix, vector = matrices[0], vectors[0]
            priors = np.full(count, _DELAY_PRIOR_CHIPS)
            if self.moving:
                rates = self.paths.rates_chips_s
                owners = np.eye(len(rates))[self.paths.stations]
                moves = np.concatenate(
                    [
                        np.broadcast_to(np.eye(count), matrices.shape),
                        self.problem.group_times_s[:, None, None] * owners,
                    ],
                    axis=2,
                )
                matrix = (moves.swapaxes(1, 2) @ matrices @ moves).sum(axis=0)
                vector = np.einsum("gpq,gp->q", moves, vectors)
                vector[count:] -= (
                    (rates - np.median(rates[self.paths.stations])) * self.noise / 2 / _RATE_PRIOR_CHIPS_S**2
                )
                priors = np.append(priors, np.full(len(rates), _RATE_PRIOR_CHIPS_S))
            self._normal = (matrix + np.diag(self.noise / 2 / priors**2), vector)
        return self._normal

    def delay_covariance(self) -> Real:
        """Noise in the amplitudes looks like signal to the normal equations, so each path is marked down for it."""
        count = len(self.paths.stations)
        real_shares = np.clip(1 - self.noise * self.problem.row_count / self.unique_energies(), 0.1, 1)
        covariance = np.linalg.inv(self.normal_equations()[0])[:count, :count] * self.noise / 2
        return np.asarray(covariance / np.outer(real_shares, real_shares) ** 0.75)


def refine(fit: Fit, iterations: int, share: float = 0.0) -> Fit:
    """Levenberg-Marquardt, until a step promises less than the noise in one value, or that share of the cost."""
    damping, count = 0.0, len(fit.paths.stations)
    for _ in range(iterations if count else 0):
        matrix, vector = fit.normal_equations()
        step = np.linalg.solve(matrix + damping * np.diag(np.diag(matrix)), vector)
        if step @ vector < max(fit.noise / 2, share * fit.cost):
            break
        step = np.clip(step, -_LONGEST_STEP_CHIPS, _LONGEST_STEP_CHIPS)
        rates = fit.paths.rates_chips_s + (step[count:] if fit.moving else 0.0)
        trial = Fit(fit.problem, Paths(fit.paths.stations, fit.paths.delays_chips + step[:count], rates))
        if trial.cost < fit.cost:
            fit, damping = trial, damping / 10
        else:
            damping = max(10 * damping, 0.03)
    return fit
