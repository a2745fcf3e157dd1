"""What every map has: streets, a scale bar, and masts with their names."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gui import theme
from gui.items import Labels, Marks, ScaleBar
from gui.streets.layer import StreetLayer
from gui.streets.store import Streets
from receiver.output.messages import Point
from receiver.support.arrays import Real
from receiver.support.text import printable

_LONGEST_LABEL = 16  # characters, for the names of a site's cells together
_USUAL_SPAN_M = 2000.0


def bounds_m(points_m: Real, span_m: float | None = None) -> tuple[Point, Point]:
    """The x and y ranges, on a grid of a tenth of the span so that they seldom change."""
    if (span_m := span_m or float(np.ptp(points_m, axis=0).max())) < 10:
        points_m, span_m = points_m[:1] + np.array([[-0.5], [0.5]]) * _USUAL_SPAN_M, _USUAL_SPAN_M
    step_m = 0.1 * span_m
    low_m, high_m = (
        (np.floor(points_m.min(axis=0) / step_m) - 1) * step_m,
        (np.ceil(points_m.max(axis=0) / step_m) + 1) * step_m,
    )
    return (low_m[0], high_m[0]), (low_m[1], high_m[1])


class Chart:
    def __init__(self, layout: Any, streets: Streets) -> None:
        self.plot = plot = theme.new_plot(layout, "east (m)", "north (m)")
        plot.setAspectLocked(True)
        plot.getAxis("left").setWidth(58)
        self.streets, self.scale, self.names = StreetLayer(plot, streets), ScaleBar(plot), Labels(plot)
        self.masts = {colour: Marks(plot, colour, "t1", 11) for colour in theme.STATION_COLOURS}

    def show_masts(self, masts_m: Mapping[str, Point], colour_of: Callable[[str], str]) -> None:
        sites: dict[Point, list[str]] = {}
        for name, place_m in masts_m.items():
            sites.setdefault(place_m, []).append(name)
        labels = [(_site_label(names), place_m, colour_of(names[0])) for place_m, names in sites.items()]
        self.names.show_labels(labels)
        for colour, marks in self.masts.items():
            marks.show_points([place_m for _, place_m, own in labels if own == colour])


def _site_label(names: list[str]) -> str:
    """A whole identity goes by its last number, the cell's own."""
    names = [re.sub(r"^\d{3}-\d{2,3}-\d+-(?=\d+$)", "", name) for name in names]
    joined = ", ".join(names)
    return printable(joined if len(names) == 1 or len(joined) <= _LONGEST_LABEL else f"{names[0]} +{len(names) - 1}")
