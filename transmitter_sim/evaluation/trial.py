"""One seeded run of the receiver on a scenario or recording, scored against the truth."""

import math
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from receiver.air import air_interface
from receiver.errors import InputError
from receiver.iq.block import StreamCounters
from receiver.iq.files.sidecars import TRUTH, sidecar
from receiver.iq.options import SourceOptions
from receiver.jobs.choice import Choice
from receiver.jobs.guide import Guide, GuideOptions
from receiver.jobs.locate import Locating
from receiver.jobs.navigate import LocateOptions, Navigating
from receiver.network.measurements import is_table, position_on, read_path
from receiver.network.reference import ReferenceRtds
from receiver.network.rtd import RtdSource
from receiver.network.station_list import ListOptions
from receiver.network.stations import Network
from receiver.output.messages import Point
from receiver.output.smoothed import SmoothedTrack
from receiver.pipeline import Outcome, Pipeline
from receiver.report import FixReport, Report, TrackReport
from receiver.settings import Settings
from receiver.stages.navigation import Navigation
from receiver.stages.reference_feed import ReferenceFeed
from receiver.stages.timer import Target, Timer
from receiver.step import Step
from receiver.support.arrays import Real
from receiver.support.threads import on_one_thread
from receiver.surveying.model import Survey
from transmitter_sim.evaluation.bound import fix_bound_m2
from transmitter_sim.evaluation.first_drive import FirstDrive
from transmitter_sim.gnss import gnss_fixes
from transmitter_sim.scenario import Scenario
from transmitter_sim.simulation import Simulation


@dataclass(frozen=True, slots=True)
class Trial:
    """`subject` is a scenario, or a recording or measurement file with its stations and truth beside it."""

    subject: Scenario | Path
    method: str = "joint"
    duration_s: float = 60.0
    signal: str | None = None
    period_s: float | None = None
    first: FirstDrive | None = None
    gnss: bool = False  # only the frames without it are scored


@dataclass(slots=True)
class ScoredFrame:
    report: Report
    truth_m: Point
    candidates: dict[int, Point] = field(default_factory=dict)  # every track's newest point
    smoothed_m: Point | None = None
    bound_m2: Real | None = None
    mast_misses: list[tuple[float, bool]] = field(default_factory=list)  # of the run's survey, in its first frame
    masts_m: dict[str, Point] = field(default_factory=dict)  # as the receiver had them, in a run's last frame

    def error_m(self, place: FixReport | TrackReport | Point | None) -> float:
        """Infinite when there is nothing to score, so that it counts as a miss."""
        if place is None:
            return math.inf
        return math.dist(place if isinstance(place, tuple) else (place.x_m, place.y_m), self.truth_m)


@on_one_thread  # so that every worker gives the same result
def run_trial(trial: Trial) -> list[ScoredFrame]:
    settings = Settings(method=trial.method, signal=trial.signal, period_s=trial.period_s)
    survey = trial.first.survey(settings) if trial.first else None
    if isinstance(trial.subject, Scenario):
        frames = _simulated(trial, trial.subject, replace(settings, frame_s=trial.subject.frame_s), survey)
    else:
        frames = _recorded(trial.subject, settings, GuideOptions(survey))
    if not frames:
        raise InputError("no frame is left to score: GNSS never stopped for a whole one")
    if trial.first and survey:
        frames[0].mast_misses = trial.first.mast_misses(survey)
    return frames


def _simulated(trial: Trial, scenario: Scenario, settings: Settings, survey: Survey | None) -> list[ScoredFrame]:
    simulation = Simulation(scenario)
    if guiding := GuideOptions(survey, gnss_fixes(scenario, trial.duration_s) if trial.gnss else None):
        guide = Guide(guiding, ListOptions(), settings, False)
        aimed = Choice(None, None, ListOptions(), settings, guide.neighbours()).aim(simulation.blocks(trial.duration_s))
        outcomes = Pipeline(settings, StreamCounters(), Navigation(settings, guide.guidance)).run(aimed)
        return [frame for frame in _score(_steps(outcomes), simulation.truth_m) if frame.report.source == "cells"]

    def rtds(listed: Network, signal: str) -> RtdSource:
        assert scenario.reference is not None
        target, timer = Target(air_interface(signal), listed), Timer(settings, StreamCounters())
        aimed = ((block, target) for block in Simulation(scenario, at_reference=True).blocks(trial.duration_s))
        place_m = (scenario.reference.x_m, scenario.reference.y_m, 0.0)
        return ReferenceFeed(timer.epochs(aimed), False, ReferenceRtds(listed, place_m, target.signal.period_s), timer)

    navigation = Navigation(settings, reference=rtds if scenario.reference and not scenario.assist_rtds else None)
    aimed = Choice(None, None, ListOptions(), settings).aim(simulation.blocks(trial.duration_s))
    frames = _score(_steps(Pipeline(settings, StreamCounters(), navigation).run(aimed)), simulation.truth_m)
    for frame, burst in zip(frames, simulation.bursts(trial.duration_s), strict=True):
        frame.bound_m2 = fix_bound_m2(simulation, *burst)
    return frames


def _recorded(path: Path, settings: Settings, guiding: GuideOptions) -> list[ScoredFrame]:
    truth_m = partial(position_on, read_path(sidecar(path, TRUTH)))
    options = LocateOptions(settings=settings, source=SourceOptions(), lists=ListOptions(), guiding=guiding)
    if is_table(path):
        return _score(Navigating(path, None, options).steps(), truth_m)
    with closing(Locating(path, None, options)) as job:
        return _score(_steps(job.outcomes()), truth_m)


def _steps(outcomes: Iterable[Outcome]) -> Iterable[Step]:
    return (outcome.step for outcome in outcomes)


def _score(steps: Iterable[Step], truth_m: Callable[[float], Real]) -> list[ScoredFrame]:
    frames, smoother, points = [], SmoothedTrack(), []
    for step in steps:
        report = step.report
        tracks = [track for track in report.tracks if not track.misses]
        taken = {track.id: (report.fix.x_m, report.fix.y_m) for track in tracks if report.fix}
        x_m, y_m = truth_m(report.time_s)
        frames.append(ScoredFrame(report, (float(x_m), float(y_m)), taken))
        points += smoother.add(step)
    if frames:
        frames[-1].masts_m = {station.id: (station.x_m, station.y_m) for station in step.network.placed}
    smoothed = {point.time_s: (point.x_m, point.y_m) for point in points + smoother.tail()}
    for frame in frames:
        frame.smoothed_m = smoothed.get(frame.report.time_s)
    return frames
