"""The stations' clocks as one receiver sees them: an offset, a steady drift, and a rate that wanders."""

import numpy as np

from receiver.support.arrays import Real, Samples
from receiver.support.spectra import phasors
from transmitter_sim.draws import Draw, generator
from transmitter_sim.scenario import Scenario

_SECONDS_AT_ONCE = 256


class Clocks:
    """Each wandering rate takes a Gaussian step every second, and holds between them."""

    def __init__(self, scenario: Scenario, receiver: int) -> None:
        self._scenario, self._receiver = scenario, receiver
        self._rtds_s = np.array([mast.rtd_s for mast in scenario.stations])
        self.drifts = np.array([mast.rtd_drift_ppb for mast in scenario.stations]) * 1e-9
        self.wanders = bool(scenario.channel.wander_ppb or scenario.radio.wander_ppb)
        self._steps = self._offsets_s = np.zeros((0, len(self.drifts)))

    def _wander_s(self, times_s: Real) -> Real:
        """(stations, times)"""
        scenario = self._scenario
        while len(self._offsets_s) < times_s.max() + 2:
            shape, at = (_SECONDS_AT_ONCE, len(self.drifts)), len(self._steps)
            own = generator(scenario.seed, Draw.WANDER, 0, at).normal(0, scenario.channel.wander_ppb, shape)
            common = generator(scenario.seed, Draw.WANDER, 1 + self._receiver, at).normal(
                0, scenario.radio.wander_ppb, shape[0]
            )
            self._steps = np.vstack([self._steps, (own[:, scenario.sites()] + common[:, None]) * 1e-9])
            rates = np.cumsum(self._steps, axis=0)
            self._offsets_s = np.cumsum(rates, axis=0) - rates
        seconds = np.maximum(times_s, 0).astype(int)
        before, after = self._offsets_s[seconds], self._offsets_s[seconds + 1]
        return np.asarray((before + (after - before) * (times_s - seconds)[:, None]).T)

    def late_s(self, time_s: float) -> Real:
        """(stations,)"""
        wander_s = self._wander_s(np.array([time_s]))[:, 0] if self.wanders else 0
        return np.asarray(self._rtds_s + self.drifts * time_s + wander_s)

    def with_wander(self, gains: Samples, times_s: Real) -> Samples:
        """One oscillator drives a station's timing and its carrier. `gains` are (stations, paths, times)."""
        return gains * phasors(-self._scenario.carrier_hz * self._wander_s(times_s))[:, None] if self.wanders else gains
