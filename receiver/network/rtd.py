"""Real time differences: how far apart the stations' clocks are, and how that is measured."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from receiver.advice import MEASURE_RTDS
from receiver.network.stations import Network, Station
from receiver.observables.epoch import Observable
from receiver.support.arrays import Real
from receiver.support.constants import EARTH_RADIUS_M, SPEED_OF_LIGHT_M_S
from receiver.timing.arrival import wrap

PPB = 1e-9
UNKNOWN_DRIFT_PPB = 50 / math.sqrt(3)  # anywhere within the 50 ppb that a wide-area station may err
NO_RTD_REASON = f"no RTDs: these stations are not synchronised, so their timings give no position yet. {MEASURE_RTDS}"
UNKNOWN_AGE_REASON = (
    "the calibration's age is unknown without time stamps on both streams, and the arrivals do not bear it out. "
    "Calibrate on this recording, or put each file's start in its name, as in walk_20250101_120000Z.cu8"
)


@dataclass(frozen=True, slots=True)
class Rtd:
    rtd_s: float
    sigma_s: float = 0.0
    # Where its age is only assumed: how many stations beyond three must bear it out.
    witnesses: int = 0


class RtdSource(Protocol):
    def at(
        self, time_s: float, unix_s: float | None, names: Sequence[str], arrivals: Sequence[Observable]
    ) -> dict[str, Rtd]: ...

    @property
    def missing_reason(self) -> str | None: ...

    def learn(self, arrivals: Sequence[Observable], xy_m: Real, residuals_m: Mapping[str, float]) -> None:
        """Takes a frame's fix, and the residuals of the stations that it used."""


def rtd_at(station: Station, age_s: float) -> Rtd:
    drifted_s = (station.rtd_s or 0.0) + station.rtd_drift_ppb * PPB * age_s
    return Rtd(drifted_s, math.hypot(station.rtd_sigma_s, station.rtd_drift_sigma_ppb * PPB * age_s))


class ListedRtds:
    """The station file's RTDs, carried forward by their drift and less certain as they age."""

    def __init__(self, network: Network, synchronised: bool, stream_mark: str | None = None) -> None:
        self._stations = {
            station.id: station for station in network.stations if synchronised or station.rtd_s is not None
        }
        self._stream_mark = stream_mark

    def at(
        self, time_s: float, unix_s: float | None, names: Sequence[str], arrivals: Sequence[Observable] = ()
    ) -> dict[str, Rtd]:
        rtds = {}
        for station in filter(None, map(self._stations.get, names)):
            if unix_s is not None and station.rtd_unix_s is not None:
                rtds[station.id] = rtd_at(station, unix_s - station.rtd_unix_s)
            else:
                rtds[station.id] = replace(
                    rtd_at(station, time_s - station.rtd_time_s), witnesses=self._witnesses(station)
                )
        return rtds

    def _witnesses(self, station: Station) -> int:
        """Without stamps on both sides, a calibration's age is known only in the stream that it was made from."""
        if not station.rtd_drift_sigma_ppb or (station.rtd_stream and station.rtd_stream == self._stream_mark):
            return 0
        return 2 if station.rtd_stream or len(self._stations) > 4 else 1

    @property
    def missing_reason(self) -> str | None:
        return None if self._stations else NO_RTD_REASON

    def learn(self, arrivals: Sequence[Observable], xy_m: Real, residuals_m: Mapping[str, float]) -> None:
        """A list learns nothing from a fix."""


def measure_rtds(
    frames: Sequence[tuple[float, Sequence[Observable]]],
    network: Network,
    place_m: tuple[float, float, float],
    period_s: float,
) -> list[Station]:
    """Fits each station's RTD and drift to (time, arrivals) heard at a known place.

    RTDs are against the station heard most and best, which removes the receiver's own clock.
    """
    placed = {station.id for station in network.placed}
    frames = [(time_s, [item for item in arrivals if item.station_id in placed]) for time_s, arrivals in frames]
    counts: Counter[str] = Counter()
    for _, arrivals in frames:
        ranked = sorted(arrivals, key=lambda arrival: (arrival.sigma_s or 0.0, arrival.station_id))
        counts.update({arrival.station_id: 100 - min(rank, 9) for rank, arrival in enumerate(ranked)})
    if not counts:
        return []
    anchor = counts.most_common(1)[0][0]
    x_m, y_m, z_m = place_m
    z_m -= (x_m**2 + y_m**2) / (2 * EARTH_RADIUS_M) if network.geographic else 0.0
    flights_s = {s.id: math.dist((s.x_m, s.y_m, s.z_m), (x_m, y_m, z_m)) / SPEED_OF_LIGHT_M_S for s in network.stations}
    series: dict[str, list[tuple[float, float, float]]] = {}
    carriers: dict[str, list[tuple[float, float]]] = {}
    for time_s, arrivals in frames:
        base = next((arrival for arrival in arrivals if arrival.station_id == anchor), None)
        if base is None:
            continue
        for arrival in arrivals:
            rtd_s = arrival.toa_s - flights_s[arrival.station_id] - base.toa_s + flights_s[anchor]
            series.setdefault(arrival.station_id, []).append((time_s, rtd_s, arrival.sigma_s or 1e-8))
            if arrival.drift_ppb is not None and base.drift_ppb is not None:
                sigma_ppb = math.hypot(arrival.drift_sigma_ppb, base.drift_sigma_ppb * (arrival is not base))
                carriers.setdefault(arrival.station_id, []).append((arrival.drift_ppb - base.drift_ppb, sigma_ppb))
    return [
        _fit_line(station, np.array(series[station.id]), period_s, _drift_prior_ppb(carriers.get(station.id, [])))
        for station in network.stations
        if station.id in series
    ]


def _drift_prior_ppb(carriers: list[tuple[float, float]]) -> tuple[float, float]:
    """The mean and sigma of a drift, from (value, sigma) by the carrier in each frame, or from none.

    A second of timings shows a drift only to 10 ppb, where a still receiver's carriers show it to under 1.
    """
    values_ppb, sigmas_ppb = np.array([*carriers, (0.0, UNKNOWN_DRIFT_PPB)]).T
    weights = sigmas_ppb**-2.0
    mean_ppb = float(weights @ values_ppb / weights.sum())
    misfit = float(weights @ (values_ppb - mean_ppb) ** 2) / max(len(carriers), 1)
    return mean_ppb, math.sqrt(max(misfit, 1.0) / weights.sum())


def _fit_line(station: Station, series: Real, period_s: float, prior_ppb: tuple[float, float]) -> Station:
    """Reweighted least squares from the median slope, so that a blocked frame does no harm."""
    times_s, rtds_s, sigmas_s = series.T
    middle_s = float(np.average(times_s, weights=sigmas_s**-2.0))
    centre_s = float(np.angle(np.exp(2j * np.pi * rtds_s / period_s).sum())) / (2 * np.pi) * period_s
    # In nanoseconds, a slope is in ppb.
    values_ns = np.unwrap(wrap(rtds_s - centre_s, period_s), period=period_s) / PPB
    sigmas_ns, ages_s = sigmas_s / PPB, times_s - middle_s
    half = len(ages_s) // 2
    slope = (
        float(np.median((values_ns[-half:] - values_ns[:half]) / (ages_s[-half:] - ages_s[:half]))) if half > 1 else 0.0
    )
    line = np.array([np.median(values_ns - slope * ages_s), slope])
    design = np.stack([np.ones(len(ages_s)), ages_s], axis=1)
    for _ in range(5):
        errors = (values_ns - design @ line) / sigmas_ns
        scale = max(1.48 * float(np.median(np.abs(errors))), 1.0)
        weights = 1 / (scale * sigmas_ns) ** 2 / (1 + (errors / (3 * scale)) ** 2)
        covariance = np.linalg.inv((design.T * weights) @ design + np.diag([0, prior_ppb[1] ** -2]))
        line = covariance @ (design.T @ (weights * values_ns) + [0, prior_ppb[0] / prior_ppb[1] ** 2])
    return replace(
        station,
        rtd_s=round(wrap(centre_s + float(line[0]) * PPB, period_s), 15) + 0.0,
        rtd_sigma_s=math.sqrt(covariance[0, 0]) * PPB,
        rtd_drift_ppb=float(line[1]),
        rtd_drift_sigma_ppb=math.sqrt(covariance[1, 1]),
        rtd_time_s=middle_s,
        rtd_unix_s=None,
    )
