"""FFTs along the last axis, in single precision and with no scaling.

FFTW is about twice as fast here as SciPy, which serves where pyFFTW has no wheel. Rows go through either a block at
a time, so that they stay in cache.
"""

import sys
import threading
from collections.abc import Callable, Iterator
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from scipy import fft

from receiver.support.arrays import Complex, Integers, Real, Samples
from receiver.support.kernels import kernel

_BLOCK = 2**14  # values: the two blocks fill half of a small second-level cache
_LONGEST = 2**18  # a longer FFT is seldom repeated, and its plan is large


@cache
def _fftw() -> Any:
    hidden = "dask" not in sys.modules  # pyFFTW would load it if it could, which takes 0.4 s
    if hidden:
        sys.modules["dask"] = None  # type: ignore[assignment]
    try:
        import pyfftw
    except ImportError:
        return None
    finally:
        if hidden:
            sys.modules.pop("dask", None)
    return pyfftw


class _Plans(threading.local):
    def __init__(self) -> None:
        self.of = lru_cache(maxsize=256)(self._made)
        self._room: Samples | None = None

    def _made(self, rows: int, size: int, inverse: bool) -> tuple[Samples, Callable[[], None], Samples]:
        if self._room is None:
            self._room = _fftw().empty_aligned((2, _LONGEST), np.complex64, n=64)
        given, result = (part[: rows * size].reshape(rows, size) for part in self._room)
        # A plan chosen by timing would round differently from one run to the next.
        direction = "FFTW_BACKWARD" if inverse else "FFTW_FORWARD"
        return given, _fftw().FFTW(given, result, direction=direction, flags=["FFTW_ESTIMATE"]).execute, result


_plans = _Plans()


def fast_size(least: float) -> int:
    """4, 5 or 6 times a power of two. Other small factors take two or three times as long for each value."""
    power_of_two = 1 << max(int(least).bit_length() - 3, 0)
    return next(factor * power_of_two for factor in (4, 5, 6, 8) if factor * power_of_two >= least)


def in_blocks(
    count: int, size: int, fill: Callable[[slice, Samples], object], inverse: bool = False, blank: bool = False
) -> Iterator[tuple[slice, Samples]]:
    """The FFTs of `count` rows, which `fill` writes as they are needed. With `blank`, it skips columns of zeros.

    All blocks share their memory, so no other of these FFTs may run until the last has been used.
    """
    step = max(_BLOCK // size, 1)
    for first in range(0, count, step):
        rows = slice(first, min(first + step, count))
        if size > _LONGEST or not _fftw():
            fill(rows, given := np.zeros((rows.stop - first, size), np.complex64))
            backward = partial(fft.ifft, norm="forward")
            yield rows, (backward if inverse else fft.fft)(given, overwrite_x=True)
            continue
        given, execute, result = _plans.of(rows.stop - first, size, inverse)
        if blank and not first:
            given.fill(0)
        fill(rows, given)
        execute()
        yield rows, result


def of_windows(samples: Samples, starts: Integers, size: int) -> Iterator[tuple[slice, Samples]]:
    """The FFT of `size` samples from each start, as `in_blocks` gives it."""
    return in_blocks(len(starts), size, lambda rows, into: _copy_windows(samples, starts[rows], into))


@kernel("c8[:] i8[:] c8[:,:]!")
def _copy_windows(samples: Samples, starts: Integers, windows: Samples) -> None:
    for row in range(len(starts)):
        source, window = samples[starts[row] :], windows[row]
        for at in range(len(window)):
            window[at] = source[at]


def filtered(spectra: Samples, gains: Samples) -> Iterator[tuple[slice, Samples]]:
    """The inverse FFT of each row times the gains, as `in_blocks` gives it."""
    return in_blocks(len(spectra), len(gains), lambda rows, into: np.multiply(spectra[rows], gains, out=into), True)


def gathered(blocks: Iterator[tuple[slice, Samples]], shape: tuple[int, ...]) -> Samples:
    result = np.empty(shape, np.complex64)
    flat = result.reshape(-1, shape[-1])
    for rows, block in blocks:
        flat[rows] = block
    return result


def transform(values: Complex | Real, size: int | None = None, inverse: bool = False) -> Samples:
    """Each row is cut, or padded with zeros, to `size`."""
    size = size or values.shape[-1]
    flat = values.reshape(-1, values.shape[-1])[:, :size]
    width = flat.shape[1]
    blocks = in_blocks(
        len(flat), size, lambda rows, into: np.copyto(into[:, :width], flat[rows]), inverse, width < size
    )
    return gathered(blocks, (*values.shape[:-1], size))
