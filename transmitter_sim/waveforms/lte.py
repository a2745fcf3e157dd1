"""LTE cells through the channel."""

import math
from functools import lru_cache, partial

import numpy as np

from receiver.air.lte.frame import SMALLEST_FFT, SPACING_HZ
from receiver.support.arrays import Integers, Real, Samples
from receiver.support.fourier import in_blocks
from receiver.support.kernels import kernel
from transmitter_sim.channel import Medium, Rays
from transmitter_sim.radio import FrontEnd
from transmitter_sim.scenario import Scenario
from transmitter_sim.waveforms.lte_cell import LteTransmitter
from transmitter_sim.waveforms.tiles import BlockChannel, span_of_frames

_ROOM = 1.15  # of the FFT over the subcarriers in it, for the filter's skirts


@kernel("c8[:,:] i8[:] i8[:] c8[:]!")
def _with_prefixes(bodies: Samples, starts: Integers, prefixes: Integers, samples: Samples) -> None:
    for symbol in range(len(bodies)):
        start = starts[symbol]
        for part in (bodies[symbol, bodies.shape[1] - prefixes[symbol] :], bodies[symbol]):
            result, start = samples[start:], start + len(part)
            for at in range(len(part)):
                result[at] = part[at]


@kernel("f4[:,:] f4 f4[:,:]!")
def _around_carrier(values: Real, gain: float, spectra: Real) -> None:
    """Subcarriers into FFT bins, both as I and Q. Bin 0 stays empty."""
    half = values.shape[1] // 2
    for row in range(len(values)):
        below, above = values[row], values[row, half:]
        last, first = spectra[row, spectra.shape[1] - half :], spectra[row, 2:]
        for at in range(half):
            last[at], first[at] = below[at] * gain, above[at] * gain


class LteWaveform:
    """Only the subcarriers that can reach the radio are modulated."""

    def __init__(self, scenario: Scenario, medium: Medium, front_end: FrontEnd) -> None:
        self._cells = [LteTransmitter(scenario, station) for station in range(len(scenario.stations))]
        form, rate_hz = self._cells[0].form, scenario.radio.sample_rate_hz
        self._whole = 6 * form.blocks
        self._half = min(self._whole, math.ceil((rate_hz / 2 + abs(front_end.carrier_offset_hz)) / SPACING_HZ) + 4)
        self._size = SMALLEST_FFT * math.ceil(2 * self._half * _ROOM / SMALLEST_FFT)
        if (rate_hz / SPACING_HZ) % SMALLEST_FFT == 0:  # the radio's own rate, if it will do, saves resampling
            self._size = max(self._size, round(rate_hz / SPACING_HZ))
        self.band_share = min(rate_hz / (2 * self._whole * SPACING_HZ), 1.0)
        prefixes = form.prefixes(self._size)
        self._prefixes, self._length = prefixes, int(np.sum(prefixes + self._size))
        edge_hz, top_hz = self._half * SPACING_HZ, self._size * SPACING_HZ / 2

        def shape(frequencies_hz: Real) -> Real:
            return np.asarray(
                np.sin(np.pi / 2 * np.clip((top_hz - np.abs(frequencies_hz)) / (0.9 * (top_hz - edge_hz)), 0, 1)) ** 2
            )

        self._channel = BlockChannel(scenario, medium, front_end, 2 * top_hz, edge_hz, shape)
        self._frame = lru_cache(maxsize=3 * len(self._cells))(self._modulated)

    def _modulated(self, station: int, number: int) -> Samples:
        """(ports, samples) of one frame. A full cell has unit power."""
        grid, half = self._cells[station].frame(number, self._half), self._half
        ports, symbols = len(grid), grid.reshape(-1, 2 * half)
        samples, prefixes = np.empty(ports * self._length, np.complex64), np.tile(self._prefixes, ports)
        starts, gain = np.cumsum(prefixes + self._size) - prefixes - self._size, (2 * self._whole) ** -0.5

        def fill(rows: slice, spectra: Samples) -> None:
            _around_carrier(symbols[rows].view(np.float32), gain, spectra.view(np.float32))

        for rows, bodies in in_blocks(len(symbols), self._size, fill, inverse=True, blank=True):
            _with_prefixes(bodies, starts[rows], prefixes[rows], samples)
        return samples.reshape(ports, -1)

    def _sent(self, station: int, first: int, count: int) -> Samples:
        return span_of_frames(partial(self._frame, station), self._length, first, count)

    def tile(self, rays: Rays, gain: float, start_s: float, count: int) -> Samples:
        return self._channel.tile(rays, gain, start_s, count, self._sent)
