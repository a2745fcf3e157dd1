"""The competing tracks on a map: each one's trail, number, state and gate."""

from typing import Any

from gui import theme
from gui.items import Labels, Line, Marks
from gui.model import Model
from gui.shapes import CIRCLE, joined


class TrackLayer:
    def __init__(self, plot: Any) -> None:
        self.trails, self.gates = Line(plot, theme.TRACKS), Line(plot, theme.TRACKS, theme.DASH)
        self.ended_trails, self.ended = Line(plot, theme.ENDED, theme.DOT), Marks(plot, theme.ENDED, "x", 9)
        self.names = Labels(plot)

    def draw(self, model: Model) -> None:
        tracks = model.report.tracks if model.report else []
        self.trails.show_points(joined([trail.rows for trail in model.trails.values()]))
        self.gates.show_points(joined([t.gate[:2] + t.gate[2] * CIRCLE for t in tracks if t.gate]))
        self.ended_trails.show_points(joined(model.ended))
        self.ended.show_points([trail[-1] for trail in model.ended])
        self.names.show_labels([(f"{t.id}: s{t.rule_state}", (t.x_m, t.y_m), theme.TRACKS) for t in tracks])
