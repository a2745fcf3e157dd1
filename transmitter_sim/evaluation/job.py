"""`eotd-tx evaluate`: runs the cases, prints the table, and writes the files."""

import logging
import math
import statistics
from itertools import islice
from pathlib import Path

from receiver.errors import InputError
from receiver.output import terminal
from receiver.support import storage
from receiver.support.progress import progress_bar
from receiver.support.tables import format_table
from transmitter_sim.evaluation.executors import run_trials
from transmitter_sim.evaluation.plan import Case
from transmitter_sim.evaluation.summary import PERCENTS, Summary, summarise
from transmitter_sim.evaluation.trial import ScoredFrame

log = logging.getLogger("eotd")


def evaluate_job(cases: list[Case], out: Path | None, scheduler: str | None, jobs: int | None, force: bool) -> None:
    if out:
        _prepare(out, cases, force)
    with progress_bar("evaluating") as progress:
        results = iter(run_trials([trial for case in cases for trial in case.trials], scheduler, jobs, progress))
    runs = [list(islice(results, len(case.trials))) for case in cases]
    summaries = [summarise(item) for item in runs]
    text = "\n".join([_table(cases, summaries), *filter(None, map(_masts_line, cases, runs))])
    if out:
        from transmitter_sim.evaluation import figures, plots

        storage.write_text(out / "summary.txt", text + "\n", force)
        storage.write_text(out / "summary.csv", _summary_csv(cases, summaries), force)
        storage.write_text(out / "frames.csv", _frames_csv(cases, runs), force)
        plots.error_distributions(cases, runs, out / "errors.png")
        if any(case.swept for case in cases):
            plots.sweep(cases, summaries, out / "sweep.png")
        for case, item in zip(cases, runs, strict=True):
            figures.write_figures(case, item[0], out, force)
        log.info("wrote the table, CSV files and plots to %s", out)
    terminal.emit(text)


def _masts_line(case: Case, runs: list[list[ScoredFrame]]) -> str | None:
    if not (misses := [miss for frames in runs for miss in frames[0].mast_misses]):
        return None
    median_m, inside = statistics.median(miss_m for miss_m, _ in misses), sum(inside for _, inside in misses)
    held = f"{inside} of {len(misses)} in their ellipses"
    return f"{case.label}: the surveyed masts are a median {median_m:.0f} m out, and {held}."


def _prepare(out: Path, cases: list[Case], force: bool) -> None:
    from transmitter_sim.evaluation.figures import file_names  # Matplotlib is slow to load

    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {out}: {error.strerror}") from error
    names = ["summary.txt", "summary.csv", "frames.csv", "errors.png", "sweep.png"]
    names += [name for case in cases for name in file_names(case)]
    storage.check_writable([out / name for name in names], force)


def _metres(values_m: tuple[float, ...] | None) -> str:
    if values_m is None:
        return "-"
    return " / ".join(
        "miss" if math.isinf(value) else f"{value:.{2 if value < 10 else 1 if value < 100 else 0}f}"
        for value in values_m
    )


def _table(cases: list[Case], summaries: list[Summary]) -> str:
    header = [
        "case",
        "method",
        "from",
        "frames",
        "fix rate",
        "<125 m",
        "fix 50/67/95 % (m)",
        "Cramer-Rao",
        "live track",
        "smoothed",
        "in ellipse",
        "track's",
        "tracks",
        "E-911",
    ]
    rows = [
        [
            case.label,
            case.method,
            "simulator" if case.simulated else "file",
            str(item.frames),
            f"{item.fix_share:.1%}",
            f"{item.hit_share:.0%}",
            _metres(item.fix_m),
            _metres(item.bound_m and item.bound_m[1:]),
            _metres(item.track_m[1:]),
            _metres(item.smoothed_m[1:]),
            "-" if item.ellipse_share is None else f"{item.ellipse_share:.0%}",
            "-" if item.track_ellipse_share is None else f"{item.track_ellipse_share:.0%}",
            f"{item.tracks:.3g}",
            "pass" if item.meets_e911 else "fail",
        ]
        for case, item in zip(cases, summaries, strict=True)
    ]
    return (
        terminal.table(header, rows, 3) + "\nPairs are at 67 / 95 %, in metres. A frame with no fix counts as a miss."
    )


def _summary_csv(cases: list[Case], summaries: list[Summary]) -> str:
    columns = [f"{what}_{percent}_m" for what in ("fix", "bound", "track", "smoothed") for percent in PERCENTS]
    rows = (
        [
            case.label,
            case.method,
            item.frames,
            item.fix_share,
            item.hit_share,
            *item.fix_m,
            *(item.bound_m or [None] * len(PERCENTS)),
            *item.track_m,
            *item.smoothed_m,
            item.ellipse_share,
            item.tracks,
            "pass" if item.meets_e911 else "fail",
            item.track_ellipse_share,
        ]
        for case, item in zip(cases, summaries, strict=True)
    )
    return format_table(
        [
            "case",
            "method",
            "frames",
            "fix_share",
            "share_within_125_m",
            *columns,
            "ellipse_share",
            "tracks",
            "e911",
            "track_ellipse_share",
        ],
        rows,
    )


def _frames_csv(cases: list[Case], runs: list[list[list[ScoredFrame]]]) -> str:
    def row(frame: ScoredFrame) -> list[str | float | None]:
        report = frame.report
        place = (report.fix.x_m, report.fix.y_m) if report.fix else (None, None)
        errors_m = (round(frame.error_m(item), 4) for item in (report.fix, report.track, frame.smoothed_m))
        return [report.time_s, *(round(value_m, 4) for value_m in frame.truth_m), *place, *errors_m, report.reason]

    header = [
        "case",
        "method",
        "run",
        "time_s",
        "true_x_m",
        "true_y_m",
        "x_m",
        "y_m",
        "fix_error_m",
        "track_error_m",
        "smoothed_error_m",
        "reason",
    ]
    return format_table(
        header,
        (
            [case.label, case.method, run, *row(frame)]
            for case, item in zip(cases, runs, strict=True)
            for run, frames in enumerate(item)
            for frame in frames
        ),
    )
