"""The evaluation's pictures."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from receiver.report import E911_LIMITS_M
from transmitter_sim.evaluation.plan import Case
from transmitter_sim.evaluation.summary import Summary
from transmitter_sim.evaluation.trial import ScoredFrame

_DPI = 90


def plain(text: str) -> str:
    return text.replace("$", r"\$")  # a file's name is not mathematics


def finish(figure: Figure, axes: Axes, *paths: Path) -> None:
    axes.grid(alpha=0.3)
    axes.legend(fontsize=8)
    for path in paths:
        figure.savefig(path, dpi=_DPI)
        figure.set_layout_engine(None)  # laying out takes longer than drawing, and the first format's serves all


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
            label=plain(f"{case.label}, {case.method}"),
        )
    axes.plot(list(E911_LIMITS_M.values()), list(E911_LIMITS_M), "k+", markersize=12, label="E-911")
    finish(figure, axes, path)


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
        axes.plot(list(points), list(points.values()), "--" if label.endswith("bound") else "o-", label=plain(label))
    finish(figure, axes, path)
