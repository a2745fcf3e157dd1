"""The map, twice: the whole network, and close around the mobile."""

import math
from typing import Any

import numpy as np

from gui import shapes, theme
from gui.items import Dots, Line, Marks
from gui.model import Column, Model
from gui.qt import QtGui, QtWidgets
from gui.ring import thinned
from gui.streets.store import Streets
from gui.views.chart import Chart, bounds_m
from gui.views.tracks import TrackLayer
from receiver.network.stations import GeoOrigin
from receiver.output.messages import Point, Surveyed, View
from receiver.report import Report, ellipse_m
from receiver.support.arrays import Real

_RECENT_FIXES = 120
_PATH_POINTS = 400
_CLOSE_FRAMES = 300
_ELLIPSES_ACROSS = 5
_LEAST_WITH_STREETS_M = 25.0  # either side of the mobile, or no street would be in sight
_MOST_HYPERBOLAS = 8


class MapPlot(Chart):
    def __init__(self, layout: Any, streets: Streets, title: str) -> None:
        super().__init__(layout, streets)
        plot = self.plot
        plot.setTitle(title, size="11px")
        self.surveyed, self.site_ellipses = Dots(plot, theme.SURVEYED, 7), Line(plot, theme.DIM)
        self.hyperbolas = {colour: Line(plot, colour + "b0") for colour in theme.STATION_COLOURS}
        self.truth, self.gnss = Line(plot, theme.TRUTH), Line(plot, theme.GNSS)
        self.smoothed = Line(plot, theme.TEXT)
        self.ellipse = Line(plot, theme.TEXT)
        self.tracks = TrackLayer(plot)
        self.other = Marks(plot, theme.OTHER_METHOD, "x", 7)
        self.fixes = Marks(plot, theme.DIM, "o", 4)
        self.true_now, self.gnss_now = Marks(plot, theme.TRUTH, "+", 11), Marks(plot, theme.GNSS, "s", 7)
        self.tentative = Marks(plot, theme.TEXT, "d", 12, filled=False)
        self.stable = Marks(plot, theme.TEXT, "d", 10)

    def show_survey(self, surveyed: Surveyed | None) -> None:
        self.surveyed.show_points(surveyed.streets if surveyed else [])
        self.site_ellipses.show_points(shapes.joined([ellipse_m(*site) for site in surveyed.sites] if surveyed else []))

    def draw(self, model: Model, curves_m: dict[str, list[Real]], frames: int | None) -> None:
        assert model.report is not None
        fix, recent = model.report.fix, slice(-frames if frames else None, None)
        for item, column in ((self.truth, Column.TRUE_X), (self.gnss, Column.GNSS_X), (self.smoothed, Column.SMOOTH_X)):
            item.show_points(thinned(model.points(column)[recent], _PATH_POINTS))
        for marks, column, count in (
            (self.fixes, Column.FIX_X, _RECENT_FIXES),
            (self.other, Column.OTHER_X, _RECENT_FIXES),
            (self.true_now, Column.TRUE_X, 1),
            (self.gnss_now, Column.GNSS_X, 1),
        ):
            marks.show_points(model.points(column)[-count:])
        for marks, stable in ((self.stable, True), (self.tentative, False)):
            marks.show_points([(t.x_m, t.y_m) for t in model.report.tracks if (t.state == "stable") == stable])
        self.tracks.draw(model)
        self.ellipse.show_points(ellipse_m((fix.x_m, fix.y_m), fix.covariance_m2) if fix else [])
        for colour, item in self.hyperbolas.items():
            if colour in curves_m or len(item.points):
                item.show_points(shapes.joined(curves_m.get(colour, [])))


class MapView(QtWidgets.QWidget):
    def __init__(self, model: Model, streets: Streets) -> None:
        super().__init__()
        self._model, self._streets, self._streets_revision = model, streets, -1
        canvas = theme.canvas()
        self.overview = MapPlot(canvas, streets, "overview")
        self.close_up = MapPlot(canvas, streets, "following the mobile")
        self.credit, self.legend = theme.caption(), theme.key()
        theme.stack(self, canvas, self.credit, self.legend)
        self._masts_m: dict[str, Point] = {}
        self._surveyed: Surveyed | None = None
        self._half_width_m = 0.0
        self._zoomed = False  # by the user, whose choice then stands
        self.close_up.plot.vb.sigRangeChangedManually.connect(self._keep_zoom)

    def _keep_zoom(self) -> None:
        self._zoomed = True
        self._half_width_m = min(high - low for low, high in self.close_up.plot.viewRange()) / 2

    def reset_zoom(self) -> None:
        self._zoomed, self._half_width_m = False, 0.0
        self.draw()

    def hideEvent(self, event: QtGui.QHideEvent | None) -> None:
        for chart in (self.overview, self.close_up):
            chart.streets.release()

    def draw_streets(self) -> None:
        """Tiles come in their own time."""
        if self._streets_revision != self._streets.revision:
            self._streets_revision = self._streets.revision
            self.draw()
            for chart in (self.overview, self.close_up):
                chart.streets.update()

    def draw(self) -> None:
        model, report, view = self._model, self._model.report, self._model.view
        if report is None or view is None:
            return
        if view.masts != self._masts_m or view.surveyed != self._surveyed:
            self._masts_m, self._surveyed = view.masts, view.surveyed
            theme.release(self.overview.plot)
            for chart in (self.overview, self.close_up):
                chart.show_masts(view.masts, model.colour)
                chart.show_survey(view.surveyed)
        curves_m: dict[str, list[Real]] = {}
        for name, curve_m in shapes.hyperbolas(report, view.masts, _MOST_HYPERBOLAS).items():
            curves_m.setdefault(model.colour(name), []).append(curve_m)
        for chart, frames in ((self.overview, None), (self.close_up, _CLOSE_FRAMES)):
            chart.streets.origin = GeoOrigin(*view.origin) if view.origin else None
            chart.draw(model, curves_m, frames)
        self._frame(report, view)
        self._explain(view)

    def _frame(self, report: Report, view: View) -> None:
        place, masts_m = report.track or report.fix, np.array(list(view.masts.values())).reshape(-1, 2)
        if len(points_m := np.vstack([masts_m, *([(place.x_m, place.y_m)] if place else [])])):
            theme.frame(
                self.overview.plot, *bounds_m(points_m, np.ptp(masts_m, axis=0).max() if len(masts_m) else None)
            )
        if place is None:
            if len(points_m) and not self._half_width_m:
                theme.frame(self.close_up.plot, *bounds_m(points_m))
            return
        least_m = _LEAST_WITH_STREETS_M / 2 if self._streets.source and view.origin else 0.2
        needed_m = max(_ELLIPSES_ACROSS * math.sqrt(np.trace((report.fix or place).covariance_m2)), least_m)
        if not self._zoomed and not self._half_width_m / 6 < needed_m < self._half_width_m:
            self._half_width_m = 2 * needed_m
        half_m = self._half_width_m
        self.close_up.plot.setRange(
            xRange=(place.x_m - half_m, place.x_m + half_m), yRange=(place.y_m - half_m, place.y_m + half_m), padding=0
        )

    def _explain(self, view: View) -> None:
        """The legend names only what can be on the map."""
        nowhere = "No street map: the places are in metres. File \u25b8 Options takes their origin."
        self.credit.setText(nowhere if self._streets.source and not view.origin else self._streets.caption)
        self.credit.setVisible(self._streets.source is not None)
        entries = {
            ("\u25b2", theme.STATION_COLOURS[0], "mast, hyperbola"): True,
            ("\u25ef", theme.DIM, "mast's 95 % ellipse"): view.surveyed,
            ("\u25a0", theme.SURVEYED, "surveyed street"): view.surveyed,
            ("\u25cf", theme.DIM, "fix"): True,
            ("\u25ef", theme.TEXT, "its 95 % ellipse"): True,
            ("\u25c6", theme.TEXT, "stable"): True,
            ("\u25c7", theme.TEXT, "tentative"): True,
            ("\u2501", theme.TRACKS, "number: state, trail, gate"): True,
            ("\u2716", theme.ENDED, "merged or deleted"): True,
            ("\u2501", theme.TEXT, "smoothed"): True,
            ("\u25a0", theme.GNSS, "GNSS"): self._model.gnss,
            ("\u271a", theme.TRUTH, "truth"): self._model.has_truth,
            ("\u2716", theme.OTHER_METHOD, "other method"): view.other_method,
        }
        self.legend.setText(theme.key_text(*(entry for entry, shown in entries.items() if shown)))
