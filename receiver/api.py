"""The public functions. The commands call these, or the jobs under them; docs/api.md is their manual.

A source is a recording's path, a radio, an endpoint, or a complex array. Keywords mean what the flags of like name do.
Those that several functions share are declared in options.py, and `help` lists them with the rest.
"""

import math
import os
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from typing import Unpack

from receiver.air.cell import Cell
from receiver.errors import InputError
from receiver.iq.block import Fact
from receiver.iq.options import SourceOptions
from receiver.iq.radios.kinds import attached_radios
from receiver.iq.sources import open_source
from receiver.jobs.calibrate import calibrate_source
from receiver.jobs.guide import GuideOptions
from receiver.jobs.info import describe_source
from receiver.jobs.locate import Locating
from receiver.jobs.navigate import LocateOptions, Navigating
from receiver.jobs.observe import ObserveOptions, observe_source
from receiver.jobs.record import record_source
from receiver.jobs.scan import check_export, list_to_fill_in, scan_source, with_places
from receiver.jobs.survey import SurveyOptions, holds_observables, make_survey
from receiver.jobs.sweep import sweep_band
from receiver.network.measurements import read_measurements
from receiver.network.station_files import format_network
from receiver.network.station_list import ListOptions, Stations
from receiver.network.stations import Network, Station
from receiver.observables.epoch import Epoch, Observable, SignalId
from receiver.observables.files import observables_file, read_observed
from receiver.options import ListKeywords, Place, SourceAndListKeywords, SourceKeywords
from receiver.report import Report
from receiver.settings import Settings
from receiver.support import storage
from receiver.support.arguments import checked_arguments
from receiver.support.progress import Progress, no_progress
from receiver.support.threads import on_one_thread
from receiver.surveying.model import Survey

__all__ = [
    "Cell",
    "Epoch",
    "Fact",
    "Network",
    "Observable",
    "Report",
    "SignalId",
    "Station",
    "Survey",
    "calibrate",
    "info",
    "locate",
    "navigate",
    "observe",
    "read_observables",
    "record",
    "scan",
    "solve",
    "survey",
]

File = str | os.PathLike[str]
_SCAN_RATE_HZ = 19.2e6  # of a radio: it holds the widest LTE carrier whole, as SIB1 needs


@on_one_thread
@checked_arguments
def locate(
    source: object,
    stations: Stations | None = None,
    *,
    signal: str | None = None,
    method: str = "joint",
    frame_s: float = 1.0,
    start_s: float = 0.0,
    duration_s: float | None = None,
    height_m: float | None = None,
    exclude: Iterable[str] = (),
    paper_stations: int = 3,
    reference: object = None,
    reference_at: Place | None = None,
    survey: File | Survey | None = None,
    gnss: File | None = None,
    gnss_offset_s: float | None = None,
    **options: Unpack[SourceAndListKeywords],
) -> Iterator[Report]:
    """One report for each frame: `observe` followed by `navigate`."""
    _check_span(duration_s, start_s)
    reading = SourceOptions.among(options)
    asked = LocateOptions(
        settings=Settings(
            signal=signal,
            method=method,
            frame_s=frame_s,
            offset_hz=reading.offset_hz,
            height_m=height_m,
            paper_stations=paper_stations,
            excluded=frozenset(map(str, exclude)),
        ),
        source=reading,
        lists=ListOptions.among(options),
        start_s=start_s,
        duration_s=duration_s,
        reference=reference,
        reference_at=reference_at,
        guiding=GuideOptions(survey, gnss, gnss_offset_s),
    )
    stations = None if isinstance(stations, str) and not stations else stations
    if path := observables_file(source):
        yield from map(attrgetter("report"), Navigating(path, stations, asked).steps())
        return
    with closing(Locating(source, stations, asked)) as job:
        yield from map(attrgetter("report"), job.outcomes())  # a loop's variable would hold a whole frame


@on_one_thread
@checked_arguments
def observe(
    source: object,
    stations: Stations | None = None,
    *,
    out: File | None = None,
    force: bool = False,
    survey: File | Survey | None = None,
    gnss: File | None = None,
    gnss_offset_s: float | None = None,
    listen: bool = False,
    signal: str | None = None,
    frame_s: float = 1.0,
    start_s: float = 0.0,
    duration_s: float | None = None,
    progress: Progress = no_progress,
    **options: Unpack[SourceAndListKeywords],
) -> Iterator[Epoch]:
    """One epoch for each frame. Each is written to `out` as it is yielded, so the file needs the iteration.

    `stations` and `survey` only say what to listen for. The fixes of `gnss` are kept in the file.
    """
    _check_span(duration_s, start_s)
    reading = SourceOptions.among(options)
    asked = ObserveOptions(
        settings=Settings(signal=signal, frame_s=frame_s, offset_hz=reading.offset_hz),
        source=reading,
        lists=ListOptions.among(options),
        guiding=GuideOptions(survey, gnss, gnss_offset_s),
        start_s=start_s,
        duration_s=duration_s,
        listen=listen,
        out=None if out is None else Path(out),
        force=force,
    )
    return observe_source(source, stations, asked, progress)


@checked_arguments
def read_observables(path: File, *, encoding: str | None = None) -> Iterator[Epoch]:
    """The epochs of an observables file, or of a table of measurements."""
    if observables_file(path):
        return read_observed(Path(path), encoding)
    return iter(read_measurements(Path(path), None, encoding))


@on_one_thread
@checked_arguments
def navigate(
    observables: File | Iterable[Epoch],
    stations: Stations | None = None,
    *,
    method: str = "joint",
    height_m: float | None = None,
    exclude: Iterable[str] = (),
    paper_stations: int = 3,
    period_s: float | None = None,
    survey: File | Survey | None = None,
    gnss: File | None = None,
    gnss_offset_s: float | None = None,
    reference: object = None,
    reference_at: Place | None = None,
    **options: Unpack[ListKeywords],
) -> Iterator[Report]:
    """One report for each epoch. A file is of observables, or a table of measurements."""
    asked = LocateOptions(
        settings=Settings(
            method=method,
            height_m=height_m,
            paper_stations=paper_stations,
            excluded=frozenset(map(str, exclude)),
            period_s=period_s,
        ),
        lists=ListOptions.among(options),
        reference=reference,
        reference_at=reference_at,
        guiding=GuideOptions(survey, gnss, gnss_offset_s),
    )
    return (step.report for step in Navigating(observables, stations, asked).steps())


@checked_arguments
def solve(
    measurements: File,
    stations: Stations | None = None,
    *,
    method: str = "joint",
    height_m: float | None = None,
    exclude: Iterable[str] = (),
    paper_stations: int = 3,
    period_s: float | None = None,
    survey: File | Survey | None = None,
    gnss: File | None = None,
    gnss_offset_s: float | None = None,
    reference: object = None,
    reference_at: Place | None = None,
    **options: Unpack[ListKeywords],
) -> Iterator[Report]:
    """`navigate` on a file."""
    return navigate(
        measurements,
        stations,
        method=method,
        height_m=height_m,
        exclude=exclude,
        paper_stations=paper_stations,
        period_s=period_s,
        survey=survey,
        gnss=gnss,
        gnss_offset_s=gnss_offset_s,
        reference=reference,
        reference_at=reference_at,
        **options,
    )


@on_one_thread
@checked_arguments
def survey(
    source: object,
    stations: Stations | None = None,
    *,
    gnss: File | None = None,
    out: File | None = None,
    survey: File | Survey | None = None,
    export: Iterable[File] = (),
    remove_drives: Iterable[int] = (),
    force: bool = False,
    gnss_offset_s: float | None = None,
    period_s: float | None = None,
    signal: str | None = None,
    frame_s: float = 1.0,
    duration_s: float | None = None,
    height_m: float | None = None,
    progress: Progress = no_progress,
    **options: Unpack[SourceAndListKeywords],
) -> Survey:
    """The network as learnt from samples or measurements with a GNSS log. It extends `survey`, or else one at `out`.

    A survey as the source is only read, for its exports, unless `remove_drives` names some of its drives, from 1.
    """
    _check_span(duration_s)
    reading = SourceOptions.among(options)
    asked = SurveyOptions(
        settings=Settings(
            signal=signal, frame_s=frame_s, offset_hz=reading.offset_hz, height_m=height_m, period_s=period_s
        ),
        source=reading,
        lists=ListOptions.among(options),
        guiding=GuideOptions(survey, gnss, gnss_offset_s, holds_observables(source)),
        duration_s=duration_s,
        out=None if out is None else Path(out),
        exports=tuple(map(Path, export)),
        remove_drives=tuple(remove_drives),
        force=force,
    )
    return make_survey(source, stations, asked, progress)


@on_one_thread
@checked_arguments
def scan(
    source: object,
    *,
    signal: str | None = None,
    deep: bool = False,
    stations: File | None = None,
    progress: Progress = no_progress,
    band: int | None = None,
    out: File | None = None,
    force: bool = False,
    **options: Unpack[SourceKeywords],
) -> list[Cell]:
    """The cells in the first 100 ms, or across a radio's `band`: by carrier, and on each the strongest first.

    `stations` is an OpenCellID export, to look them up in. `out` is a station list to write.
    """
    if stations is not None:
        check_export(Path(stations))
    storage.check_writable([] if out is None else [Path(out)], force)
    reading = SourceOptions(**options, wanted_rate_hz=_SCAN_RATE_HZ)
    settings = Settings(signal=signal, offset_hz=reading.offset_hz)
    if band is not None:
        cells = sweep_band(source, band, reading, signal, deep, progress)
    else:
        with closing(open_source(source, reading)) as opened:
            cells = scan_source(opened, settings, deep, progress)
    cells = [cell.in_band(band) for cell in cells]
    cells = cells if stations is None else with_places(cells, Path(stations))
    if out is not None and cells:
        storage.write_text(Path(out), list_to_fill_in(cells), force)
    return cells


@on_one_thread
@checked_arguments
def calibrate(
    source: object,
    stations: Stations | None = None,
    *,
    at: Place,
    out: File | None = None,
    force: bool = False,
    signal: str | None = None,
    frame_s: float = 1.0,
    duration_s: float | None = None,
    height_m: float | None = None,
    progress: Progress = no_progress,
    **options: Unpack[SourceAndListKeywords],
) -> Network:
    """The stations with their RTDs, as measured `at` a known place. It serves as `stations`, and is saved to `out`."""
    _check_span(duration_s)
    reading, lists = SourceOptions.among(options), ListOptions.among(options)
    settings = Settings(signal=signal, frame_s=frame_s, offset_hz=reading.offset_hz, height_m=height_m)
    storage.check_writable([] if out is None else [Path(out)], force)
    lists = replace(lists, near=at) if lists.near is None else lists
    network = calibrate_source(source, stations, reading, lists, settings, at, duration_s, progress)
    if out is not None:
        storage.write_text(Path(out), format_network(network), force)
    return network


@checked_arguments
def info(source: object = None, **options: Unpack[SourceKeywords]) -> list[Fact]:
    """What a source holds, and where each fact was read. With no source, the radios attached."""
    if source is None:
        return attached_radios()
    reading = SourceOptions(**options)
    with closing(open_source(source, reading)) as opened:
        return describe_source(opened, reading)


@checked_arguments
def record(
    source: object,
    to: File,
    *,
    to_datatype: str = "cf32_le",
    force: bool = False,
    duration_s: float | None = None,
    progress: Progress = no_progress,
    **options: Unpack[SourceKeywords],
) -> Path:
    """Writes a source as a SigMF recording, and returns the path of its metadata."""
    _check_span(duration_s)
    return record_source(source, SourceOptions(**options), duration_s, Path(to), to_datatype, force, progress)


def _check_span(duration_s: float | None, start_s: float = 0.0) -> None:
    if duration_s is not None and not duration_s > 0:
        raise InputError(f"duration_s {duration_s} is not above 0", option="duration_s")
    if not 0 <= start_s < math.inf:
        raise InputError(f"start_s {start_s} is not a time from 0", option="start_s")
