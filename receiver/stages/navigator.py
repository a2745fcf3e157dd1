"""Arrivals to a report: position, then tracking. Samples and measured times share this."""

from dataclasses import dataclass

import numpy as np

from receiver.network.geodesy import ground_lat_lon
from receiver.network.rtd import Rtd
from receiver.network.stations import Network
from receiver.position.locator import Locator, Solution
from receiver.report import FixReport, Matrix, PositionSource, Report, StationReport, TrackReport
from receiver.settings import Settings
from receiver.support.arrays import Real
from receiver.timing.arrival import Arrival
from receiver.tracking import rule
from receiver.tracking.arrivals import ArrivalMotion
from receiver.tracking.gate import GateMotion
from receiver.tracking.tracker import Track, Tracker


@dataclass(frozen=True, slots=True)
class Observation:
    time_s: float
    unix_s: float | None
    arrivals: list[Arrival]
    rtds: dict[str, Rtd]
    reason: str | None = None  # known already to rule out a fix
    height_m: float | None = None


class Navigator:
    def __init__(self, network: Network, period_s: float | None, settings: Settings) -> None:
        self.is_paper = paper = settings.method == "paper"
        self.locator = Locator(network, period_s, settings.paper_stations if paper else None)
        self.tracker = Tracker(GateMotion if paper else ArrivalMotion)
        self.solution = Solution()
        self.network = network
        self._lists_all = period_s is not None  # a measurement file may name thousands of stations
        self._default_height_m = settings.height_m
        self._time_s = -np.inf

    def height_m(self, stated_m: float | None = None) -> float:
        return self.network.z_m(self._default_height_m if stated_m is None else stated_m)

    @property
    def altitude_m(self) -> float | None:
        """If the user or a list on the globe has said anything of it."""
        network = self.network
        known = self._default_height_m is not None or (network.geographic and network.has_heights)
        return self.height_m() + network.origin.alt_m if known and network.origin else None

    def step(self, observation: Observation, excluded: frozenset[str] = frozenset()) -> Report:
        height_m = self.height_m(observation.height_m)
        self.solution = self.locator.locate(observation.arrivals, observation.rtds, height_m, excluded)
        time_s = round(observation.time_s, 9)
        if time_s <= self._time_s:
            self.tracker.tracks.clear()
        self._time_s = time_s
        self.tracker.step(time_s, self.solution.fix, self.solution.ranging)
        return self.report(observation, "cells")

    def report(self, observation: Observation, source: PositionSource) -> Report:
        """Of the solution and the tracks as they now stand."""
        fix, best, height_m = self.solution.fix, self.tracker.best(), self.height_m(observation.height_m)
        return Report(
            self._time_s,
            None
            if fix is None
            else FixReport(
                *_rounded(fix.xy_m), _matrix(fix.covariance_m2), round(fix.dop, 3), *self._lat_lon(fix.xy_m, height_m)
            ),
            None if fix else observation.reason or self.solution.reason,
            self.describe(best) if best else None,
            self._stations(observation.arrivals, self.solution),
            observation.unix_s,
            source,
            [self.describe(track) for track in self.tracker.tracks],
        )

    def describe(self, track: Track) -> TrackReport:
        motion, estimate = track.motion, track.motion.estimate()
        lat, lon = self._lat_lon(estimate.state, self.height_m())
        gate = (*_rounded(motion.centre_m), round(motion.gate_m, 4)) if isinstance(motion, GateMotion) else None
        return TrackReport(
            track.id,
            *_rounded(estimate.state[:2]),
            rule.state_name(track.state),
            *_rounded(estimate.state[2:]),
            _matrix(estimate.covariance_m2),
            track.misses,
            lat,
            lon,
            track.state,
            gate,
        )

    def _lat_lon(self, xy_m: Real, height_m: float) -> tuple[float, float] | tuple[None, None]:
        origin = self.network.origin
        return ground_lat_lon(float(xy_m[0]), float(xy_m[1]), origin, height_m) if origin else (None, None)

    def _stations(self, arrivals: list[Arrival], solution: Solution) -> list[StationReport]:
        heard = {arrival.station_id: arrival for arrival in arrivals}
        reports = []
        for name in [station.id for station in self.network.stations] if self._lists_all else heard:
            if (arrival := heard.get(name)) is None:
                reports.append(StationReport(name, note="not heard"))
                continue
            note = solution.notes.get(name, None if solution.fix else "no fix")
            snr_db = None if arrival.snr_db is None else round(arrival.snr_db, 1)
            residual_m = round(solution.residuals_m[name], 4) if name in solution.residuals_m else None
            reports.append(
                StationReport(
                    name,
                    arrival.toa_s,
                    arrival.sigma_s,
                    snr_db,
                    solution.gtds_s.get(name),
                    residual_m,
                    note is None,
                    note,
                )
            )
        return reports


def _rounded(pair: Real) -> tuple[float, float]:
    return round(float(pair[0]), 4), round(float(pair[1]), 4)


def _matrix(covariance: Real) -> Matrix:
    return [[float(f"{value:.7g}") for value in row] for row in (covariance + covariance.T) / 2]
