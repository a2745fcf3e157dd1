"""LTE cells through the channel."""

import math
from functools import lru_cache, partial

import numpy as np
from scipy import fft

from receiver.air.lte.frame import SMALLEST_FFT, SPACING_HZ
from receiver.support.arrays import Real, Samples
from transmitter_sim.channel import Medium, Rays
from transmitter_sim.radio import FrontEnd
from transmitter_sim.scenario import Scenario
from transmitter_sim.waveforms.lte_cell import LteTransmitter
from transmitter_sim.waveforms.tiles import BlockChannel, span_of_frames

_ROOM = 1.15  # of the FFT over the subcarriers in it, for the filter's skirts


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
        self._places = np.concatenate(
            [at * self._size + np.arange(-prefix, self._size) % self._size for at, prefix in enumerate(prefixes)]
        )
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
        bodies = fft.ifft(spectra, norm="forward", overwrite_x=True).reshape(len(grid), -1)
        return np.asarray(bodies.take(self._places, axis=1))

    def _sent(self, station: int, first: int, count: int) -> Samples:
        return span_of_frames(partial(self._frame, station), len(self._places), first, count)

    def tile(self, rays: Rays, gain: float, start_s: float, count: int) -> Samples:
        return self._channel.tile(rays, gain, start_s, count, self._sent)
