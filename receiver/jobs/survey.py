"""A drive's arrivals and its GNSS log to a survey."""

import logging
import math
import os
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from receiver.errors import InputError
from receiver.iq.options import SourceOptions
from receiver.iq.sources import expected_s, limited, open_source
from receiver.iq.stream_log import StreamLog
from receiver.jobs.choice import Choice
from receiver.jobs.guide import Guide, GuideOptions
from receiver.jobs.solve import measured_stations
from receiver.network.measurements import Measurement, is_table, read_measurements
from receiver.network.station_list import ListOptions, Stations
from receiver.network.stations import Network
from receiver.pipeline import Pipeline
from receiver.settings import Settings
from receiver.stages.timer import TimedFrame
from receiver.support import storage
from receiver.support.program import Stop, carry_on
from receiver.support.progress import Progress
from receiver.surveying.drives import is_same, placed_drives
from receiver.surveying.exports import check_export, export, semi_axes_m
from receiver.surveying.files import is_survey, write_survey
from receiver.surveying.fit import fit_survey
from receiver.surveying.model import Survey

log = logging.getLogger("eotd")

_GATHERING = 0.9  # of the work, when the source is samples
_TELL_EVERY_S = 10.0
_LEAST_TRAVEL_M = 100.0
_VAGUE_M = 1000.0  # the half length of a mast's 95 % ellipse


@dataclass(frozen=True, slots=True, kw_only=True)
class SurveyOptions:
    settings: Settings
    source: SourceOptions
    lists: ListOptions
    guiding: GuideOptions
    duration_s: float | None = None
    out: Path | None = None
    exports: tuple[Path, ...] = ()
    remove_drives: tuple[int, ...] = ()
    force: bool = False


@dataclass(frozen=True, slots=True)
class Gathered:
    frames: list[Measurement]
    listed: Network
    signal: str | None = None
    period_s: float | None = None


def make_survey(source: object, stations: Stations | None, options: SurveyOptions, progress: Progress) -> Survey:
    """Everything that can be refused is, before a drive is spent on it."""
    path = Path(source) if isinstance(source, str | os.PathLike) and os.path.isfile(source) else None  # noqa: PTH113
    out, guiding, reading = options.out, options.guiding, path is not None and is_survey(path)
    if reading == (guiding.gnss is not None):
        raise InputError(
            f"{path} is a survey, which is only shown or exported: leave out --gnss"
            if reading
            else "a survey needs --gnss LOG: GPX, NMEA, a table of time and place, or gpsd://HOST:PORT"
        )
    in_place = out is not None and not reading and _is_extended(out, guiding, options.force)
    guiding = replace(guiding, survey=path if reading else out if in_place else guiding.survey)
    storage.check_writable([] if out is None else [out], options.force or in_place)
    with closing(Guide(guiding, options.lists, options.settings, stations is not None)) as guide:
        for name in options.exports:
            if out and name.resolve() == out.resolve():
                raise InputError(f"{name} is named both for the survey and for an export")
            check_export(name, guide.origin is not None, options.force)
        if reading and guide.survey:
            survey = guide.survey
        elif path and is_table(path):
            frames = read_measurements(path, None, options.lists.encoding)
            frames = [frame for frame in frames if frame.time_s - frames[0].time_s < (options.duration_s or math.inf)]
            listed = measured_stations(path, stations, options.lists)
            survey = survey_of(Gathered(frames, listed, None, options.settings.period_s), guide, progress)
        else:
            gathered = _gather_source(source, stations, guide, options, lambda share: progress(_GATHERING * share))
            survey = survey_of(gathered, guide, lambda share: progress(_GATHERING + (1 - _GATHERING) * share))
    if out:
        write_survey(out, survey, options.force or in_place)
    for name in options.exports:
        export(survey, name, options.force)
    return survey


def _is_extended(out: Path, guiding: GuideOptions, force: bool) -> bool:
    if guiding.survey is None:
        return not force and out.is_file() and is_survey(out)
    return isinstance(guiding.survey, str | os.PathLike) and Path(guiding.survey).resolve() == out.resolve()


def _gather_source(
    name: object, stations: Stations | None, guide: Guide, options: SurveyOptions, progress: Progress
) -> Gathered:
    settings, lists, origin = guide.with_signal(options.settings), options.lists, guide.origin
    if settings.period_s is not None:
        raise InputError("--period is for measurements: samples have their signal's own")
    if lists.near is None and origin:  # narrows an export
        lists = replace(lists, near=(origin.lat, origin.lon))
    with closing(open_source(name, options.source)) as source:
        choice = Choice(source, stations, lists, settings, guide.neighbours())
        frames = Pipeline(settings, source.counters).timed(choice.aim(limited(source.blocks(), options.duration_s)))
        length_s = expected_s(source, options.duration_s)
        if source.live:
            log.info("surveying from %s; Ctrl-C ends the drive, and the survey is then written", source.name)
        gathered = gather(frames, lambda done: progress(done * settings.frame_s / length_s), source.live)
        StreamLog(source).update(last=True)
        return gathered


def gather(frames: Iterable[TimedFrame | None], progress: Progress, tell: bool = False) -> Gathered:
    """`progress` is given the count of frames."""
    kept: list[Measurement] = []
    target, names, told_s = None, set[str](), -math.inf
    try:
        for done, frame in enumerate(filter(None, frames), 1):
            progress(done)
            if not (timing := frame.timing).arrivals:
                continue
            if target and frame.stage.signal != target.signal:
                log.warning("the stream changed its signal: surveying what came before")
                break
            target = frame.stage.target
            kept.append(Measurement(timing.time_s, timing.arrivals, None, timing.unix_s))
            names |= {arrival.station_id for arrival in timing.arrivals}
            if tell and not 0 <= timing.time_s - told_s < _TELL_EVERY_S:
                log.info("%.0f s: %d cells heard, %d in all", told_s := timing.time_s, len(timing.arrivals), len(names))
    except Stop:
        carry_on()
    if target is None:
        raise InputError("no cell was heard; `eotd-rx scan` shows what is on the air")
    return Gathered(kept, target.network, target.signal.name)


def survey_of(gathered: Gathered, guide: Guide, progress: Progress) -> Survey:
    """The guide's survey, if it has one, extended by this drive."""
    assert guide.gnss is not None
    terms, old = guide.terms(gathered.signal, gathered.period_s), guide.survey
    new = placed_drives(gathered.frames, guide.gnss, terms)
    drives = [drive for drive in (old.drives if old else ()) if not any(is_same(drive, other) for other in new)]
    if old and len(drives) < len(old.drives):
        log.info("the survey had this drive already, and has it once")
    drives += new
    travel_m = float(np.linalg.norm(np.ptp(np.vstack([drive.places_m for drive in drives]), axis=0)))
    listed = dict.fromkeys([*guide.on_axes(gathered.listed).stations, *(old.listed if old else ())])
    survey = fit_survey(drives, terms, list(listed), progress)
    if travel_m < _LEAST_TRAVEL_M:
        log.warning("the receiver moved only %.0f m, which says little of the masts; see `eotd-rx calibrate`", travel_m)
    elif 2 * sum(semi_axes_m(site)[0] > _VAGUE_M for site in survey.sites) > len(survey.sites):
        log.warning("most masts may be over 1 km out, so keep to the surveyed streets; more corners would place them")
    return survey
