"""A chunk of one carrier, and its OFDM symbols as seen at any cell's timing."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from receiver.air.clock import Clock
from receiver.air.lte.frame import FRAME_S, SMALLEST_FFT, SPACING_HZ, Format, bins_of, comb_shift
from receiver.air.lte.resample import resample
from receiver.iq.framing import Chunk
from receiver.support.arrays import Complex, Integers, Real, Samples
from receiver.support.fourier import in_blocks, of_windows, transform
from receiver.support.kernels import kernel
from receiver.support.spectra import phasors, power, to_delays
from receiver.timing.snapshots import Passband

_USABLE_SHARE = 0.95  # of a sample rate; a radio's filter and its aliases take the rest
_LINES_PER_SMALLEST_FFT = 10  # either side of the carrier: 120 of its 128 subcarriers
_EARLY_SHARE = 3 / 128  # of a symbol, a third of the prefix: the window leaves this much room for earlier paths


@dataclass(frozen=True, slots=True)
class Grid:
    """The subcarriers in use: six for each line of a comb."""

    form: Format
    size: int  # of the FFT
    lines: range

    @classmethod
    def within(cls, form: Format, clock: Clock) -> "Grid":
        """All of the carrier that the samples hold."""
        half_hz, line_hz = _USABLE_SHARE * clock.sample_rate_hz / 2, 6 * SPACING_HZ
        heard = [min(count, form.blocks) for count in form.heard_lines]
        multiple = math.ceil(min(int(half_hz / line_hz), max(heard)) / _LINES_PER_SMALLEST_FFT)
        below, above = (
            max(min(int((half_hz + side * clock.carrier_hz) / line_hz), multiple * _LINES_PER_SMALLEST_FFT, count), 6)
            for side, count in zip((1, -1), heard, strict=True)
        )
        return cls(form, multiple * SMALLEST_FFT, range(-below, above))

    @property
    def rate_hz(self) -> float:
        return self.size * SPACING_HZ

    @property
    def subcarriers(self) -> Integers:
        return np.arange(6 * self.lines.start, 6 * self.lines.stop)

    @property
    def passband(self) -> Passband:
        return Passband(6 * len(self.lines) * SPACING_HZ, 6 * max(-self.lines.start, self.lines.stop) * SPACING_HZ)

    def columns(self, subcarriers: Integers) -> Integers:
        return np.asarray(subcarriers - 6 * self.lines.start)

    def comb(self, pci: int, comb: int) -> Integers:
        return np.asarray(6 * np.array(self.lines) + comb_shift(pci, comb))


class Baseband:
    """`samples` are changed in place as cells are subtracted."""

    def __init__(self, chunk: Chunk, clock: Clock, form: Format) -> None:
        self.grid = grid = Grid.within(form, clock)
        self.form, self.clock, self.index = form, clock, chunk.index
        self.bins = bins_of(grid.subcarriers)
        self.places = self.bins % grid.size  # of the subcarriers in a symbol's FFT
        low_hz, high_hz = (self.bins[0] - 0.5) * SPACING_HZ, (self.bins[-1] + 0.5) * SPACING_HZ
        self.samples = resample(chunk, clock, grid.rate_hz, low_hz, high_hz)
        # Powers are raised to the fourth in places, which single precision holds only near 1.
        self.scale = float(np.sqrt(power(self.samples[::7]).mean(dtype=float))) or 1.0
        self.samples.view(np.float32)[:] *= np.float32(1 / self.scale)
        self.start_s = float(clock.time_s(chunk.index))
        self.length_s = len(self.samples) / grid.rate_hz

    def stream_index(self, time_s: float) -> float:
        """Of a time counted from the first sample."""
        return self.index + time_s * self.clock.true_rate_hz

    def narrowed(self, size: int, count: int, bins: Integers) -> Samples:
        """The first `count` samples at the rate of a smaller FFT, with only these bins of their spectrum."""
        whole = count * self.grid.size // size
        return to_delays(transform(self.samples, whole)[bins] / whole, bins, count)


class Symbols:
    """One cell's symbols, numbered from the start of the first frame that begins in the samples."""

    def __init__(self, baseband: Baseband, start_s: float) -> None:
        """`start_s` is when its frames start on the clock, modulo their length."""
        self.baseband, self._size = baseband, baseband.grid.size
        grid, form = baseband.grid, baseband.form
        self.first_s = (start_s - baseband.start_s) % FRAME_S  # from the first sample
        whole, self._early = round(self.first_s * grid.rate_hz), round(_EARLY_SHARE * grid.size)
        bodies, prefixes = _frames_of_symbols(form, grid.size, math.ceil(baseband.length_s / FRAME_S))
        first = int(np.searchsorted(bodies - prefixes, -whole))
        end = int(np.searchsorted(bodies, len(baseband.samples) - grid.size - whole, "right"))
        self.numbers = np.arange(first, end) - form.frame_symbols
        self._bodies, self._prefixes = whole + bodies[first:end], prefixes[first:end]
        # For each subcarrier: what turns its value into an inverse FFT's, and a window's FFT into its value.
        late = whole - self.first_s * grid.rate_hz
        turns = np.outer([late / grid.size, (self._early - late) / grid.size], baseband.bins)
        self.to_spectra, self.from_spectra = phasors(turns) * np.float32(grid.size**-0.5)

    def in_each_frame(self, symbols: Integers) -> Integers:
        """(frames, symbols): their numbers, in every frame that holds them all."""
        length = self.baseband.form.frame_symbols
        numbers = np.add.outer(np.arange(-1, self.numbers[-1] // length + 1) * length, symbols)
        return np.asarray(numbers[(numbers.min(axis=1) >= self.numbers[0]) & (numbers.max(axis=1) <= self.numbers[-1])])

    def times_s(self, numbers: Integers) -> Real:
        """Of their middles, from the first sample."""
        return np.asarray((self._bodies[numbers - self.numbers[0]] + self._size / 2) / self.baseband.grid.rate_hz)

    def spectra(self, numbers: Integers, samples: Samples | None = None) -> Iterator[tuple[slice, Samples]]:
        """Blocks of (symbols, FFT bins), from the baseband's samples or from others like them."""
        starts = self._bodies[numbers - self.numbers[0]] - self._early
        return of_windows(self.baseband.samples if samples is None else samples, starts, self._size)

    def read(
        self, numbers: Integers, samples: Samples | None = None, columns: Integers | slice = slice(None)
    ) -> Samples:
        """(symbols, subcarriers), or those columns of it."""
        places = self.baseband.places[columns]
        values = np.empty((len(numbers), len(places)), np.complex64)
        for rows, spectra in self.spectra(numbers, samples):
            np.multiply(spectra.take(places, axis=1), self.from_spectra[columns], out=values[rows])
        return values

    def subtract_spectra(self, numbers: Integers, fill: Callable[[slice, Samples], object]) -> None:
        """`fill` is as for `in_blocks`, with blank columns."""
        at = numbers - self.numbers[0]
        bodies, prefixes = self._bodies[at], self._prefixes[at]
        for rows, waves in in_blocks(len(numbers), self._size, fill, inverse=True, blank=True):
            _subtract_waves(waves, bodies[rows], prefixes[rows], self.baseband.samples)

    def subtract(self, numbers: Integers, columns: Integers, values: Complex) -> None:
        places, turned = self.baseband.places[columns], values * self.to_spectra[columns]

        def fill(rows: slice, spectra: Samples) -> None:
            spectra[:, places] = turned[rows]

        self.subtract_spectra(numbers, fill)


@lru_cache(maxsize=8)
def _frames_of_symbols(form: Format, size: int, frames: int) -> tuple[Integers, Integers]:
    """Where each symbol's body starts, and its prefix's length, from the frame before frame 0."""
    starts = np.arange(-1, frames) * round(FRAME_S * size * SPACING_HZ)
    return np.add.outer(starts, form.body_starts(size)).ravel(), np.tile(form.prefixes(size), frames + 1)


@kernel("c8[:,:] i8[:] i8[:] c8[:]!")
def _subtract_waves(waves: Samples, bodies: Integers, prefixes: Integers, samples: Samples) -> None:
    for row in range(len(waves)):
        wave, tail = waves[row], waves[row, waves.shape[1] - prefixes[row] :]
        body, prefix = samples[bodies[row] :], samples[bodies[row] - prefixes[row] :]
        for at in range(len(wave)):
            body[at] -= wave[at]
        for at in range(len(tail)):
            prefix[at] -= tail[at]
