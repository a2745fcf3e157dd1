"""The map, twice: the whole network, and close around the mobile."""

import math
from typing import Any

import numpy as np
import pyqtgraph as pg

from gui import shapes, theme
from gui.items import Line, Marks
from gui.model import Column, Model
from gui.qt import QtCore, QtWidgets
from gui.ring import thinned
from gui.views.correlation import short_name
from gui.views.tracks import TrackLayer
from receiver.output.messages import Point
from receiver.support.arrays import Real

_RECENT_FIXES = 120
_PATH_POINTS = 400
_CLOSE_FRAMES = 300
_ELLIPSES_ACROSS = 5
_LABEL_ANCHORS = ((0.5, -0.125), (0.5, 1.125), (-0.125, 0.5), (1.125, 0.5))


class MapPlot:
    def __init__(self, layout: Any, title: str) -> None:
        self.plot = plot = theme.new_plot(layout, "east (m)", "north (m)")
        plot.setTitle(title, size="11px")
        plot.setAspectLocked(True)
        plot.getAxis("left").setWidth(58)
        self.truth = Line(plot, theme.TRUTH)
        self.smoothed = Line(plot, theme.TEXT)
        self.ellipse = Line(plot, theme.TEXT)
        self.tracks = TrackLayer(plot)
        self.other = Marks(plot, theme.OTHER_METHOD, "x", 7)
        self.fixes = Marks(plot, theme.DIM, "o", 4)
        self.true_now = Marks(plot, theme.TRUTH, "+", 11)
        self.tentative = Marks(plot, theme.TEXT, "d", 12, filled=False)
        self.stable = Marks(plot, theme.TEXT, "d", 10)
        self.hyperbolas: dict[str, Line] = {}
        self.masts: dict[str, Marks] = {}
        self.labels: dict[str, Any] = {}
        plot.vb.sigTransformChanged.connect(self._part_labels)

    def set_masts(self, masts_m: dict[str, Point]) -> None:
        for item in (*self.hyperbolas.values(), *self.masts.values()):
            self.plot.scene().removeItem(item)
        for label in self.labels.values():
            self.plot.removeItem(label)
        self.hyperbolas, self.masts, self.labels = {}, {}, {}
        for name, colour in theme.station_colours(masts_m).items():
            self.hyperbolas[name] = Line(self.plot, colour + "b0")
            self.hyperbolas[name].setZValue(-1)
            self.masts[name] = Marks(self.plot, colour, "t1", 11)
            self.masts[name].show_points([masts_m[name]])
            self.labels[name] = pg.TextItem(short_name(name, 12), colour, anchor=(0.5, -0.1))
            self.labels[name].setFont(theme.small_font())
            self.labels[name].setPos(*masts_m[name])
            self.plot.addItem(self.labels[name])

    def _part_labels(self) -> None:
        """Puts each name on the first side of its mast that is free, and hides it if none is."""
        places = [self.plot.vb.mapViewToScene(label.pos()) for label in self.labels.values()]
        taken = [QtCore.QRectF(at.x() - 4, at.y() - 4, 8, 8) for at in places]
        for label, at in zip(self.labels.values(), places, strict=True):
            size = label.textItem.boundingRect()
            for anchor in _LABEL_ANCHORS:
                box = size.translated(at.x() - anchor[0] * size.width(), at.y() - anchor[1] * size.height())
                if free := not any(box.adjusted(3, 3, -3, -3).intersects(other) for other in taken):
                    taken.append(box.adjusted(3, 3, -3, -3))
                    if (label.anchor.x(), label.anchor.y()) != anchor:
                        label.setAnchor(anchor)
                    break
            label.setVisible(free)

    def draw(self, model: Model, curves_m: dict[str, Real], frames: int | None) -> None:
        assert model.report is not None and model.view is not None
        fix, recent = model.report.fix, slice(-frames if frames else None, None)
        for item, column in ((self.truth, Column.TRUE_X), (self.smoothed, Column.SMOOTH_X)):
            item.show_points(thinned(model.points(column)[recent], _PATH_POINTS))
        for marks, column, count in (
            (self.fixes, Column.FIX_X, _RECENT_FIXES),
            (self.other, Column.OTHER_X, _RECENT_FIXES),
            (self.true_now, Column.TRUE_X, 1),
        ):
            marks.show_points(model.points(column)[-count:])
        for marks, stable in ((self.stable, True), (self.tentative, False)):
            marks.show_points([(t.x_m, t.y_m) for t in model.report.tracks if (t.state == "stable") == stable])
        self.tracks.draw(model)
        self.ellipse.show_points(shapes.ellipse((fix.x_m, fix.y_m), fix.covariance_m2) if fix else [])
        for name, item in self.hyperbolas.items():
            item.show_points(curves_m.get(name, []))


class MapView(QtWidgets.QWidget):
    def __init__(self, model: Model) -> None:
        super().__init__()
        self._model = model
        canvas = theme.canvas()
        self.overview, self.close_up = MapPlot(canvas, "overview"), MapPlot(canvas, "following the mobile")
        legend = theme.key(
            ("\u25b2", theme.STATION_COLOURS[0], "mast, hyperbola"),
            ("\u25cf", theme.DIM, "fix"),
            ("\u25ef", theme.TEXT, "its 95 % ellipse"),
            ("\u25c6", theme.TEXT, "stable"),
            ("\u25c7", theme.TEXT, "tentative"),
            ("\u2501", theme.TRACKS, "number: state, trail, gate"),
            ("\u2716", theme.ENDED, "merged or deleted"),
            ("\u2501", theme.TEXT, "smoothed"),
            ("\u271a", theme.TRUTH, "truth"),
            ("\u2716", theme.OTHER_METHOD, "other method"),
        )
        theme.stack(self, canvas, legend)
        self._masts_m: dict[str, Point] = {}
        self._half_width_m = 0.0
        self._zoomed = self._moved = False  # by the user, whose choice then stands
        self.close_up.plot.vb.sigRangeChangedManually.connect(self._keep_zoom)
        self.overview.plot.vb.sigRangeChangedManually.connect(lambda: setattr(self, "_moved", True))

    def _keep_zoom(self) -> None:
        self._zoomed = True
        self._half_width_m = min(high - low for low, high in self.close_up.plot.viewRange()) / 2

    def reset_zoom(self) -> None:
        self._zoomed = self._moved = False
        self._half_width_m = 0.0
        self.draw()

    def draw(self) -> None:
        report, view = self._model.report, self._model.view
        if report is None or view is None:
            return
        if view.masts != self._masts_m:
            self._masts_m, self._moved = view.masts, False
            for item in (self.overview, self.close_up):
                item.set_masts(view.masts)
        curves_m = shapes.hyperbolas(report, view.masts)
        self.overview.draw(self._model, curves_m, None)
        self.close_up.draw(self._model, curves_m, _CLOSE_FRAMES)
        place = report.track or report.fix
        if not self._moved and (view.masts or place):
            points_m = np.array([*view.masts.values(), *([(place.x_m, place.y_m)] if place else [])])
            step_m = 0.1 * max(float(np.ptp(list(view.masts.values()), axis=0).max()) if view.masts else 2000.0, 10.0)
            low_m, high_m = (
                (np.floor(points_m.min(axis=0) / step_m) - 1) * step_m,
                (np.ceil(points_m.max(axis=0) / step_m) + 1) * step_m,
            )
            self.overview.plot.setRange(xRange=(low_m[0], high_m[0]), yRange=(low_m[1], high_m[1]), padding=0)
        if place is None:
            return
        needed_m = max(_ELLIPSES_ACROSS * math.sqrt(np.trace((report.fix or place).covariance_m2)), 0.2)
        if not self._zoomed and not self._half_width_m / 6 < needed_m < self._half_width_m:
            self._half_width_m = 2 * needed_m
        half_m = self._half_width_m
        self.close_up.plot.setRange(
            xRange=(place.x_m - half_m, place.x_m + half_m), yRange=(place.y_m - half_m, place.y_m + half_m), padding=0
        )
