"""What the waveforms share: the tile, the transmit filters, and the way through the channel to the radio's clock."""

from collections.abc import Callable
from functools import cache, partial
from typing import Protocol

import numpy as np
from numpy.polynomial import legendre
from scipy import fft

from receiver.support.arrays import Real, Samples
from receiver.support.fourier import of_windows, transform
from receiver.support.kernels import kernel
from receiver.support.spectra import line_phasors, phasors, power
from transmitter_sim.channel import Medium, Rays
from transmitter_sim.draws import Draw, generator
from transmitter_sim.radio import FrontEnd
from transmitter_sim.scenario import Scenario

TILE_S = 0.01  # delays hold for this long: 7 cm of the paper's motion
_MOST_ORDER, _NEGLIGIBLE = 24, 1e-8  # of a polynomial over a tile, and of its share of the power
_FILTER_ORDERS = np.arange(2, 7)  # lower ones are gain, delay and tilt, which the paths have anyway


class Waveform(Protocol):
    band_share: float  # of a station's power that the radio's band takes in

    def tile(self, rays: Rays, gain: float, start_s: float, count: int) -> Samples: ...


def transmit_filters(scenario: Scenario, places: Real) -> Samples:
    """(stations, places from -1 to 1 across the band): a smooth ripple in gain and phase, of the rms asked for."""
    if scenario.channel.filter_error_db is None:
        return np.ones((len(scenario.stations), len(places)), np.complex64)
    shape = (len(scenario.stations), 2 * len(_FILTER_ORDERS))
    weights = generator(scenario.seed, Draw.FILTER).normal(0, 1, shape).view(complex)
    weights *= 10 ** (scenario.channel.filter_error_db / 20) / np.linalg.norm(weights, axis=1, keepdims=True)
    shapes = legendre.legvander(np.clip(places, -1, 1), _FILTER_ORDERS[-1])[:, _FILTER_ORDERS] * np.sqrt(
        2 * _FILTER_ORDERS + 1
    )
    return np.asarray(np.exp(weights @ shapes.T), np.complex64)


class RadioClock:
    """From `size` samples at the signal's own rate, which begin `lead` early, to the radio's filter and clock."""

    def __init__(self, front_end: FrontEnd, rate_hz: float, size: int, lead: int, edge_hz: float) -> None:
        self._lead, self._resampler = lead, None
        if front_end.true_rate_hz != rate_hz or front_end.radio.filter_order:
            from scipy.signal import CZT  # slow to import

            edge = min(int(edge_hz / rate_hz * size) + 8, (size - 1) // 2)
            self._bins = np.arange(-edge, edge + 1)
            count, step = round(TILE_S * front_end.true_rate_hz * 1.001), rate_hz / size / front_end.true_rate_hz
            self._resampler = CZT(len(self._bins), count, np.exp(2j * np.pi * step))
            self._response = front_end.response(self._bins * rate_hz / size) * np.exp(
                2j * np.pi * self._bins * lead / size
            )
            self._recentre = phasors(np.arange(count) * (-edge * step))

    def sampled(self, samples: Samples, count: int) -> Samples:
        if self._resampler is None:
            return samples[self._lead :][:count]
        spectrum = fft.fft(samples, norm="forward")[self._bins] * self._response
        return np.asarray((self._resampler(spectrum) * self._recentre)[:count], np.complex64)


class BlockChannel:
    """Any number of paths and antennas, by overlap-save. The gains hold for each block of 100 us.

    At 100 Hz of Doppler, those steps are an error 38 dB under the signal.
    """

    _HOP_S = 100e-6
    _BLOCKS, _LEAD_BLOCKS = 104, 2
    _EARLY_S, _LONGEST_S = 6e-6, 21e-6  # a block has 33 us to spare: the pulse's tails take 6 either side of the echoes

    def __init__(
        self,
        scenario: Scenario,
        medium: Medium,
        front_end: FrontEnd,
        rate_hz: float,
        edge_hz: float,
        shape: Callable[[Real], Real],
        step: int = 1,
    ) -> None:
        """What is sent has one value for every `step` samples, with zeros between."""
        self._medium, self._rate_hz, self._hop = medium, rate_hz, round(self._HOP_S * rate_hz)
        self._size, self._step = self._hop * 4 // 3, step
        bins = np.arange(self._size) - self._size // 2
        edge = int(np.abs(bins[shape(bins * rate_hz / self._size) > 0]).max())
        self._bins = np.arange(-edge, min(edge + 1, self._size // 2))  # those that the filter passes
        frequencies_hz = self._bins * rate_hz / self._size
        self._filters = transmit_filters(scenario, frequencies_hz / edge_hz) * shape(frequencies_hz).astype(np.float32)
        self._clock = RadioClock(
            front_end, rate_hz, self._BLOCKS * self._hop, self._LEAD_BLOCKS * self._hop, 1.1 * edge_hz
        )

    def tile(
        self, rays: Rays, gain: float, start_s: float, count: int, sent: Callable[[int, int, int], Samples]
    ) -> Samples:
        """`sent` gives a station's (antennas, values) from a first value on its own clock, and their count."""
        early_s, spare = start_s - self._LEAD_BLOCKS * self._HOP_S, self._size - self._hop
        fading = cache(partial(self._medium.fading, early_s + self._HOP_S / 2, self._HOP_S, self._BLOCKS))
        total, step = np.zeros((self._BLOCKS, self._size), np.complex64), self._step
        for station in np.flatnonzero(rays.powers.sum(axis=1)):
            heard = rays.powers[station] > 0
            delays_s = rays.delays_s[station, heard]
            first = int(np.floor((early_s - delays_s.min() + self._EARLY_S) * self._rate_hz / step)) * step
            late_s = first / self._rate_hz - early_s + np.minimum(delays_s, delays_s.min() + self._LONGEST_S)
            sizes = (gain * np.sqrt(rays.powers[station, heard])).astype(np.float32)[:, None]
            paths = line_phasors(late_s * (-self._rate_hz / self._size), self._bins) * self._filters[station]
            length = (self._BLOCKS * self._hop + spare) // step
            for antenna, values in enumerate(sent(int(station), (first - spare) // step, length)):
                by_block, by_bin = _factors(fading(antenna)[station, heard] * sizes, paths)
                self._add(values, by_block, by_bin, total)
        return self._clock.sampled((transform(total, inverse=True)[:, spare:] / self._size).ravel(), count)

    def _add(self, values: Samples, by_block: Real | Samples, by_bin: Real | Samples, total: Samples) -> None:
        """The gains are the product of those two, made a few blocks at a time so that they stay in cache."""
        starts = np.arange(self._BLOCKS) * (self._hop // self._step)
        for rows, spectra in of_windows(values, starts, self._size // self._step):
            _add_filtered(spectra, (by_block[rows] @ by_bin).view(np.complex64), -int(self._bins[0]), total[rows])


@cache
def _polynomials(count: int) -> Real:
    """(count, orders), orthonormal."""
    return np.asarray(np.linalg.qr(legendre.legvander(np.linspace(-1, 1, count), _MOST_ORDER))[0], np.float32)


def _factors(fading: Samples, paths: Samples) -> tuple[Real, Real] | tuple[Samples, Samples]:
    """Two whose product is fading.T @ paths, for (paths, blocks) and (paths, bins); if real, it has I and Q in turn.

    A few polynomials in time hold many paths' fading.
    """
    basis = _polynomials(fading.shape[1])
    weights = fading @ basis
    sizes = power(weights).sum(axis=0)
    count = int(np.max(np.flatnonzero(sizes > _NEGLIGIBLE * sizes.sum()), initial=0)) + 1
    if count >= min(len(paths), _MOST_ORDER - 2):
        return fading.T, paths
    return basis[:, :count], (weights[:, :count].T @ paths).view(np.float32)


@kernel("c8[:,:] c8[:,:] i8 c8[:,:]!")
def _add_filtered(spectra: Samples, gains: Samples, below: int, total: Samples) -> None:
    """The gains start `below` bins under the carrier. Zeros between values only repeat their spectrum."""
    for block in range(len(total)):
        own, gain, result = spectra[block], gains[block], total[block]
        low, low_result, high_gain = own[len(own) - below :], result[len(result) - below :], gain[below:]
        for at in range(below):
            low_result[at] += low[at] * gain[at]
        for at in range(len(high_gain)):
            result[at] += own[at] * high_gain[at]


def span_of_frames(frame: Callable[[int], Samples], length: int, first: int, count: int) -> Samples:
    """(antennas, count) from frames of (antennas, length)."""
    numbers = range(first // length, (first + count - 1) // length + 1)
    return np.hstack([frame(at)[:, max(first - at * length, 0) : first + count - at * length] for at in numbers])
