"""One seeded run of the receiver on a scenario or recording, scored against the truth."""

import math
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from receiver.errors import InputError
from receiver.iq.files.sidecars import TRUTH, sidecar
from receiver.jobs.guide import Guide, GuideOptions
from receiver.jobs.lists import Lists
from receiver.jobs.locate import Locating
from receiver.jobs.navigate import LocateOptions, Navigating
from receiver.network.measurements import is_table, position_on, read_path
from receiver.network.rtd import RtdSource
from receiver.network.station_list import ListOptions
from receiver.network.stations import Network
from receiver.observables.files import observables_file
from receiver.output.messages import Point
from receiver.output.smoothed import SmoothedTrack
from receiver.report import FixReport, Report, TrackReport
from receiver.settings import Settings
from receiver.stages.navigation import Navigation
from receiver.step import Step
from receiver.support.arrays import Real
from receiver.support.threads import on_one_thread
from receiver.surveying.model import Survey
from transmitter_sim.evaluation.cache import cached, key_of
from transmitter_sim.evaluation.first_drive import FirstDrive
from transmitter_sim.evaluation.observing import observe_by_list, observe_every_cell, reference_feed, uses_reference
from transmitter_sim.gnss import gnss_fixes
from transmitter_sim.scenario import Scenario

_SAME_TIME_S = 1e-3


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
    stations: Path | None = None  # these three are of files. The list is the first drive's, if there is one
    height_m: float | None = None
    sparse_truth: bool = False  # only the frames at the truth's own times are scored
    cache: Path | None = None  # a folder for a scenario's observables

    @property
    def key(self) -> str:
        """A scenario's, in a cache. It has all that decides what the receiver listens for."""
        assert isinstance(self.subject, Scenario)
        if self.first or self.gnss:
            return key_of(self.subject, self.duration_s, f"after {self.first.key}" if self.first else "every cell")
        return key_of(self.subject, self.duration_s, f"list, {self.method}" if uses_reference(self.subject) else "list")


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
    settings = Settings(method=trial.method, signal=trial.signal, period_s=trial.period_s, height_m=trial.height_m)
    survey = trial.first.survey(settings, trial.stations, trial.cache) if trial.first else None
    if isinstance(trial.subject, Scenario):
        frames = _simulated(trial, trial.subject, replace(settings, frame_s=trial.subject.frame_s), survey)
    else:
        frames = _recorded(trial, trial.subject, settings, survey)
    if not frames:
        raise InputError("no frame is left to score: GNSS never stopped for a whole one")
    if trial.first and survey:
        frames[0].mast_misses = trial.first.mast_misses(survey)
    return frames


def _simulated(trial: Trial, scenario: Scenario, settings: Settings, survey: Survey | None) -> list[ScoredFrame]:
    guiding = GuideOptions(survey, gnss_fixes(scenario, trial.duration_s) if trial.gnss else None)
    guide, by_peaks = Guide(guiding, ListOptions(), settings, False) if guiding else None, trial.method == "paper"
    if guide:
        observe = partial(observe_every_cell, scenario, trial.duration_s, settings, guide.neighbours(), True)
    else:
        observe = partial(observe_by_list, scenario, trial.duration_s, settings, by_peaks or trial.cache is not None)
    observed = cached(trial.cache, trial.key, observe, by_peaks)

    def reference(listed: Network, signal: str) -> RtdSource:
        return reference_feed(scenario, listed, iter(observed.reference))

    navigation = Navigation(settings, guide.guidance if guide else None, reference if observed.reference else None)
    lists, truth_m = Lists(None, None, ListOptions(), guide is not None, survey is not None), iter(observed.truth_m)
    steps = (navigation.step(epoch, lists.network(epoch.stream))[0] for epoch in observed.epochs)
    frames = _score(steps, lambda _: np.array(next(truth_m)))
    for frame, bound_m2 in zip(frames, observed.bounds_m2, strict=True):
        frame.bound_m2 = None if bound_m2 is None else np.array(bound_m2)
    return [frame for frame in frames if frame.report.source == "cells"]


def _recorded(trial: Trial, path: Path, settings: Settings, survey: Survey | None) -> list[ScoredFrame]:
    truth = read_path(sidecar(path, TRUTH))
    options = LocateOptions(settings=settings, guiding=GuideOptions(survey))
    stations, truth_m = None if survey else trial.stations, partial(position_on, truth)
    if is_table(path) or observables_file(path):
        frames = _score(Navigating(path, stations, options).steps(), truth_m)
    else:
        with closing(Locating(path, stations, options)) as job:
            frames = _score((outcome.step for outcome in job.outcomes()), truth_m)
    if not trial.sparse_truth:
        return frames
    if not (known := [frame for frame in frames if np.abs(truth[:, 0] - frame.report.time_s).min() < _SAME_TIME_S]):
        raise InputError(f"no frame of {path} is at one of its truth's times")
    known[-1].masts_m = frames[-1].masts_m
    return known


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
