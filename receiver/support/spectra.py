"""Small pieces of Fourier arithmetic, in single precision."""

import math
from collections.abc import Iterator

import numpy as np

from receiver.support.arrays import Complex, Integers, Real, Samples
from receiver.support.fourier import gathered, in_blocks
from receiver.support.kernels import kernel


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


def delay_blocks(
    lines: Complex, bins: Integers, size: int, gains: Complex | None = None
) -> Iterator[tuple[slice, Samples]]:
    """`to_delays` of the lines times their gains, as `in_blocks` gives it."""
    flat = lines.reshape(math.prod(lines.shape[:-1]), len(bins))
    flat, places = np.ascontiguousarray(flat, np.complex64), bins % size
    own = np.ones(len(bins), np.complex64) if gains is None else gains.astype(np.complex64)
    return in_blocks(len(flat), size, lambda rows, into: _place(flat[rows], own, places, into), True, True)


def to_delays(lines: Complex, bins: Integers, size: int) -> Samples:
    """sum over k of lines[..., k] exp(2 pi j bins[k] n / size), for n below `size`."""
    return gathered(delay_blocks(lines, bins, size), (*lines.shape[:-1], size))


def delay_powers(lines: Complex, bins: Integers, size: int, gains: Complex | None = None) -> Real:
    """power(to_delays(lines * gains)).sum(axis=-2), with no large array between."""
    powers = np.zeros((*lines.shape[:-2], size), np.float32)
    flat = powers.reshape(-1, size)
    for rows, responses in delay_blocks(lines, bins, size, gains):
        add_powers(responses, rows.start, lines.shape[-2], flat)
    return powers


@kernel("c8[:,:] c8[:] i8[:] c8[:,:]!")
def _place(lines: Samples, gains: Samples, places: Integers, spectra: Samples) -> None:
    scaled = np.empty(len(places), np.complex64)
    for row in range(len(lines)):
        own, spectrum = lines[row], spectra[row]
        for at in range(len(places)):
            scaled[at] = own[at] * gains[at]
        for at in range(len(places)):
            spectrum[np.uint64(places[at])] = scaled[at]


@kernel("c8[:,:] i8 i8 f4[:,:]!")
def add_powers(values: Samples, first: int, together: int, sums: Real) -> None:
    """The rows count from `first`, and each `together` of them go to one of `sums`."""
    for row in range(len(values)):
        own, total = values[row], sums[(first + row) // together]
        for at in range(len(total)):
            total[at] += own[at].real ** 2 + own[at].imag ** 2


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
