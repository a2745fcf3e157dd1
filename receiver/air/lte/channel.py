"""A cell's channel at every element, by a Wiener filter whose prior is the cell's own scatter.

    H[port](t, k) = sum over r and i of time_r(t) coefficients[port, r, i] frequency_i(k)

It needs no list of paths, so it serves to subtract a cell and to decode it, however dense the echoes.
"""

from dataclasses import dataclass

import numpy as np

from receiver.air.lte.frame import SPACING_HZ
from receiver.air.lte.reference import Comb, Scatter
from receiver.support.arrays import Complex, Integers, Real, Samples
from receiver.support.spectra import phasors
from receiver.timing.detection import threshold_over_mean

_FALSE_POINT = 1e-4  # a point of the scatter let into the prior by chance costs only a little noise
_WEAKEST_MODE = 1e-5  # of the strongest; a real cell's own distortion is above this
_MOST_POINTS = 120  # on each axis, which bounds the time


@dataclass(frozen=True, slots=True)
class _Modes:
    """Functions of x: exp(2 pi j x points) @ mixing, orthonormal under the weights that they were made with."""

    points: Real
    mixing: Complex
    variances: Real

    def at(self, places: Real | Integers) -> Samples:
        return np.asarray(phasors(np.outer(places, self.points)) @ self.mixing, np.complex64)


def _modes(places: Real | Integers, weights: Real, points: Real, spectrum: Real) -> _Modes:
    """The eigenfunctions of a process of unit power with this spectrum, over these places."""
    kept = np.argsort(-spectrum)[: min(int(np.count_nonzero(spectrum)), _MOST_POINTS)]
    roots = np.sqrt(spectrum[kept] / spectrum.sum())
    features = phasors(np.outer(places, points[kept])).astype(complex) * roots
    variances, vectors = np.linalg.eigh((features.conj().T * weights) @ features)
    strong = variances > _WEAKEST_MODE * variances[-1]
    mixing = roots[:, None] * vectors[:, strong] / np.sqrt(variances[strong])
    return _Modes(points[kept], mixing.astype(np.complex64), variances[strong])


@dataclass(frozen=True, slots=True)
class Channel:
    time: _Modes
    frequency: _Modes
    coefficients: Samples  # (ports, time modes, frequency modes)

    def at(self, times_s: Real, bins: Integers) -> Samples:
        """(ports, times, bins)"""
        return np.asarray(self.time.at(times_s) @ (self.coefficients @ self.frequency.at(bins).T))

    def on(self, combs: list[Comb]) -> list[Samples]:
        across = [self.frequency.at(comb.bins).T for comb in combs[:2]]
        return [self.time.at(comb.times_s) @ (self.coefficients[comb.port] @ across[comb.half]) for comb in combs]


def estimate_channel(combs: list[Comb], noises: list[Real], seen: Scatter) -> Channel | None:
    """None if nothing stands above the floor. The noise is taken as a product of a time's and a line's."""
    ports = len(combs) // 2
    real = seen.total > seen.floors[:, None] * threshold_over_mean(ports, _FALSE_POINT)
    if not real.any():
        return None
    excess = np.maximum(seen.powers - seen.floors[:, None] / ports, 0) * real
    by_line = np.concatenate(
        [np.mean([1 / noise.mean(axis=0) for noise in noises[half:4:2]], axis=0) for half in (0, 1)]
    )
    by_time = [
        1 / (noise * by_line.reshape(2, -1)[comb.half]).mean(axis=1) for comb, noise in zip(combs, noises, strict=True)
    ]
    bins, times_s = (
        np.concatenate([comb.bins for comb in combs[:2]]),
        np.concatenate([comb.times_s for comb in combs[:2]]),
    )
    time = _modes(times_s, np.concatenate(by_time[:2]) / 2, seen.dopplers_hz, excess.sum(axis=(0, 2)))
    frequency = _modes(bins, by_line, -seen.delays_s * SPACING_HZ, excess.sum(axis=(0, 1)))
    analysis = frequency.at(bins).conj() * by_line[:, None]
    # Neighbouring points of the scatter see the same path, so their sum counts it this many times.
    overlap = 1 / (
        np.ptp(times_s) * np.diff(seen.dopplers_hz)[0] * np.ptp(bins) * SPACING_HZ * np.diff(seen.delays_s)[0]
    )
    coefficients = np.empty((ports, len(time.variances), len(frequency.variances)), np.complex64)
    for port in range(ports):
        own = slice(2 * port, 2 * port + 2)
        fitted, shares = zip(
            *(_fit_in_time(time, *pair) for pair in zip(combs[own], by_time[own], strict=True)), strict=True
        )
        prior = excess[port].sum() / overlap * np.outer(time.variances, frequency.variances) * np.mean(shares)
        coefficients[port] = (np.hstack(fitted) @ analysis) * (prior / (prior + 1))
    return Channel(time, frequency, coefficients)


def _fit_in_time(time: _Modes, comb: Comb, weights: Real) -> tuple[Complex, float]:
    """(modes, lines) by least squares, and the inverse of their noise."""
    basis = time.at(comb.times_s)
    weighted = basis.conj().T * weights
    gram = weighted @ basis
    solver = np.linalg.solve(gram + 1e-3 * np.eye(len(gram)), weighted)
    return solver.astype(np.complex64) @ comb.values, float(np.trace(gram).real) / len(gram)
