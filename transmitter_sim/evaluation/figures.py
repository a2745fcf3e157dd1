"""The paper's figures 3 to 6 for one run: together, each alone, and the data to draw each again."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from receiver.output.messages import Point
from receiver.report import FixReport, TrackReport
from receiver.support import storage
from receiver.support.tables import format_table
from transmitter_sim.evaluation.plan import Case
from transmitter_sim.evaluation.plots import finish, plain
from transmitter_sim.evaluation.summary import HIT_M, percentiles_m
from transmitter_sim.evaluation.trial import ScoredFrame

_TITLES = {3: "observations", 4: "candidate tracks", 5: "filtered", 6: "smoothed"}
_PICTURES = (".png", ".svg", ".pdf")
_MOST_NAMED = 30


@dataclass(frozen=True, slots=True)
class Panel:
    number: int
    summary: str
    points: dict[int | None, list[tuple[float, float, float]]]  # time, x and y, by track where that matters


def _stem(number: int | None, case: Case) -> str:
    return re.sub(r"[^\w.=-]", "_", f"{f'figure-{number}' if number else 'figures-3-to-6'}-{case.label}-{case.method}")


def file_names(case: Case) -> list[str]:
    return [f"{_stem(None, case)}.png", *(_stem(n, case) + suffix for n in _TITLES for suffix in (*_PICTURES, ".csv"))]


def _xy(place: FixReport | TrackReport | None) -> Point | None:
    return (place.x_m, place.y_m) if place else None


def _places(number: int, frames: list[ScoredFrame], places: list[Point | None]) -> Panel:
    errors_m = [frame.error_m(place) for frame, place in zip(frames, places, strict=True)]
    median_m, hits = percentiles_m(errors_m)[0], np.mean(np.array(errors_m) <= HIT_M)
    median = "no position" if math.isinf(median_m) else f"{median_m:.3g} m" if median_m < 1000 else f"{median_m:.0f} m"
    points = [(frame.report.time_s, *place) for frame, place in zip(frames, places, strict=True) if place]
    return Panel(number, f"median {median}, {hits:.0%} within {HIT_M:g} m", {None: points})


def _panels(frames: list[ScoredFrame]) -> list[Panel]:
    tracks: dict[int | None, list[tuple[float, float, float]]] = {}
    for frame in frames:
        for number, point in frame.candidates.items():
            tracks.setdefault(number, []).append((frame.report.time_s, *point))
    lasting = sum(len(points) > 2 for points in tracks.values())
    return [
        _places(3, frames, [_xy(frame.report.fix) for frame in frames]),
        Panel(4, f"{len(tracks)} started, {lasting} with three points or more", tracks),
        _places(5, frames, [_xy(frame.report.track) for frame in frames]),
        _places(6, frames, [frame.smoothed_m for frame in frames]),
    ]


def _draw(axes: Axes, panel: Panel, frames: list[ScoredFrame], whole_network: bool) -> None:
    masts_m, truth_m = frames[-1].masts_m, np.array([frame.truth_m for frame in frames])
    shown_m = np.vstack([truth_m, *(masts_m.values() if whole_network else ())])
    margin_m = np.clip(2 * percentiles_m(frame.error_m(frame.report.fix) for frame in frames)[1], 5, 500)
    half_m = np.ptp(shown_m, axis=0).max() * (0.58 if whole_network else 0.5) + margin_m
    (x_m, y_m), outside = (shown_m.min(axis=0) + shown_m.max(axis=0)) / 2, 0
    for track, points in panel.points.items():
        points_m = np.array(points).reshape(-1, 3)[:, 1:]
        outside += int(np.any(np.abs(points_m - (x_m, y_m)) > half_m, axis=1).sum())
        if track is None:
            axes.plot(*points_m.T, ".", color="#0072B2", label=_TITLES[panel.number])
        else:
            axes.plot(*points_m.T, ".-", linewidth=1)
    axes.plot(*truth_m.T, "k-", linewidth=1, label="true path")
    axes.plot(*np.reshape(list(masts_m.values()), (-1, 2)).T, "^", color="#D55E00", label="mast")
    for name, place_m in masts_m.items() if len(masts_m) <= _MOST_NAMED else ():
        axes.annotate(plain(name), place_m, (4, 4), textcoords="offset points", fontsize=8)
    axes.set(xlabel="x (m)", ylabel="y (m)", xlim=(x_m - half_m, x_m + half_m), ylim=(y_m - half_m, y_m + half_m))
    axes.set_aspect("equal")
    axes.set_title(
        f"Figure {panel.number}: {_TITLES[panel.number]}\n{panel.summary}, {outside} off the plot", fontsize=10
    )
    axes.grid(alpha=0.3)


def _data(panel: Panel, frames: list[ScoredFrame]) -> str:
    rows: list[list[str | float | None]] = [["mast", name, None, *place] for name, place in frames[-1].masts_m.items()]
    rows += [["truth", None, frame.report.time_s, *frame.truth_m] for frame in frames]
    rows += [[_TITLES[panel.number], track, *point] for track, points in panel.points.items() for point in points]
    return format_table(["series", "id", "time_s", "x_m", "y_m"], rows)


def write_figures(case: Case, frames: list[ScoredFrame], folder: Path, force: bool) -> None:
    title = plain(f"{case.label}, method {case.method}, {len(frames)} frames" + " (simulated)" * case.simulated)
    together = Figure((10, 9), layout="constrained")
    together.suptitle(title)
    for panel, axes in zip(_panels(frames), together.subplots(2, 2).ravel(), strict=True):
        _draw(axes, panel, frames, False)
        alone, stem = Figure((11, 5.8), layout="constrained"), _stem(panel.number, case)
        alone.suptitle(title)
        for own, whole_network in zip(alone.subplots(1, 2), (True, False), strict=True):
            _draw(own, panel, frames, whole_network)
        finish(alone, alone.axes[0], *(folder / (stem + suffix) for suffix in _PICTURES))
        storage.write_text(folder / f"{stem}.csv", _data(panel, frames), force)
    finish(together, together.axes[0], folder / file_names(case)[0])
