"""The competing tracks on a map: each one's trail, number, state and gate."""

from typing import Any

import numpy as np
import pyqtgraph as pg

from gui import theme
from gui.items import Line, Marks
from gui.model import Model
from receiver.support.arrays import Real

_CIRCLE = np.column_stack([np.cos(_ANGLES := np.linspace(0, 2 * np.pi, 49)), np.sin(_ANGLES)])


def _joined(lines: list[Real]) -> Real:
    return np.vstack([np.zeros((0, 2)), *(np.vstack([line, [np.nan, np.nan]]) for line in lines)])


class TrackLayer:
    def __init__(self, plot: Any) -> None:
        self._plot = plot
        self.trails, self.gates = Line(plot, theme.TRACKS), Line(plot, theme.TRACKS, theme.DASH)
        self.ended_trails, self.ended = Line(plot, theme.ENDED, theme.DOT), Marks(plot, theme.ENDED, "x", 9)
        self.labels: list[Any] = []

    def draw(self, model: Model) -> None:
        tracks = model.report.tracks if model.report else []
        self.trails.show_points(_joined([trail.rows for trail in model.trails.values()]))
        self.gates.show_points(_joined([t.gate[:2] + t.gate[2] * _CIRCLE for t in tracks if t.gate]))
        self.ended_trails.show_points(_joined(model.ended))
        self.ended.show_points([trail[-1] for trail in model.ended])
        while len(self.labels) < len(tracks):
            self.labels.append(pg.TextItem("", theme.TRACKS, anchor=(-0.1, 1)))
            self.labels[-1].setFont(theme.small_font())
            self._plot.addItem(self.labels[-1])
        for at, label in enumerate(self.labels):
            label.setVisible(at < len(tracks))
            if at < len(tracks):
                label.setText(f"{tracks[at].id}: s{tracks[at].rule_state}")
                label.setPos(tracks[at].x_m, tracks[at].y_m)
