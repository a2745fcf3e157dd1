"""A chunk of one carrier, and its OFDM symbols as seen at any cell's timing."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from receiver.air.clock import Clock
from receiver.air.lte.frame import FRAME_S, SMALLEST_FFT, SPACING_HZ, Format, bins_of, comb_shift
from receiver.air.lte.resample import resample
from receiver.iq.framing import Chunk
from receiver.support.arrays import Complex, Integers, Real, Samples
from receiver.support.spectra import phasors, power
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
        multiple = math.ceil(min(int(half_hz / line_hz), form.blocks) / _LINES_PER_SMALLEST_FFT)
        most = min(multiple * _LINES_PER_SMALLEST_FFT, form.blocks)
        below, above = (max(min(int((half_hz + side * clock.carrier_hz) / line_hz), most), 6) for side in (1, -1))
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
        low_hz, high_hz = (bins_of(grid.subcarriers[[0, -1]]) + np.array([-0.5, 0.5])) * SPACING_HZ
        self.samples = resample(chunk, clock, grid.rate_hz, low_hz, high_hz)
        # Powers are raised to the fourth in places, which single precision holds only near 1.
        self.scale = float(np.sqrt(power(self.samples[::7]).mean(dtype=float))) or 1.0
        self.samples /= np.float32(self.scale)
        self.start_s = float(clock.time_s(chunk.index))
        self.length_s = len(self.samples) / grid.rate_hz

    def stream_index(self, time_s: float) -> float:
        """Of a time counted from the first sample."""
        return self.index + time_s * self.clock.true_rate_hz


class Symbols:
    """One cell's symbols, numbered from the start of the first frame that begins in the samples."""

    def __init__(self, baseband: Baseband, start_s: float) -> None:
        """`start_s` is when its frames start on the clock, modulo their length."""
        self.baseband, self.start_s, self._size = baseband, start_s, baseband.grid.size
        grid, form = baseband.grid, baseband.form
        self.first_s = (start_s - baseband.start_s) % FRAME_S  # from the first sample
        whole, self._early = round(self.first_s * grid.rate_hz), round(_EARLY_SHARE * grid.size)
        frames = np.arange(-1, math.ceil(baseband.length_s / FRAME_S))
        bodies = whole + np.add.outer(frames * round(FRAME_S * grid.rate_hz), form.body_starts(grid.size)).ravel()
        prefixes = np.tile(form.prefixes(grid.size), len(frames))
        inside = (bodies >= prefixes) & (bodies + grid.size <= len(baseband.samples))
        self.numbers = np.flatnonzero(inside) - form.frame_symbols
        self._bodies, self._prefixes = bodies[inside], prefixes[inside]
        self._bins = bins_of(grid.subcarriers)
        self._to_whole = phasors(self._bins * (whole - self.first_s * grid.rate_hz) / grid.size)
        self._from_window = self._to_whole.conj() * phasors(self._bins * self._early / grid.size)

    def in_each_frame(self, symbols: Integers) -> Integers:
        """(frames, symbols): their numbers, in every frame that holds them all."""
        length = self.baseband.form.frame_symbols
        numbers = np.add.outer(np.arange(-1, self.numbers[-1] // length + 1) * length, symbols)
        return np.asarray(numbers[(numbers.min(axis=1) >= self.numbers[0]) & (numbers.max(axis=1) <= self.numbers[-1])])

    def times_s(self, numbers: Integers) -> Real:
        """Of their middles, from the first sample."""
        return np.asarray((self._bodies[numbers - self.numbers[0]] + self._size / 2) / self.baseband.grid.rate_hz)

    def read(self, numbers: Integers, samples: Samples | None = None) -> Samples:
        """(symbols, subcarriers), from the baseband's samples or from others like them."""
        windows = np.lib.stride_tricks.sliding_window_view(
            self.baseband.samples if samples is None else samples, self._size
        )
        spectra = fft.fft(
            windows[self._bodies[numbers - self.numbers[0]] - self._early], norm="ortho", overwrite_x=True
        )
        return np.asarray(
            np.hstack([spectra[:, self._bins[0] :], spectra[:, 1 : self._bins[-1] + 1]]) * self._from_window
        )

    def subtract(self, numbers: Integers, values: Complex) -> None:
        spectra, below = np.zeros((len(numbers), self._size), np.complex64), -self._bins[0]
        values = values * self._to_whole
        spectra[:, -below:], spectra[:, 1 : self._bins[-1] + 1] = values[:, :below], values[:, below:]
        at, samples = numbers - self.numbers[0], self.baseband.samples
        waves = fft.ifft(spectra, norm="ortho", overwrite_x=True)
        for wave, body, prefix in zip(waves, self._bodies[at].tolist(), self._prefixes[at].tolist(), strict=True):
            samples[body : body + self._size] -= wave
            samples[body - prefix : body] -= wave[-prefix:]
