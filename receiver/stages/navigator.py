"""Arrivals to a report: position, then tracking. Samples and measured times share this."""

from collections.abc import Sequence

import numpy as np

from receiver.network.geodesy import ground_lat_lon
from receiver.network.rtd import Rtd
from receiver.network.stations import Network
from receiver.observables.epoch import Epoch, Observable
from receiver.position.locator import Locator, Solution
from receiver.report import FixReport, Matrix, PositionSource, Report, StationReport, TrackReport
from receiver.settings import Settings
from receiver.step import Step
from receiver.support.arrays import Real
from receiver.surveying.model import Survey
from receiver.tracking import rule
from receiver.tracking.arrivals import ArrivalMotion
from receiver.tracking.gate import GateMotion
from receiver.tracking.tracker import Track, Tracker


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

    def step(self, epoch: Epoch, rtds: dict[str, Rtd], excluded: frozenset[str] = frozenset()) -> Step:
        height_m = self.height_m(epoch.height_m)
        self.solution = self.locator.locate(epoch.observables, rtds, height_m, excluded)
        time_s = round(epoch.time_s, 9)
        if time_s <= self._time_s:
            self.tracker.tracks.clear()
        self._time_s = time_s
        self.tracker.step(time_s, self.solution.fix, self.solution.ranging)
        return self.result(self.report(epoch, "cells"))

    @property
    def survey(self) -> Survey | None:
        return None

    def result(self, report: Report) -> Step:
        best = self.tracker.best()
        return Step(
            report, self.network, self.survey, self.altitude_m, self.is_paper, best.motion.smoothed if best else None
        )

    def report(self, epoch: Epoch, source: PositionSource) -> Report:
        """Of the solution and the tracks as they now stand."""
        fix, best, height_m = self.solution.fix, self.tracker.best(), self.height_m(epoch.height_m)
        return Report(
            self._time_s,
            None
            if fix is None
            else FixReport(
                *_rounded(fix.xy_m), _matrix(fix.covariance_m2), round(fix.dop, 3), *self._lat_lon(fix.xy_m, height_m)
            ),
            None if fix else epoch.reason or self.solution.reason,
            self.describe(best) if best else None,
            self._stations(epoch.observables, self.solution),
            epoch.unix_s,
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

    def _stations(self, arrivals: Sequence[Observable], solution: Solution) -> list[StationReport]:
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
