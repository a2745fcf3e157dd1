"""LTE cells through the channel."""

import math
from functools import lru_cache, partial

import numpy as np
from scipy import fft

from receiver.air.lte.frame import SMALLEST_FFT, SPACING_HZ
from receiver.support.arrays import Integers, Real, Samples
from receiver.support.kernels import kernel
from transmitter_sim.channel import Medium, Rays
from transmitter_sim.radio import FrontEnd
from transmitter_sim.scenario import Scenario
from transmitter_sim.waveforms.lte_cell import LteTransmitter
from transmitter_sim.waveforms.tiles import BlockChannel, span_of_frames

_ROOM = 1.15  # of the FFT over the subcarriers in it, for the filter's skirts


@kernel("c8[:,:,:] i8[:] c8[:,:]!")
def _with_prefixes(bodies: Samples, prefixes: Integers, samples: Samples) -> None:
    for port in range(len(bodies)):
        start = 0
        for symbol in range(len(prefixes)):
            for part in (bodies[port, symbol, bodies.shape[2] - prefixes[symbol] :], bodies[port, symbol]):
                result, start = samples[port, start:], start + len(part)
                for at in range(len(part)):
                    result[at] = part[at]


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
        grid.view(np.float32)[:] *= np.float32((2 * self._whole) ** -0.5)
        spectra = np.zeros((*grid.shape[:2], self._size), np.complex64)
        spectra[..., -half:], spectra[..., 1 : half + 1] = grid[..., :half], grid[..., half:]
        bodies = fft.ifft(spectra, norm="forward", overwrite_x=True)
        samples = np.empty((len(grid), self._length), np.complex64)
        _with_prefixes(bodies, self._prefixes, samples)
        return samples

    def _sent(self, station: int, first: int, count: int) -> Samples:
        return span_of_frames(partial(self._frame, station), self._length, first, count)

    def tile(self, rays: Rays, gain: float, start_s: float, count: int) -> Samples:
        return self._channel.tile(rays, gain, start_s, count, self._sent)
