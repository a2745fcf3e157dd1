"""Small pieces of Fourier arithmetic, in single precision."""

import numpy as np
from scipy import fft

from receiver.support.arrays import Complex, Integers, Real, Samples


def phasors(turns: Real) -> Samples:
    """exp(2 pi j turns), several times faster than the complex exponential."""
    return _from_radians(((turns - np.rint(turns)) * (2 * np.pi)).astype(np.float32))


def line_phasors(turns: Real, bins: Integers) -> Samples:
    """exp(2 pi j turns[..., None] bins). A few hundred lines lose nothing that matters to single precision."""
    return _from_radians(
        ((turns - np.rint(turns)) * (2 * np.pi)).astype(np.float32)[..., None] * bins.astype(np.float32)
    )


def _from_radians(radians: Real) -> Samples:
    result = np.empty(radians.shape, np.complex64)
    np.cos(radians, out=result.real)
    np.sin(radians, out=result.imag)
    return result


def to_delays(lines: Complex, bins: Integers, size: int) -> Complex:
    """sum over k of lines[..., k] exp(2 pi j bins[k] n / size), for n below `size`."""
    padded = np.zeros((*lines.shape[:-1], size), lines.dtype)
    if len(bins) > 1 and bins[0] < 0 <= bins[-1] == bins[0] + len(bins) - 1:  # one run, which slices copy far faster
        padded[..., bins[0] :], padded[..., : bins[-1] + 1] = lines[..., : -bins[0]], lines[..., -bins[0] :]
    else:
        padded[..., bins] = lines
    return np.asarray(fft.ifft(padded, norm="forward", overwrite_x=True))


def power(values: Complex) -> Real:
    sizes = np.asarray(np.abs(values))
    return np.asarray(np.square(sizes, out=sizes))


def column_energies(rows: Complex) -> Real:
    """power(rows).sum(axis=0) of a matrix, in one pass."""
    parts = np.ascontiguousarray(rows).view(rows.real.dtype)
    sums = np.einsum("ij,ij->j", parts, parts)
    return np.asarray(sums[::2] + sums[1::2])


def peak_position(profile: Real) -> float:
    """The highest point of a circular profile, between samples, by a parabola through three."""
    top = int(np.argmax(profile))
    before, at, after = np.sqrt(profile[[top - 1, top, (top + 1) % len(profile)]])
    bend = before - 2 * at + after
    return top + (float((before - after) / (2 * bend)) if bend < 0 else 0.0)
