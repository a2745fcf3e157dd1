"""The commands and their flags."""

from pathlib import Path
from typing import Annotated, Unpack

import typer

import receiver
from receiver.cli import options as opt
from receiver.errors import InputError
from receiver.iq.options import SourceOptions
from receiver.message import Option, all_of
from receiver.options import LIST, SOURCE, ListKeywords, SourceAndListKeywords, SourceKeywords
from receiver.settings import Settings
from receiver.support import endpoints
from receiver.support.progress import progress_bar

app = opt.new_app("Find and track a mobile from cellular downlink pilots.")


def _has_end(source: str, duration_s: float | None) -> bool:
    return duration_s is not None or not (source == "-" or endpoints.is_endless(source))


@app.command()
@opt.with_flags(SOURCE + LIST)
def run(
    source: opt.SourceName = endpoints.SAMPLES,
    stations: opt.Stations = None,
    signal: opt.Signal = None,
    method: opt.Method = "joint",
    frame: opt.Frame = 1.0,
    duration: opt.Duration = None,
    start: opt.Start = 0.0,
    reference: opt.Reference = None,
    reference_at: opt.ReferenceAt = None,
    json: opt.Json = False,
    track: opt.Track = None,
    nmea: Annotated[str | None, typer.Option(metavar="[HOST:]PORT", help="Serve the live track to gpsd.")] = None,
    reports: Annotated[
        str | None, typer.Option(metavar="ENDPOINT", help=f"For the window. A live run uses {endpoints.REPORTS}.")
    ] = None,
    speed: Annotated[
        float, typer.Option(metavar="X", callback=opt.not_negative, help="Pace a recording; 0 is as fast as possible.")
    ] = 0.0,
    hold: Annotated[bool, opt.flag("--hold", "Wait for a window, and stay when the recording ends.")] = False,
    record_dir: Annotated[Path, typer.Option(metavar="DIR", help="Where the window's recordings go.")] = Path(),
    height: opt.Height = None,
    exclude: opt.Exclude = None,
    paper_stations: opt.PaperStations = 3,
    force: opt.Force = False,
    survey: opt.Survey = None,
    gnss: opt.Gnss = None,
    gnss_offset: opt.GnssOffset = None,
    listen: Annotated[bool, opt.flag("--listen", "Time every cell that is heard, with no list and no fix.")] = False,
    deep: Annotated[bool, opt.flag("--deep", "With --listen, start by trying every code.")] = False,
    **options: Unpack[SourceAndListKeywords],
) -> None:
    """Locate and track, from live or recorded samples, or from observables."""
    from receiver.cli.run import print_locating
    from receiver.cli.runner import RunOptions
    from receiver.jobs.guide import GuideOptions
    from receiver.jobs.navigate import LocateOptions
    from receiver.network.station_list import ListOptions
    from receiver.output.results import ResultOptions

    reading = SourceOptions.among(options)
    asked = LocateOptions(
        settings=Settings(
            signal=signal,
            method=method,
            frame_s=frame,
            offset_hz=reading.offset_hz,
            height_m=height,
            paper_stations=paper_stations,
            excluded=frozenset(exclude or ()),
        ),
        source=reading,
        lists=ListOptions.among(options),
        start_s=start,
        duration_s=duration,
        reference=reference,
        reference_at=reference_at,
        guiding=GuideOptions(survey, gnss, gnss_offset),
        listen=listen,
        deep=deep,
    )
    results = ResultOptions(json, track, nmea, force)
    print_locating(source, stations, asked, results, RunOptions(speed, hold, record_dir), reports)


@app.command()
@opt.with_flags(SOURCE)
def scan(
    source: opt.SourceName,
    signal: opt.Signal = None,
    deep: Annotated[bool, opt.flag("--deep", "Subtract the cells found, and try every code.")] = False,
    stations: Annotated[
        Path | None, typer.Option(metavar="FILE", help="An OpenCellID export, to look cells up in.")
    ] = None,
    json: opt.Json = False,
    csv: Annotated[bool, opt.flag("--csv", "Print a CSV table with the same fields.")] = False,
    band: Annotated[int | None, typer.Option(metavar="N", help="Sweep a radio across this 3GPP band.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="MASTS.csv", help="Write a station list to fill in.")] = None,
    force: opt.Force = False,
    **options: Unpack[SourceKeywords],
) -> None:
    """List the carriers and their cells, knowing nothing of them."""
    from receiver.cli.tables import print_cells

    if json and csv:
        raise InputError("give one of ", all_of("--json", "--csv"))
    with progress_bar(f"band {band}" if band else "trying every code", deep or band is not None) as progress:
        cells = receiver.scan(
            source,
            signal=signal,
            deep=deep,
            stations=stations,
            band=band,
            out=out,
            force=force,
            progress=progress,
            **options,
        )
    print_cells(cells, deep, json, out, csv)


@app.command()
@opt.with_flags(SOURCE + LIST)
def calibrate(
    source: opt.SourceName,
    at: Annotated[str, typer.Option(metavar="X,Y", help=f"Where the receiver stands: {opt.PLACE}")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The station file to write.")],
    stations: opt.Stations = None,
    signal: opt.Signal = None,
    frame: opt.Frame = 1.0,
    duration: Annotated[
        float | None,
        typer.Option(metavar="S", callback=opt.positive, help="By default all of a file, or 20 s of a socket."),
    ] = None,
    height: opt.Height = None,
    force: opt.Force = False,
    **options: Unpack[SourceAndListKeywords],
) -> None:
    """Measure the stations' RTDs at a known place."""
    from receiver.cli.tables import print_calibration

    with progress_bar("calibrating") as progress:
        network = receiver.calibrate(
            source,
            stations,
            at=at,
            out=out,
            force=force,
            signal=signal,
            frame_s=frame,
            duration_s=duration,
            height_m=height,
            progress=progress,
            **options,
        )
    print_calibration(network, out)


@app.command()
@opt.with_flags(SOURCE + LIST)
def observe(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write. One named .csv is a flat table.")],
    source: opt.SourceName = endpoints.SAMPLES,
    gnss: opt.Gnss = None,
    gnss_offset: opt.GnssOffset = None,
    stations: Annotated[Path | None, typer.Option(metavar="FILE", help="Listen for this list's cells.")] = None,
    survey: Annotated[Path | None, typer.Option(metavar="FILE", help="Listen for this survey's cells.")] = None,
    listen: Annotated[
        bool, opt.flag("--listen", "Time every cell that is heard, although the source has a list.")
    ] = False,
    signal: opt.Signal = None,
    frame: opt.Frame = 1.0,
    duration: opt.Duration = None,
    start: opt.Start = 0.0,
    force: opt.Force = False,
    **options: Unpack[SourceAndListKeywords],
) -> None:
    """Save each cell's timing as observables, with no station list."""
    from receiver.cli.observing import print_observing

    with progress_bar(out.name, _has_end(source, duration)) as progress:
        epochs = receiver.observe(
            source,
            stations,
            out=out,
            force=force,
            survey=survey,
            gnss=gnss,
            gnss_offset_s=gnss_offset,
            listen=listen,
            signal=signal,
            frame_s=frame,
            start_s=start,
            duration_s=duration,
            progress=progress,
            **options,
        )
        print_observing(epochs, out, not _has_end(source, duration))


@app.command()
@opt.with_flags(LIST)
def solve(
    measurements: Annotated[
        Path,
        typer.Argument(metavar="MEASUREMENTS", help="An observables file, or a table of time_s, station and toa_s."),
    ],
    stations: opt.Stations = None,
    method: opt.Method = "joint",
    json: opt.Json = False,
    track: opt.Track = None,
    height: opt.Height = None,
    exclude: opt.Exclude = None,
    paper_stations: opt.PaperStations = 3,
    force: opt.Force = False,
    period: opt.Period = None,
    survey: opt.Survey = None,
    gnss: opt.Gnss = None,
    gnss_offset: opt.GnssOffset = None,
    reference: opt.Reference = None,
    reference_at: opt.ReferenceAt = None,
    **options: Unpack[ListKeywords],
) -> None:
    """Locate and track from observables or measured arrival times."""
    from receiver.cli.run import print_solving
    from receiver.jobs.guide import GuideOptions
    from receiver.jobs.navigate import LocateOptions
    from receiver.network.station_list import ListOptions
    from receiver.output.results import ResultOptions

    settings = Settings(
        method=method,
        height_m=height,
        paper_stations=paper_stations,
        excluded=frozenset(exclude or ()),
        period_s=period,
    )
    asked = LocateOptions(
        settings=settings,
        lists=ListOptions.among(options),
        reference=reference,
        reference_at=reference_at,
        guiding=GuideOptions(survey, gnss, gnss_offset),
    )
    print_solving(measurements, stations, asked, ResultOptions(json, track, None, force))


@app.command()
@opt.with_flags(SOURCE + LIST)
def survey(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE", help="Samples, observables, a table of measured arrivals, or a survey to show."
        ),
    ],
    gnss: opt.Gnss = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The survey to write, or to extend.")] = None,
    earlier: Annotated[
        Path | None, typer.Option("--survey", metavar="FILE", help="An earlier survey to extend, if not --out.")
    ] = None,
    export: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="The masts as .csv or .geojson, or a map as .png, .svg or .pdf. Repeatable."),
    ] = None,
    stations: opt.Stations = None,
    gnss_offset: opt.GnssOffset = None,
    period: opt.Period = None,
    json: opt.Json = False,
    signal: opt.Signal = None,
    frame: opt.Frame = 1.0,
    duration: opt.Duration = None,
    height: opt.Height = None,
    drives: Annotated[bool, opt.flag("--drives", "List the drives, in place of the sites.")] = False,
    remove_drive: Annotated[
        list[int] | None, typer.Option(metavar="N", help="Take a drive out of the survey given as SOURCE. Repeatable.")
    ] = None,
    force: Annotated[bool, opt.flag("--force", "Start the survey anew, and keep the old file beside it.")] = False,
    **options: Unpack[SourceAndListKeywords],
) -> None:
    """Learn the masts and their clocks from a drive with GNSS."""
    from receiver.cli.survey_view import print_survey
    from receiver.jobs.survey import holds_observables

    if out is None and (gnss is not None or holds_observables(source)):
        raise InputError("a survey needs ", Option("--out", "FILE"))
    with progress_bar("surveying", _has_end(source, duration)) as progress:
        made = receiver.survey(
            source,
            stations,
            gnss=gnss,
            out=out,
            survey=earlier,
            export=export or (),
            remove_drives=remove_drive or (),
            force=force,
            gnss_offset_s=gnss_offset,
            period_s=period,
            signal=signal,
            frame_s=frame,
            duration_s=duration,
            height_m=height,
            progress=progress,
            **options,
        )
    print_survey(made, out or (Path(source) if remove_drive else None), json, drives)


@app.command()
@opt.with_flags(SOURCE)
def record(
    to: Annotated[Path, typer.Option(metavar="NAME.sigmf-meta", help="The recording to write.")],
    source: opt.SourceName = endpoints.SAMPLES,
    duration: opt.Duration = None,
    to_format: Annotated[str, typer.Option(metavar="TYPE", help="The SigMF datatype to write.")] = "cf32_le",
    force: opt.Force = False,
    **options: Unpack[SourceKeywords],
) -> None:
    """Write any source as a SigMF recording."""
    with progress_bar(to.name, _has_end(source, duration)) as progress:
        receiver.record(
            source, to, to_datatype=to_format, force=force, duration_s=duration, progress=progress, **options
        )


@app.command()
@opt.with_flags(SOURCE)
def info(
    source: Annotated[str | None, typer.Argument(metavar="SOURCE", help="Without one, list the radios.")] = None,
    json: opt.Json = False,
    **options: Unpack[SourceKeywords],
) -> None:
    """Show what a source holds, and where each fact was read."""
    from receiver.cli.tables import print_facts

    print_facts(receiver.info(source, **options), json)
