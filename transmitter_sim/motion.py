"""Where the mobile is."""

import numpy as np

from receiver.support.arrays import Real
from transmitter_sim.scenario import Mobile

_TURN_POINTS = 200


def position_m(mobile: Mobile, time_s: float) -> Real:
    if not mobile.waypoints:
        return np.array([mobile.x_m + mobile.vx_m_s * time_s, mobile.y_m + mobile.vy_m_s * time_s])
    stops_s, *axes_m = np.array(mobile.waypoints).T
    # The mean over turn_s spreads each corner's change of velocity evenly across that time.
    times_s = time_s + mobile.turn_s * ((np.arange(_TURN_POINTS) + 0.5) / _TURN_POINTS - 0.5)
    if mobile.repeat and stops_s[-1] > 0:
        times_s %= stops_s[-1]
    return np.array([np.interp(times_s, stops_s, axis_m).mean() for axis_m in axes_m])
