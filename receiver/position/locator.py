"""From a frame's arrivals and the station list to a fix, with an account of every station."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from receiver.network.rtd import UNKNOWN_AGE_REASON, Rtd
from receiver.network.stations import Network
from receiver.observables.epoch import Observable
from receiver.position.error_model import ErrorLearner, ErrorModel
from receiver.position.fix import Fix, NoFixError
from receiver.position.geometry import Geometry
from receiver.position.list_error import ListError
from receiver.position.methods import fit_error_model, solve_plainly, solve_robustly
from receiver.position.plausibility import check_spans, fits_closely, nonsense_in
from receiver.position.ranging import Ranging
from receiver.support.arrays import Real
from receiver.support.constants import EARTH_RADIUS_M, SPEED_OF_LIGHT_M_S
from receiver.timing.arrival import wrap

_SAME_MAST_M = 30.0  # sectors on one roof
_SAME_SENSOR_M = 0.3  # for measured times, whose stations may share a room
_WORST_RTD_SIGMA_M = 2000.0
_MODEL_FRAMES = 30
_CLOSE_M, _VAGUEST_WITNESS_M = 1.0, 150.0


@dataclass(slots=True)
class Solution:
    fix: Fix | None = None
    reason: str | None = None
    ranging: Ranging | None = None
    gtds_s: dict[str, float] = field(default_factory=dict)
    residuals_m: dict[str, float] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)  # for each arrival that was not used

    def used_residuals_m(self) -> dict[str, float]:
        return {name: residual_m for name, residual_m in self.residuals_m.items() if name not in self.notes}


class Locator:
    def __init__(self, network: Network, period_s: float | None, plain_stations: int | None = None) -> None:
        """With `plain_stations`, the paper's solver on that many; without, the robust one on all."""
        self._stations = {station.id: station for station in network.stations}
        self._curvature_per_m = 1 / EARTH_RADIUS_M if network.geographic else 0.0
        self._period_s = period_s
        self._plain_stations = plain_stations
        self._learner = ErrorLearner(ErrorModel(), lowest_scale=1.0)
        self._list_error = ListError()
        self._aged_m: float | None = None  # the sigma that RTDs of unknown age have, once borne out
        self._nonsense: str | None = None

    def learn_errors(self, frames: Sequence[tuple[Sequence[Observable], dict[str, Rtd], float]]) -> None:
        """Starts from the error sizes that suit these (arrivals, RTDs, height), which state none."""
        geometries = []
        for arrivals, rtds, height_m in frames[:: max(len(frames) // _MODEL_FRAMES, 1)]:
            if len(chosen := self._choose(arrivals, rtds, (), Solution())) > 3:
                geometries.append(self._geometry(chosen, rtds, height_m))
        possible = [item for item in geometries if check_spans(item) is None]
        self._nonsense, model = nonsense_in(possible), fit_error_model(possible)
        self._learner = ErrorLearner(model, lowest_scale=model.sigma_scale / 3)

    def locate(
        self, arrivals: Sequence[Observable], rtds: dict[str, Rtd], height_m: float, excluded: Collection[str] = ()
    ) -> Solution:
        solution = Solution()
        chosen = self._choose(arrivals, rtds, excluded, solution)
        if len(chosen) >= 3 and not self._is_borne_out(chosen, rtds, height_m):
            solution.reason = UNKNOWN_AGE_REASON
            return solution
        solution.ranging = self._ranging(chosen, rtds, height_m) if chosen else None
        if len(chosen) < 3:
            causes = ", ".join(sorted({note.partition(" as ")[0] for note in solution.notes.values()}))
            left_out = f", of which {len(chosen)} usable ({causes})" if causes else ""
            solution.reason = f"{len(arrivals)} station(s) heard{left_out}; a fix needs 3 on separate masts"
            return solution
        geometry = self._geometry(chosen, rtds, height_m)
        solution.reason = self._nonsense or check_spans(geometry)
        if solution.reason:
            return solution
        try:
            if self._plain_stations:
                solved = solve_plainly(geometry, self._plain_stations)
            else:
                solved = solve_robustly(geometry, self._learner)
        except NoFixError as error:
            solution.reason = str(error)
            return solution
        solution.fix = solved.fix
        # Without stated sigmas, the errors' size was fitted to the whole file, the list's part included.
        if not self._plain_stations and all(arrival.sigma_s for arrival in chosen):
            self._check_list(chosen, rtds, geometry, solved.fix)
        for arrival, residual_m, note in zip(chosen, solved.residuals_m, solved.notes, strict=True):
            solution.residuals_m[arrival.station_id] = float(residual_m)
            if note:
                solution.notes[arrival.station_id] = note
        return solution

    def _is_borne_out(self, chosen: list[Observable], rtds: dict[str, Rtd], height_m: float) -> bool:
        """RTDs of unknown age serve once a frame has fitted them closely: each would have drifted its own way."""
        witnesses = max(rtds[arrival.station_id].witnesses for arrival in chosen)
        if witnesses and self._aged_m is None and len(chosen) >= 3 + witnesses:
            geometry = self._geometry(chosen, rtds, height_m)
            geometry = replace(geometry, sigmas_m=np.hypot(geometry.sigmas_m, _CLOSE_M))
            # A drift that the vaguest witness cannot see may still be there.
            unseen_m = 2 * float(np.sort(geometry.sigmas_m)[2 + witnesses])
            self._aged_m = unseen_m if unseen_m < _VAGUEST_WITNESS_M and fits_closely(geometry) else None
        return self._aged_m is not None or not witnesses

    def _check_list(self, chosen: list[Observable], rtds: dict[str, Rtd], geometry: Geometry, fix: Fix) -> None:
        (timing_m, listed_m), before_m = self._sigmas_m(chosen, rtds), self._list_error.sigma_m
        stated = replace(geometry, sigmas_m=np.hypot(timing_m, listed_m))
        self._list_error.note(
            [arrival.station_id for arrival in chosen], stated, timing_m, fix.xy_m, self._learner.start.late_m
        )
        if self._list_error.sigma_m and not before_m:
            self._learner.forget()  # it took those errors for blocked paths

    def _choose(
        self, arrivals: Sequence[Observable], rtds: dict[str, Rtd], excluded: Collection[str], solution: Solution
    ) -> list[Observable]:
        """One arrival for each mast, best first. The first is the reference."""
        chosen: list[Observable] = []
        if not self._plain_stations:  # the paper's come strongest first already
            arrivals = sorted(arrivals, key=lambda arrival: (arrival.sigma_s or 0.0, arrival.station_id))
        for arrival in arrivals:
            name = arrival.station_id
            if name in excluded:
                solution.notes[name] = "excluded"
            elif not self._stations[name].placed:
                solution.notes[name] = "no place"
            elif name not in rtds:
                solution.notes[name] = "no RTD"
            elif rtds[name].sigma_s * SPEED_OF_LIGHT_M_S > _WORST_RTD_SIGMA_M:
                solution.notes[name] = "calibration too old"
            elif twin := next((other for other in chosen if self._same_mast(name, other.station_id)), None):
                solution.notes[name] = f"same mast as {twin.station_id}"
            else:
                chosen.append(arrival)
        for arrival in (arrival for arrival in arrivals if chosen and arrival.station_id in rtds):
            solution.gtds_s[arrival.station_id] = self._gtd_s(arrival, chosen[0], rtds)
        return chosen

    def _same_mast(self, first: str, second: str) -> bool:
        one, other = self._stations[first], self._stations[second]
        apart_m2 = (one.x_m - other.x_m) ** 2 + (one.y_m - other.y_m) ** 2
        return apart_m2 < (_SAME_MAST_M if self._period_s else _SAME_SENSOR_M) ** 2

    def _gtd_s(self, arrival: Observable, reference: Observable, rtds: dict[str, Rtd]) -> float:
        """GTD = OTD - RTD, wrapped to half a code period either side of zero."""
        rtd_s = rtds[arrival.station_id].rtd_s - rtds[reference.station_id].rtd_s
        return wrap(arrival.toa_s - reference.toa_s - rtd_s, self._period_s)

    def _sigmas_m(self, chosen: list[Observable], rtds: dict[str, Rtd]) -> tuple[Real, Real]:
        """Of the timings, and of the masts' places and RTDs together."""
        timing_m = [
            1.0 if arrival.sigma_s is None else (arrival.own_sigma_s or arrival.sigma_s) * SPEED_OF_LIGHT_M_S
            for arrival in chosen
        ]
        listed_m = [
            math.hypot(
                rtds[name].sigma_s * SPEED_OF_LIGHT_M_S, self._stations[name].position_sigma_m, self._aged_m or 0.0
            )
            for name in (arrival.station_id for arrival in chosen)
        ]
        return np.maximum(timing_m, 1e-3), np.array(listed_m)

    def _geometry(self, chosen: list[Observable], rtds: dict[str, Rtd], height_m: float) -> Geometry:
        false_m = SPEED_OF_LIGHT_M_S * np.array([arrival.false_sigma_s for arrival in chosen])
        stations = [self._stations[arrival.station_id] for arrival in chosen]
        return Geometry(
            np.array([(station.x_m, station.y_m, station.z_m) for station in stations]),
            np.array([self._gtd_s(arrival, chosen[0], rtds) for arrival in chosen]) * SPEED_OF_LIGHT_M_S,
            np.hypot(np.hypot(*self._sigmas_m(chosen, rtds)), np.hypot(false_m, self._list_error.sigma_m)),
            height_m,
            self._curvature_per_m,
            self._period_s and self._period_s * SPEED_OF_LIGHT_M_S,
        )

    def _ranging(self, chosen: list[Observable], rtds: dict[str, Rtd], height_m: float) -> Ranging:
        geometry, (timing_m, listed_m) = self._geometry(chosen, rtds, height_m), self._sigmas_m(chosen, rtds)
        listed_m = np.hypot(listed_m, self._list_error.sigma_m)
        clock_m = (chosen[0].toa_s - rtds[chosen[0].station_id].rtd_s) * SPEED_OF_LIGHT_M_S
        unstated, start = np.array([arrival.sigma_s is None for arrival in chosen]), self._learner.start
        timing_m = timing_m * np.where(unstated, start.sigma_scale, 1.0)
        return Ranging(
            replace(geometry, pseudoranges_m=geometry.pseudoranges_m + clock_m, sigmas_m=np.hypot(timing_m, listed_m)),
            listed_m,
            timing_m * unstated,
            np.array([arrival.snr_db for arrival in chosen], float),
            self._learner.model,
            start.late_m,
        )
