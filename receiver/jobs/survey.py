"""A drive's arrivals and its GNSS log to a survey."""

import logging
import math
import os
import shlex
from contextlib import closing, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from receiver.errors import InputError
from receiver.iq.array import ArraySource
from receiver.iq.files.recording import Recording
from receiver.iq.options import SourceOptions
from receiver.iq.sources import expected_s, limited, open_source
from receiver.iq.stream_log import StreamLog
from receiver.jobs.choice import Choice
from receiver.jobs.gather import Gathered, gather
from receiver.jobs.guide import Guide, GuideOptions
from receiver.jobs.lists import Lists
from receiver.jobs.observed import agreeing, refuse_sample_options, within
from receiver.jobs.revise import on_carrier, without_drives
from receiver.message import Advice, Command, Menu, Message, Option, on_command_line
from receiver.network.gnss.kept import kept_log
from receiver.network.measurements import is_table, read_measurements
from receiver.network.station_list import ListOptions, Stations
from receiver.observables.epoch import Epoch
from receiver.observables.files import observables_file, read_observed
from receiver.settings import Settings
from receiver.stages.timer import Timer
from receiver.support import locks, storage
from receiver.support.progress import Progress, counted
from receiver.surveying.carriers import check_carrier, check_drive
from receiver.surveying.drives import placed_drives
from receiver.surveying.exports import check_export, export, semi_axes_m
from receiver.surveying.files import is_survey, read_survey, write_survey
from receiver.surveying.fit import fit_survey
from receiver.surveying.journal import Journal, is_in_use, is_journal, left_beside, log_named_by
from receiver.surveying.model import Drive, Survey
from receiver.surveying.repeats import with_drive

log = logging.getLogger("eotd")

_GATHERING = 0.9  # of the work, when the source is samples
_LEAST_TRAVEL_M = 100.0
_VAGUE_M = 1000.0  # the half length of a mast's 95 % ellipse
_PLACED_SHARE = 0.9  # of a live drive's frames. With fewer in the survey, its journal is kept for a better log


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

    @property
    def carrier_hz(self) -> float | None:
        """As stated."""
        return self.source.centre_hz and abs(self.source.centre_hz + self.settings.offset_hz)

    def extended(self) -> Path | None:
        """`out`, if it now holds a survey that is to be added to."""
        meant = storage.is_same(self.out, self.guiding.survey) if self.guiding.survey else not self.force
        return self.out if meant and self.out and self.out.is_file() and is_survey(self.out) else None


def make_survey(source: object, stations: Stations | None, options: SurveyOptions, progress: Progress) -> Survey:
    """Everything that can be refused is, before a drive is spent on it."""
    path = _file(source)
    if path and is_survey(path):
        survey = _stored(path, options, progress)
    elif options.remove_drives:
        raise InputError(Option("--remove-drive"), " takes the survey itself as the source, and no log")
    else:
        survey = _driven(source, path, stations, options, progress)
    for name in options.exports:
        export(survey, name, options.force)
    return survey


def _file(source: object) -> Path | None:
    return Path(source) if isinstance(source, str | os.PathLike) and os.path.isfile(source) else None  # noqa: PTH113


def holds_observables(source: object) -> bool:
    """Such a file may hold its own GNSS log."""
    return observables_file(source) is not None


def _check_outputs(options: SurveyOptions, guide: Guide, in_place: bool, inputs: list[object]) -> None:
    out, force = options.out, options.force
    for name in filter(None, (out, *options.exports)):
        if any(storage.is_same(name, given) for given in inputs):
            raise InputError(f"{name} is named both to be read and to be written")
    if out:
        storage.check_writable([out], force or in_place)
        if not os.access(out.resolve().parent, os.W_OK):
            raise InputError(f"cannot write {out}: its folder is read-only")
    for name in options.exports:
        if storage.is_same(name, out) or (name.is_file() and is_survey(name)):
            raise InputError(f"{name} is named both for the survey and for an export")
        if in_place and name.is_file() and not force:  # the usual advice would start the survey anew
            raise InputError(f"{name} exists: remove it, or choose another name for the export")
        check_export(name, guide.origin is not None, force)


def _tell_of_journals(survey: Path, but: Path | None = None) -> None:
    for journal in left_beside(survey):
        if not storage.is_same(journal, but):
            log.warning(
                Message(f"{journal} holds a drive that is not wholly in the survey. ", _advice(journal, survey))
            )


def _advice(journal: Path, survey: Path) -> Advice:
    return on_command_line(
        f"To add it: eotd-rx survey {shlex.quote(str(journal))} --out {shlex.quote(str(survey))}",
        in_window=Message("Add it in ", Menu("Survey")),
    )


def _stored(path: Path, options: SurveyOptions, progress: Progress) -> Survey:
    """It is written only to `out`, or in place if drives are removed."""
    if options.guiding.gnss is not None:
        raise InputError(f"{path} is a survey, which is only shown or exported: leave out ", Option("--gnss"))
    options = replace(options, out=options.out or (path if options.remove_drives else None))
    out, in_place = options.out, storage.is_same(options.out, path)
    _tell_of_journals(path)
    storage.check_writable([] if out is None else [out], options.force or in_place)
    with locks.locked(out) if out else nullcontext():
        guide = Guide(GuideOptions(path), options.lists, options.settings, False)
        _check_outputs(options, guide, in_place, [])
        assert guide.survey is not None
        survey = without_drives(guide.survey, options.remove_drives, progress)
        if out:
            survey = on_carrier(survey, options.carrier_hz) if options.carrier_hz else survey
            write_survey(out, survey, options.force or in_place, survey.drives != guide.survey.drives or not in_place)
    return survey


def _driven(
    source: object, path: Path | None, stations: Stations | None, options: SurveyOptions, progress: Progress
) -> Survey:
    out, guiding = options.out, options.guiding
    observed = observables_file(path)
    if observed and guiding.gnss is None:
        guiding = _with_own_log(guiding, observed)
    if guiding.gnss is None:
        raise InputError(
            "a survey needs ", Option("--gnss", "LOG"), ": GPX, NMEA, a table of time and place, or gpsd://HOST:PORT"
        )
    in_place = options.extended() is not None
    guiding = replace(guiding, survey=out) if in_place else guiding
    storage.check_writable([] if out is None else [out], options.force or in_place)
    with closing(Guide(guiding, options.lists, options.settings, stations is not None)) as guide:
        _check_outputs(options, guide, in_place, [path, guiding.gnss])
        if guide.survey:
            check_carrier(guide.survey, options.carrier_hz)
        if out:
            _tell_of_journals(out, path)
        if observed:
            survey, whole = _added(_gather_file(observed, stations, guide, options), guide, options, progress)
            if out and whole and options.duration_s is None and is_journal(observed) and not is_in_use(observed):
                observed.unlink()
                log.info("%s is now in the survey, and has been removed", path)
            return survey
        if path and is_table(path):
            frames = _first(read_measurements(path, None, options.lists.encoding), options.duration_s)
            listed = Lists(stations, path, options.lists, guided=True).network(None)
            gathered = Gathered(frames, listed, None, options.settings.period_s, options.carrier_hz)
            return _added(gathered, guide, options, progress)[0]
        return _sampled(source, stations, guide, options, progress)


def _first(frames: list[Epoch], duration_s: float | None) -> list[Epoch]:
    return [frame for frame in frames if frame.time_s - frames[0].time_s < (duration_s or math.inf)]


def _with_own_log(guiding: GuideOptions, observed: Path) -> GuideOptions:
    kept, named = kept_log(observed), log_named_by(observed) if is_journal(observed) else None
    offset_s = kept.offset_s if kept and guiding.gnss_offset_s is None else guiding.gnss_offset_s
    return replace(guiding, gnss=named or (kept.fixes if kept else None), gnss_offset_s=offset_s)


def _near_origin(lists: ListOptions, guide: Guide) -> ListOptions:
    """The log's start narrows an export, if nothing else does."""
    origin = guide.origin
    return replace(lists, near=(origin.lat, origin.lon)) if lists.near is None and origin else lists


def _gather_file(path: Path, stations: Stations | None, guide: Guide, options: SurveyOptions) -> Gathered:
    refuse_sample_options(path, options.source)
    lists = Lists(stations, path, _near_origin(options.lists, guide), True, guide.survey is not None)
    epochs = agreeing(read_observed(path, options.lists.encoding), options.settings, options.carrier_hz)
    gathered = gather(within(epochs, options.duration_s), lists.network)
    if guide.survey:
        check_carrier(guide.survey, gathered.carrier_hz)
    return gathered


def _sampled(
    name: object, stations: Stations | None, guide: Guide, options: SurveyOptions, progress: Progress
) -> Survey:
    """Samples that cannot be read again have a journal, until their drive is in the survey."""
    assert guide.gnss is not None
    out, whole = options.out, False
    journal = Journal(out, guide.gnss) if out else None
    try:
        gathered = _gather_source(name, stations, guide, options, journal, lambda share: progress(_GATHERING * share))
        survey, whole = _added(gathered, guide, options, lambda share: progress(_GATHERING + (1 - _GATHERING) * share))
    finally:
        if out and journal and journal.path:
            journal.close()
            if whole:
                journal.path.unlink(missing_ok=True)
            else:
                log.warning(Message(f"the drive is kept in {journal.path}. ", _advice(journal.path, out)))
    return survey


def _gather_source(
    name: object,
    stations: Stations | None,
    guide: Guide,
    options: SurveyOptions,
    journal: Journal | None,
    progress: Progress,
) -> Gathered:
    assert guide.gnss is not None
    settings, lists = guide.with_signal(options.settings), _near_origin(options.lists, guide)
    if settings.period_s is not None:
        raise InputError(Option("--period"), " is for measurements: samples have their signal's own")
    with closing(open_source(name, options.source)) as source:
        passing = not isinstance(source, Recording | ArraySource)

        def keep(epoch: Epoch) -> None:
            if guide.survey and epoch.stream:
                check_carrier(guide.survey, epoch.stream.carrier_hz)
            if journal and passing:
                journal.add(epoch)

        choice = Choice(source, stations, lists, settings, guide.neighbours())
        epochs = Timer(settings, source.counters).epochs(choice.aim(limited(source.blocks(), options.duration_s)))
        share = settings.frame_s / expected_s(source, options.duration_s)
        if source.live:
            log.info("surveying from %s; Ctrl-C ends the drive, and the survey is then written", source.name)
        gathered = gather(counted(epochs, share, progress), choice.lists.network, source.live, keep)
        StreamLog(source).update(last=True)
    if passing:
        guide.gnss.read_again()
    return gathered


def _added(gathered: Gathered, guide: Guide, options: SurveyOptions, progress: Progress) -> tuple[Survey, bool]:
    """The survey with this drive, written if it is to be, and whether nearly all of the drive is in it."""
    out = options.out
    with locks.locked(out) if out else nullcontext():
        # Another process may have written it while this one was on the road.
        if extended := options.extended():
            guide.use(read_survey(extended))
        drives = _placed(gathered, guide)
        survey, in_place = _fitted(drives, gathered, guide, progress), extended is not None
        if out:
            old = guide.survey.drives if guide.survey else []
            write_survey(out, survey, options.force or in_place, not in_place or survey.drives[: len(old)] != old)
    return survey, sum(len(drive.times_s) for drive in drives) >= _PLACED_SHARE * len(gathered.frames)


def survey_of(gathered: Gathered, guide: Guide, progress: Progress) -> Survey:
    """The guide's survey, if it has one, extended by this drive."""
    return _fitted(_placed(gathered, guide), gathered, guide, progress)


def _placed(gathered: Gathered, guide: Guide) -> list[Drive]:
    assert guide.gnss is not None
    terms = guide.terms(gathered.signal, gathered.period_s)
    return placed_drives(gathered.frames, guide.gnss, terms, gathered.carrier_hz)


def _fitted(new: list[Drive], gathered: Gathered, guide: Guide, progress: Progress) -> Survey:
    terms, old = guide.terms(gathered.signal, gathered.period_s), guide.survey
    drives = list(old.drives if old else ())
    for drive in new:
        count, drives = len(drives), with_drive(drives, drive, terms)
        if old and len(drives) > count:
            check_drive(old, drive)
    travel_m = float(np.linalg.norm(np.ptp(np.vstack([drive.places_m for drive in drives]), axis=0)))
    listed = dict.fromkeys([*guide.on_axes(gathered.listed).stations, *(old.listed if old else ())])
    survey = fit_survey(drives, terms, list(listed), progress)
    if travel_m < min(_LEAST_TRAVEL_M, np.median([semi_axes_m(site)[0] for site in survey.sites])):  # a hall needs less
        log.warning(
            Message(
                f"the receiver moved only {travel_m:.0f} m, which says little of the masts; see ", Command("calibrate")
            )
        )
    elif 2 * sum(semi_axes_m(site)[0] > _VAGUE_M for site in survey.sites) > len(survey.sites):
        log.warning("most masts may be over 1 km out, so keep to the surveyed streets; more corners would place them")
    return survey
