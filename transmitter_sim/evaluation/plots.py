"""The evaluation's pictures."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from receiver.report import E911_LIMITS_M
from transmitter_sim.evaluation.plan import Case
from transmitter_sim.evaluation.summary import HIT_M, Summary, percentiles_m
from transmitter_sim.evaluation.trial import Point, ScoredFrame

_DPI = 90


def _plain(text: str) -> str:
    return text.replace("$", r"\$")  # a file's name is not mathematics


def _finish(figure: Figure, axes: Axes, path: Path) -> None:
    axes.grid(alpha=0.3)
    axes.legend(fontsize=8)
    figure.savefig(path, dpi=_DPI)


def error_distributions(cases: list[Case], runs: list[list[list[ScoredFrame]]], path: Path) -> None:
    figure = Figure((8, 5), layout="constrained")
    axes = figure.add_subplot(
        xscale="log", xlabel="error of a single fix (m)", ylabel="frames within it (%)", ylim=(0, 100)
    )
    for case, item in zip(cases, runs, strict=True):
        errors_m = np.sort([max(frame.error_m(frame.report.fix), 1e-3) for frames in item for frame in frames])
        axes.step(
            errors_m,
            100 * np.arange(1, len(errors_m) + 1) / len(errors_m),
            where="post",
            label=_plain(f"{case.label}, {case.method}"),
        )
    axes.plot(list(E911_LIMITS_M.values()), list(E911_LIMITS_M), "k+", markersize=12, label="E-911")
    _finish(figure, axes, path)


def sweep(cases: list[Case], summaries: list[Summary], path: Path) -> None:
    figure = Figure((8, 5), layout="constrained")
    axes = figure.add_subplot(yscale="log", ylabel="error of a single fix at 67 % (m)")
    lines: dict[str, dict[str, float]] = {}
    for case, summary in zip(cases, summaries, strict=True):
        if case.swept:
            axes.set_xlabel(case.swept[0])
            lines.setdefault(f"{case.subject}, {case.method}", {})[case.swept[1]] = summary.fix_m[1]
            if summary.bound_m:
                lines.setdefault(f"{case.subject}, Cramer-Rao bound", {})[case.swept[1]] = summary.bound_m[1]
    for label, points in lines.items():
        axes.plot(list(points), list(points.values()), "--" if label.endswith("bound") else "o-", label=_plain(label))
    _finish(figure, axes, path)


def paper_figures(case: Case, frames: list[ScoredFrame], path: Path) -> None:
    """The paper's figures 3 to 6, for one run."""
    figure = Figure((10, 9), layout="constrained")
    figure.suptitle(
        _plain(f"{case.label}, method {case.method}, {len(frames)} frames" + (" (simulated)" if case.simulated else ""))
    )
    panels = figure.subplots(2, 2).ravel()
    fixes = [(frame.report.fix.x_m, frame.report.fix.y_m) if frame.report.fix else None for frame in frames]
    live = [(frame.report.track.x_m, frame.report.track.y_m) if frame.report.track else None for frame in frames]
    truth_m = np.array([frame.truth_m for frame in frames])
    margin_m = np.clip(2 * percentiles_m(frame.error_m(frame.report.fix) for frame in frames)[1], 5, 500)
    half_m = np.ptp(truth_m, axis=0).max() / 2 + margin_m
    low_m = (truth_m.min(axis=0) + truth_m.max(axis=0)) / 2 - half_m
    tracks: dict[int, list[Point]] = {}
    for frame in frames:
        for number, point in frame.candidates.items():
            tracks.setdefault(number, []).append(point)
    for points in tracks.values():
        panels[1].plot(*np.array(points).T, ".-", linewidth=1)
    lasting = sum(len(points) > 2 for points in tracks.values())
    panels[1].set_title(f"Figure 4: candidate tracks\n{len(tracks)} started, {lasting} with three points or more")
    series = {
        0: ("3: observations", fixes),
        2: ("5: filtered", live),
        3: ("6: smoothed", [frame.smoothed_m for frame in frames]),
    }
    for at, (title, places) in series.items():
        errors_m = [frame.error_m(place) for frame, place in zip(frames, places, strict=True)]
        drawn_m = np.array([place for place in places if place]).reshape(-1, 2)
        outside = int(np.any((drawn_m < low_m) | (drawn_m > low_m + 2 * half_m), axis=1).sum())
        panels[at].plot(*drawn_m.T, ".", color="#0072B2")
        median_m = percentiles_m(errors_m)[0]
        median = (
            "no position" if math.isinf(median_m) else f"{median_m:.3g} m" if median_m < 1000 else f"{median_m:.0f} m"
        )
        hits = np.mean(np.array(errors_m) <= HIT_M)
        panels[at].set_title(f"Figure {title}\nmedian {median}, {hits:.0%} within {HIT_M:g} m, {outside} off the plot")
    for axes in panels:
        axes.plot(*truth_m.T, "k-", linewidth=1, label="true path")
        axes.set(
            xlabel="x (m)",
            ylabel="y (m)",
            xlim=(low_m[0], low_m[0] + 2 * half_m),
            ylim=(low_m[1], low_m[1] + 2 * half_m),
            aspect="equal",
        )
        axes.title.set_fontsize(10)
        axes.grid(alpha=0.3)
    _finish(figure, panels[0], path)
