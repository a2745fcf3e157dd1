"""The paper's arrivals: each listed code's highest correlation peak, within the window that the masts allow."""

import math
from collections.abc import Mapping
from dataclasses import replace

from receiver.network.rtd import Rtd
from receiver.network.stations import Network, Station
from receiver.observables.epoch import Epoch, Observable, Peaks
from receiver.support.constants import SPEED_OF_LIGHT_M_S
from receiver.timing.arrival import wrap
from receiver.timing.paper import Points

# The paper states no uncertainty. The strongest path is often an echo about this much late.
NOMINAL_SIGMA_S = 60 / 3e8


def strongest_peaks(epoch: Epoch, network: Network, rtds: Mapping[str, Rtd], period_s: float) -> Epoch:
    """The epoch, whose cells have the list's names, with peaks in place of its first paths. Strongest first."""
    stations = {station.code: station for station in network.stations}
    listed = [item for item in epoch.peaks or () if item.code in stations and item.points]
    if not listed or not epoch.observables:
        return replace(epoch, observables=())
    serving = max(listed, key=lambda item: _highest(item.points)[1])
    snrs_db = {item.station_id: item.snr_db for item in epoch.observables}
    peaks = []
    for item in listed:
        station, points = stations[item.code], item.points
        if item is not serving:
            points = _inside(item, _highest(serving.points)[0], stations[serving.code], station, rtds, period_s)
        # Every code has a highest peak, on the air or not, and the paper has no threshold to tell which.
        if points and (len(snrs_db) >= 3 or station.id in snrs_db):
            toa_s, power = _highest(points)
            # A peak's height over the cross-talk is no SNR, so that comes from the joint fit.
            peaks.append((power, Observable(station.id, toa_s % period_s, NOMINAL_SIGMA_S, snrs_db.get(station.id))))
    return replace(epoch, observables=tuple(peak for _, peak in sorted(peaks, key=lambda pair: -pair[0])))


def _highest(points: Points) -> tuple[float, float]:
    return max(points, key=lambda point: point[1])


def _inside(
    peaks: Peaks, serving_s: float, serving: Station, station: Station, rtds: Mapping[str, Rtd], period_s: float
) -> Points:
    """The points that lie within the flight time between the two masts, either side of their RTD."""
    if not all(item.placed and item.id in rtds for item in (serving, station)):
        return peaks.points
    lag_s = rtds[station.id].rtd_s - rtds[serving.id].rtd_s
    apart_m = math.dist((serving.x_m, serving.y_m, serving.z_m), (station.x_m, station.y_m, station.z_m))
    reach_s = apart_m / SPEED_OF_LIGHT_M_S + peaks.tap_s
    return tuple(point for point in peaks.points if abs(wrap(point[0] - serving_s - lag_s, period_s)) <= reach_s)
