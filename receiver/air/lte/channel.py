"""A cell's channel at every element, by a Wiener filter whose prior is the cell's own scatter.

    H[port](t, k) = sum over r and i of time_r(t) coefficients[port, r, i] frequency_i(k)

It needs no list of paths, so it serves to subtract a cell and to decode it, however dense the echoes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from receiver.air.lte.frame import SPACING_HZ
from receiver.air.lte.reference import Comb
from receiver.air.lte.scatter import Scatter
from receiver.support.arrays import Complex, Integers, Real, Samples
from receiver.support.spectra import phasors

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
    roots = np.sqrt(spectrum[kept] / spectrum.sum()).astype(np.float32)
    features = phasors(np.outer(places, points[kept])) * np.outer(np.sqrt(weights, dtype=np.float32), roots)
    variances, vectors, _ = lapack.cheevd(features.conj().T @ features)
    strong = variances > _WEAKEST_MODE * variances[-1]
    return _Modes(points[kept], roots[:, None] * vectors[:, strong] / np.sqrt(variances[strong]), variances[strong])


@dataclass(frozen=True, slots=True)
class Channel:
    time: _Modes
    frequency: _Modes
    coefficients: Samples  # (ports, time modes, frequency modes)

    def at(self, times_s: Real, bins: Integers) -> Samples:
        """(ports, times, bins)"""
        return np.asarray(self.time.at(times_s) @ (self.coefficients @ self.frequency.at(bins).T))


def estimate_channel(
    combs: list[Comb], noises: list[Real], seen: Scatter, signal: Real, times_s: Real
) -> tuple[Channel, list[Samples]]:
    """Also its values on the combs, whose rows have `times_s`. The noise is taken as a time's times a line's."""
    line_noises = [np.full(len(noise), 1 / len(noise), np.float32) @ noise for noise in noises[:4]]
    by_line = np.mean(np.reshape(1 / np.array(line_noises), (-1, 2, len(line_noises[0]))), axis=0)
    by_time = [len(by_line[0]) / (noise @ by_line[comb.half]) for comb, noise in zip(combs, noises, strict=True)]
    bins, first_s = np.concatenate([combs[0].bins, combs[1].bins]), np.concatenate([combs[0].times_s, combs[1].times_s])
    time = _modes(first_s, np.concatenate(by_time[:2]) / 2, seen.dopplers_hz, signal.sum(axis=(0, 2)))
    frequency = _modes(bins, by_line.ravel(), -seen.delays_s * SPACING_HZ, signal.sum(axis=(0, 1)))
    along, across = time.at(times_s), frequency.at(bins).reshape(2, len(by_line[0]), -1)
    analysis, bases = across.conj() * by_line[..., None], [along[comb.rows] for comb in combs]
    fitted = np.empty((len(combs), len(time.variances), len(frequency.variances)), np.complex64)
    shares = np.empty(len(combs), np.float32)
    for at, comb in enumerate(combs):
        fitted[at], shares[at] = _fit_in_time(bases[at], by_time[at], comb.values @ analysis[comb.half])
    strengths = signal.sum(axis=(1, 2)) * (shares[::2] + shares[1::2]) / 2
    priors = strengths[:, None, None] * np.outer(time.variances, frequency.variances)
    coefficients = np.asarray((fitted[::2] + fitted[1::2]) * (priors / (priors + 1)), np.complex64)
    taken = [basis @ (coefficients[comb.port] @ across[comb.half].T) for comb, basis in zip(combs, bases, strict=True)]
    return Channel(time, frequency, coefficients), taken


def _fit_in_time(basis: Samples, weights: Real, values: Samples) -> tuple[Samples, float]:
    """(modes, columns) by least squares, and the inverse of their noise."""
    weighted = basis.conj().T * weights
    gram = weighted @ basis
    share = float(np.trace(gram).real) / len(gram)
    gram.flat[:: len(gram) + 1] += 1e-3
    return lapack.cgesv(gram, weighted @ values)[2], share
