"""The paper's pilots through the channel."""

import numpy as np

from receiver.air.cdma.pulse import BAND_EDGE_HZ
from receiver.air.gold127.symbols import GOLD127
from receiver.support.arrays import Samples
from receiver.support.spectra import phasors, to_delays
from transmitter_sim.channel import Medium, Rays
from transmitter_sim.radio import FrontEnd
from transmitter_sim.scenario import Scenario
from transmitter_sim.waveforms.tiles import TILE_S, transmit_filters


class PilotWaveform:
    """A short pilot is a few spectral lines, so a fractional delay is exact and a tile is one matrix product."""

    band_share = 1.0

    def __init__(self, scenario: Scenario, propagation: Medium, front_end: FrontEnd) -> None:
        signal = GOLD127
        self._propagation, self._harmonics, self._period_s = propagation, signal.harmonics, signal.period_s
        response = front_end.response(signal.harmonics / signal.period_s)
        self._lines = np.array(
            [signal.lines(signal.pilot_chips(mast.code)) * response for mast in scenario.stations], np.complex64
        )
        self._lines *= transmit_filters(scenario, signal.harmonics / signal.period_s / BAND_EDGE_HZ)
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
