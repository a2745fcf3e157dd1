"""One seeded run of the receiver on a scenario or recording, scored against the truth."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from receiver.api import solve_file
from receiver.arrays import Real
from receiver.iq.block import IqBlock, StreamCounters
from receiver.iq.options import SourceOptions
from receiver.iq.recording import Recording
from receiver.iq.sidecars import STATIONS, TRUTH, sidecar
from receiver.lmu import ReferenceFeed
from receiver.navigator import Navigator, RtdSource
from receiver.pipeline import Positioner, StationFinder, listed_rtds, timed_frames
from receiver.position.measurements import position_on, read_path
from receiver.position.reference import ReferenceRtds
from receiver.position.station_files import read_network
from receiver.position.stations import Network
from receiver.report import FixReport, Report, TrackReport
from receiver.settings import Settings
from receiver.signals.interface import AirInterface
from receiver.station_choice import StationChoice
from receiver.tracking.history import SmoothedTrack
from transmitter_sim.evaluation.bound import fix_bound_m2
from transmitter_sim.scenario import Scenario
from transmitter_sim.simulation import Simulation

Point = tuple[float, float]


@dataclass(frozen=True, slots=True)
class Trial:
    """`subject` is a scenario, or a recording or measurement file with its stations and truth beside it."""

    subject: Scenario | Path
    method: str = "joint"
    duration_s: float = 60.0
    signal: str | None = None


@dataclass(slots=True)
class ScoredFrame:
    report: Report
    truth_m: Point
    candidates: dict[int, Point] = field(default_factory=dict)  # every track's newest point
    smoothed_m: Point | None = None
    bound_m2: Real | None = None

    def error_m(self, place: FixReport | TrackReport | Point | None) -> float:
        """Infinite when there is nothing to score, so that it counts as a miss."""
        if place is None:
            return math.inf
        return math.dist(place if isinstance(place, tuple) else (place.x_m, place.y_m), self.truth_m)


def run_trial(trial: Trial) -> list[ScoredFrame]:
    # One BLAS thread, so that sums run in the same order on any worker.
    with threadpool_limits(1):
        if isinstance(trial.subject, Scenario):
            return _simulated(trial, trial.subject)
        return _recorded(trial, trial.subject)


def _simulated(trial: Trial, scenario: Scenario) -> list[ScoredFrame]:
    simulation, settings = Simulation(scenario), Settings(method=trial.method, frame_s=scenario.frame_s)

    def rtds(network: Network, signal: AirInterface) -> RtdSource:
        if scenario.reference is None or scenario.assist_rtds:
            return listed_rtds(network, signal)
        measured = ReferenceRtds(network, (scenario.reference.x_m, scenario.reference.y_m, 0.0), signal.period_s)
        blocks = Simulation(scenario, at_reference=True).blocks(trial.duration_s)
        return ReferenceFeed(blocks, False, StreamCounters(), settings, measured)

    frames = _score(
        _receive(simulation.blocks(trial.duration_s), StationChoice().finder(None), Positioner(settings, rtds)),
        simulation.truth_m,
    )
    for frame, burst in zip(frames, simulation.bursts(trial.duration_s), strict=True):
        frame.bound_m2 = fix_bound_m2(simulation, *burst)
    return frames


def _recorded(trial: Trial, path: Path) -> list[ScoredFrame]:
    truth_m = partial(position_on, read_path(sidecar(path, TRUTH)))
    settings, stations = Settings(method=trial.method, signal=trial.signal), sidecar(path, STATIONS)
    if path.suffix == ".csv":
        return _score(solve_file(path, read_network(stations), settings), truth_m)
    recording = Recording(path, SourceOptions())
    try:
        return _score(
            _receive(recording.blocks(), lambda _, signal: read_network(stations, signal), Positioner(settings)),
            truth_m,
        )
    finally:
        recording.close()


def _receive(
    blocks: Iterable[IqBlock], stations: StationFinder, positioner: Positioner
) -> Iterable[tuple[Report, Navigator]]:
    for frame in filter(None, timed_frames(blocks, stations, positioner.settings, StreamCounters())):
        outcome = positioner.step(frame)
        yield outcome.report, outcome.navigator


def _score(steps: Iterable[tuple[Report, Navigator]], truth_m: Callable[[float], Real]) -> list[ScoredFrame]:
    frames, smoother, points = [], SmoothedTrack(), []
    for report, navigator in steps:
        tracks = [track for track in navigator.tracker.tracks if not track.misses]
        taken = {track.id: (report.fix.x_m, report.fix.y_m) for track in tracks if report.fix}
        x_m, y_m = truth_m(report.time_s)
        frames.append(ScoredFrame(report, (float(x_m), float(y_m)), taken))
        points += smoother.add(report.time_s, None, navigator.tracker.best())
    smoothed = {point.time_s: (point.x_m, point.y_m) for point in points + smoother.tail()}
    for frame in frames:
        frame.smoothed_m = smoothed.get(frame.report.time_s)
    return frames
