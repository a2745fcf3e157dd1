"""W-CDMA cells through the channel."""

import math
from functools import lru_cache, partial

import numpy as np
from scipy import fft

from receiver.air.cdma.pulse import BAND_EDGE_HZ, CHIP_RATE_HZ, CHIP_S, pulse_spectrum
from receiver.air.lte.symbols import qpsk
from receiver.air.umts import symbols as umts
from receiver.support.arrays import Real, Samples
from receiver.support.spectra import phasors, to_delays
from transmitter_sim.channel import Medium, Rays
from transmitter_sim.draws import Draw, generator
from transmitter_sim.radio import FrontEnd
from transmitter_sim.scenario import Scenario
from transmitter_sim.waveforms.tiles import BlockChannel, RadioClock, span_of_frames

# Shares of a fully loaded cell's power.
PILOT_SHARE = 0.1
BROADCAST_SHARE = 0.05  # P-CCPCH, or the two SCH codes while they replace it
DATA_SHARE = 1 - PILOT_SHARE - BROADCAST_SHARE
DATA_SPREADING, DATA_CHANNELS = 128, 32


def _qpsk(random: np.random.Generator, *shape: int) -> Samples:
    return qpsk(random.integers(0, 2, 2 * math.prod(shape))).reshape(shape)


@lru_cache(maxsize=64)
def _known_chips(code: int) -> tuple[Samples, Samples]:
    """A cell's scrambling code, and its P-CPICH with its SCH."""
    known = np.sqrt(PILOT_SHARE) * umts.pilot_chips(code) - np.sqrt(BROADCAST_SHARE / 2) * umts.sync_chips(code)
    return umts.scrambling_chips(code), known.astype(np.complex64)


@lru_cache(maxsize=256)
def cell_chips(seed: int, code: int, load: float, frame: int) -> Samples:
    """One radio frame of a cell: P-CPICH, SCH, P-CCPCH and OVSF data channels."""
    random = generator(seed, Draw.DATA, code, frame)
    scrambling, known = _known_chips(code)
    sent = _qpsk(random, umts.FRAME_CHIPS // DATA_SPREADING, DATA_CHANNELS)
    data = (_data_codes(load).T @ sent.T.copy().view(np.float32)).view(np.complex64).T.copy()  # the codes are real
    symbols = _qpsk(random, umts.SLOTS, umts.SLOT_CHIPS // 256) * np.float32(np.sqrt(BROADCAST_SHARE))
    symbols[:, 0] = 0
    halves = data.reshape(*symbols.shape, 2, 128)  # of P-CCPCH's code, OVSF (256, 1)
    halves += (symbols[..., None] * np.array([1, -1], np.float32))[..., None]
    chips = data.ravel()
    chips *= scrambling
    chips += known
    return np.asarray(chips)


@lru_cache(maxsize=8)
def _data_codes(load: float) -> Real:
    """Row 0 of the matrix is the parent of both common channels' codes."""
    codes = umts.hadamard(DATA_SPREADING)[1::4][:DATA_CHANNELS]
    return np.asarray(codes * np.float32(np.sqrt(load * DATA_SHARE / DATA_CHANNELS)), np.float32)


class UmtsWaveform:
    """A few paths, each made at two samples a chip with a margin either side, and faded smoothly."""

    band_share = 1.0
    _CHIPS = 40_960
    _LEAD_CHIPS = 1_920  # longer than any echo
    _ROW = 256  # samples between points of the fading

    def __init__(self, scenario: Scenario, propagation: Medium, front_end: FrontEnd) -> None:
        self._scenario, self._propagation = scenario, propagation
        edge = int(BAND_EDGE_HZ * self._CHIPS * CHIP_S) + 8
        self._bins = np.arange(-edge, edge + 1)
        frequencies_hz = self._bins / (self._CHIPS * CHIP_S)
        self._pulse = (pulse_spectrum(frequencies_hz) / self._CHIPS).astype(np.float32)
        self._ramp = (np.arange(self._ROW) / self._ROW).astype(np.float32)
        self._clock = RadioClock(front_end, 2 * CHIP_RATE_HZ, 2 * self._CHIPS, 2 * self._LEAD_CHIPS, BAND_EDGE_HZ)

    def _chips(self, code: int, first: int) -> Samples:
        frame = partial(cell_chips, self._scenario.seed, code, self._scenario.load)
        return np.ravel(span_of_frames(lambda at: frame(at)[None], umts.FRAME_CHIPS, first, self._CHIPS))

    def tile(self, rays: Rays, gain: float, start_s: float, count: int) -> Samples:
        size, early_s = 2 * self._CHIPS, start_s - self._LEAD_CHIPS * CHIP_S
        fading = self._propagation.fading(early_s, self._ROW * CHIP_S / 2, size // self._ROW + 1)
        fading *= (gain * np.sqrt(rays.powers)).astype(np.float32)[..., None]
        total = np.zeros((size // self._ROW, self._ROW), np.complex64)
        for mast, delays_s, gains in zip(self._scenario.stations, rays.delays_s, fading, strict=True):
            if mast.on_air:
                first = int(np.floor((early_s - delays_s[0]) / CHIP_S))
                spectrum = fft.fft(self._chips(mast.code, first))[self._bins] * self._pulse
                late_chips = first + (delays_s - early_s) / CHIP_S
                waves = to_delays(spectrum * phasors(np.outer(-late_chips / self._CHIPS, self._bins)), self._bins, size)
                for wave, path in zip(waves, gains, strict=True):
                    total += wave.reshape(total.shape) * (path[:-1, None] + np.diff(path)[:, None] * self._ramp)
        return self._clock.sampled(total.ravel(), count)


@lru_cache(maxsize=128)
def diversity_chips(seed: int, code: int, load: float, frame: int) -> Samples:
    """(2 antennas, chips). Each has a pilot and half the traffic, and they take the SCH by turns (TS 25.211, 5.3)."""
    known = _known_chips(code)[1]
    # The SCH's sign says that the cell has diversity.
    sync = np.sqrt(BROADCAST_SHARE / 2) * np.array([umts.antenna_sync_chips(code, at) for at in range(2)])
    pilots = np.sqrt(PILOT_SHARE / 2) * np.array([umts.antenna_pilot_chips(code, at) for at in range(2)])
    # To any other cell, and to the pilots, space-time coded traffic is as good as independent traffic.
    traffic = np.array([cell_chips(seed, code, load, 2 * frame + at) - known for at in range(2)]) * np.sqrt(0.5)
    return np.asarray(pilots + sync + traffic, np.complex64)


class DenseUmtsWaveform:
    """For many paths, two antennas, or a filter of each station's own."""

    band_share = 1.0

    def __init__(self, scenario: Scenario, medium: Medium, front_end: FrontEnd) -> None:
        self._scenario = scenario
        self._channel = BlockChannel(
            scenario, medium, front_end, 2 * CHIP_RATE_HZ, BAND_EDGE_HZ, lambda hz: 2 * pulse_spectrum(hz), step=2
        )

    def _frame(self, code: int, number: int) -> Samples:
        seed, load = self._scenario.seed, self._scenario.load
        return (
            diversity_chips(seed, code, load, number)
            if self._scenario.diversity
            else cell_chips(seed, code, load, number)[None]
        )

    def _sent(self, station: int, first: int, count: int) -> Samples:
        frame = partial(self._frame, self._scenario.stations[station].code)
        return span_of_frames(frame, umts.FRAME_CHIPS, first, count)

    def tile(self, rays: Rays, gain: float, start_s: float, count: int) -> Samples:
        return self._channel.tile(rays, gain, start_s, count, self._sent)
