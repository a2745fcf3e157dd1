"""A channel read from a ray tracer's path table."""

from pathlib import Path

import numpy as np

from receiver.air.cdma.pulse import CHIP_RATE_HZ
from receiver.support.arrays import Real, Samples
from receiver.support.constants import SPEED_OF_LIGHT_M_S
from receiver.support.spectra import phasors
from receiver.timing.arrival import wrap
from transmitter_sim.channel import Rays, sector_gains
from transmitter_sim.clocks import Clocks
from transmitter_sim.motion import position_m
from transmitter_sim.scenario import Scenario
from transmitter_sim.trace_files import read_trace

_THERMAL_DBM_HZ = -174.0
_TRACED_HZ = 2e9  # the carrier for which a table gives its Doppler shifts
_ANTENNA_WAVELENGTHS = 10.0  # between a station's antennas, as for spatial diversity
_BLOCKED_M = 1.0


class TracedPropagation:
    """u seconds after its row's time, a path has turned by doppler u, and its delay has shrunk by that over 2 GHz."""

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.channel.paths is not None
        self._scenario, self._clocks, channel = scenario, Clocks(scenario, 0), scenario.channel
        self._trace = read_trace(Path(scenario.channel.paths))
        self._masts = np.arange(len(scenario.stations)) // scenario.sectors
        self._masts_m = np.array([(mast.x_m, mast.y_m, mast.z_m) for mast in scenario.stations])
        noise_dbm = _THERMAL_DBM_HZ + 10 * np.log10(CHIP_RATE_HZ) + channel.noise_figure_db
        # The radio's noise is set by snr_db, so the paths are put on that scale.
        on_air = np.array([mast.on_air for mast in scenario.stations])[:, None]
        self._unit = on_air * 10 ** ((channel.power_dbm - noise_dbm - channel.snr_db) / 10)

    def _moment(self, time_s: float) -> tuple[Real, float, float]:
        """The table's (columns, stations, paths), the time since its row, and whether that time runs backwards."""
        length_s, times_s = self._trace.length_s, self._trace.route[:, 0]
        along_s = wrap(time_s, 2 * length_s)
        row = int(np.searchsorted(times_s, abs(along_s), "right")) - 1
        return self._trace.paths[:, row, self._masts], abs(along_s) - times_s[row], 1.0 if along_s >= 0 else -1.0

    def rays(self, frame: int, time_s: float) -> Rays:
        (delays_s, gains_db, _, dopplers_hz, bearings_deg), since_s, _ = self._moment(time_s)
        delays_s = delays_s - dopplers_hz * since_s / _TRACED_HZ
        ranges_m = np.linalg.norm(self._masts_m - [*position_m(self._scenario.mobile, time_s), 0.0], axis=1)
        return Rays(
            delays_s + self._clocks.late_s(time_s)[:, None],
            self._unit * 10 ** (gains_db / 10) * sector_gains(self._scenario, bearings_deg),
            1.0 * (np.abs(delays_s[:, 0] * SPEED_OF_LIGHT_M_S - ranges_m) > _BLOCKED_M),
        )

    def fading(self, start_s: float, step_s: float, count: int, antenna: int = 0) -> Samples:
        middle_s, times_s = start_s + step_s * count / 2, start_s + step_s * np.arange(count)
        (_, _, phases_rad, dopplers_hz, bearings_deg), since_s, sense = self._moment(middle_s)
        carrier_hz = self._scenario.carrier_hz
        turns = phases_rad / (2 * np.pi) + antenna * _ANTENNA_WAVELENGTHS * np.sin(np.radians(bearings_deg))
        moved = (dopplers_hz * (carrier_hz / _TRACED_HZ))[..., None] * (since_s + sense * (times_s - middle_s))
        drifted = np.outer(self._clocks.drifts * carrier_hz, times_s)[:, None]
        return self._clocks.with_wander(phasors(turns[..., None] + moved - drifted), times_s)
