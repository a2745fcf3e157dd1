"""Every station's signal through the channel, ten milliseconds at a time."""

from functools import lru_cache
from typing import Protocol

import numpy as np
from scipy import fft

from receiver.air.cdma.pulse import BAND_EDGE_HZ, CHIP_RATE_HZ, CHIP_S, pulse_spectrum
from receiver.air.gold127.symbols import GOLD127
from receiver.air.umts import symbols as umts
from receiver.support.arrays import Samples
from receiver.support.spectra import phasors, to_delays
from transmitter_sim.channel import Draw, Propagation, Rays, generator
from transmitter_sim.radio import FrontEnd
from transmitter_sim.scenario import Scenario

TILE_S = 0.01  # delays hold for this long: 7 cm of the paper's motion

# Shares of a fully loaded cell's power.
PILOT_SHARE = 0.1
BROADCAST_SHARE = 0.05  # P-CCPCH, or the two SCH codes while they replace it
DATA_SHARE = 1 - PILOT_SHARE - BROADCAST_SHARE
DATA_SPREADING, DATA_CHANNELS = 128, 32


class Waveform(Protocol):
    def tile(self, rays: Rays, gain: float, start_s: float, count: int) -> Samples: ...


class PilotWaveform:
    """A short pilot is a few spectral lines, so a fractional delay is exact and a tile is one matrix product."""

    def __init__(self, scenario: Scenario, propagation: Propagation, front_end: FrontEnd) -> None:
        signal = GOLD127
        self._propagation, self._harmonics, self._period_s = propagation, signal.harmonics, signal.period_s
        response = front_end.response(signal.harmonics / signal.period_s)
        self._lines = np.array(
            [signal.lines(signal.pilot_chips(mast.code)) * response for mast in scenario.stations], np.complex64
        )
        period_samples = signal.period_s * front_end.true_rate_hz
        self._width = round(period_samples)
        self._periodic = abs(period_samples - self._width) < 1e-9 and self._width >= len(signal.harmonics)
        self._row_s = self._width / front_end.true_rate_hz
        self._rows = round(TILE_S / self._row_s) + 2
        self._synthesis = phasors(np.outer(signal.harmonics, np.arange(self._width) / period_samples))
        self._ramp = (np.arange(self._width) / self._width).astype(np.float32)

    def tile(self, rays: Rays, gain: float, start_s: float, count: int) -> Samples:
        shifts = phasors(((start_s - rays.delays_s) / self._period_s % 1)[..., None] * self._harmonics)
        lines = (self._lines[:, None] * shifts * (gain * np.sqrt(rays.powers)).astype(np.float32)[..., None]).reshape(
            -1, len(self._harmonics)
        )
        fading = self._propagation.fading(start_s, self._row_s, self._rows + 1).reshape(len(lines), -1).T
        fading = fading[: -(-count // self._width) + 1]
        # Each row of samples has its gains at the start, and their slopes.
        if self._periodic:
            waves = to_delays(lines, self._harmonics, self._width)
            rows = np.hstack([fading[:-1], np.diff(fading, axis=0)]) @ np.vstack([waves, waves * self._ramp])
        else:
            turned = phasors(np.outer(np.arange(len(fading) - 1) * (self._row_s / self._period_s - 1), self._harmonics))
            rows = ((fading[:-1] @ lines) * turned) @ self._synthesis
            rows += (((np.diff(fading, axis=0) @ lines) * turned) @ self._synthesis) * self._ramp
        return np.asarray(rows.ravel()[:count])


def _qpsk(random: np.random.Generator, *shape: int) -> Samples:
    return np.asarray(
        ((1 - 2 * random.integers(0, 2, (*shape, 2))) * np.sqrt(0.5)).astype(np.float32).view(np.complex64)[..., 0]
    )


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
    # Row 0 of the matrix is the parent of both common channels' codes.
    codes = umts.hadamard(DATA_SPREADING)[1::4][:DATA_CHANNELS] * np.float32(np.sqrt(load * DATA_SHARE / DATA_CHANNELS))
    data = _qpsk(random, umts.FRAME_CHIPS // DATA_SPREADING, DATA_CHANNELS) @ codes
    symbols = _qpsk(random, umts.SLOTS, umts.SLOT_CHIPS // 256) * np.float32(np.sqrt(BROADCAST_SHARE))
    symbols[:, 0] = 0
    broadcast = symbols[..., None] * np.repeat(np.array([1, -1], np.float32), 128)  # OVSF (256, 1)
    return np.asarray(known + (data.ravel() + broadcast.ravel()) * scrambling)


class UmtsWaveform:
    """Made at two samples a chip with a margin either side, then resampled to the radio's own clock."""

    _CHIPS = 40_960
    _LEAD_CHIPS = 1_920  # longer than any echo
    _ROW = 256  # samples between points of the fading

    def __init__(self, scenario: Scenario, propagation: Propagation, front_end: FrontEnd) -> None:
        self._scenario, self._propagation, self._rate_hz = scenario, propagation, front_end.true_rate_hz
        edge = int(BAND_EDGE_HZ * self._CHIPS * CHIP_S) + 8
        self._bins = np.arange(-edge, edge + 1)
        frequencies_hz = self._bins / (self._CHIPS * CHIP_S)
        self._pulse = (pulse_spectrum(frequencies_hz) / self._CHIPS).astype(np.float32)
        self._response = front_end.response(frequencies_hz)
        self._ramp = (np.arange(self._ROW) / self._ROW).astype(np.float32)
        self._resampler = None
        if self._rate_hz != 2 * CHIP_RATE_HZ or front_end.radio.filter_order:
            from scipy.signal import CZT  # slow to import

            count, step = round(TILE_S * self._rate_hz * 1.001), CHIP_RATE_HZ / self._CHIPS / self._rate_hz
            self._resampler = CZT(len(self._bins), count, np.exp(2j * np.pi * step))
            self._response = self._response * np.exp(2j * np.pi * self._bins * self._LEAD_CHIPS / self._CHIPS)
            self._recentre = phasors(np.arange(count) * (-edge * step))

    def _chips(self, code: int, first: int) -> Samples:
        frame, offset = divmod(first, umts.FRAME_CHIPS)
        numbers = range(frame, frame + (offset + self._CHIPS - 1) // umts.FRAME_CHIPS + 1)
        frames = [cell_chips(self._scenario.seed, code, self._scenario.load, number) for number in numbers]
        return np.concatenate(frames)[offset : offset + self._CHIPS]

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
        if self._resampler is None:
            return total.ravel()[2 * self._LEAD_CHIPS :][:count]
        spectrum = fft.fft(total.ravel(), norm="forward")[self._bins] * self._response
        return np.asarray((self._resampler(spectrum) * self._recentre)[:count], np.complex64)


def new_waveform(scenario: Scenario, propagation: Propagation, front_end: FrontEnd) -> Waveform:
    return (UmtsWaveform if scenario.signal == "umts" else PilotWaveform)(scenario, propagation, front_end)
