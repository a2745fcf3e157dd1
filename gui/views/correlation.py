"""Each station's correlation profile."""

import math
from typing import Any

import numpy as np
import pyqtgraph as pg

from gui import theme
from gui.items import Line, Marks
from gui.model import Model
from gui.qt import Qt, QtGui, QtWidgets
from receiver.output.messages import Profile
from receiver.support.text import printable

_ROW_PIXELS, _COLUMN_PIXELS = 68, 170  # the least for one plot
_MOST_PLOTS = 12  # on show at once; more would slow the redraw
_TICKS_US = (0.2, 0.5, 1, 2, 5, 10)


class StationPlot:
    def __init__(self, plot: Any) -> None:
        self.plot, self._name, colour = plot, "", theme.TEXT
        plot.getAxis("left").setWidth(24)
        plot.getAxis("bottom").setHeight(16)
        plot.vb.sigRangeChangedManually.connect(self._free_ticks)
        self.before = Line(plot, theme.FAINT)
        self.threshold = Line(plot, theme.DIM, theme.DOT)
        self.first = Line(plot, theme.TEXT, theme.DASH)
        self.after = Line(plot, colour)
        self.paths = Marks(plot, colour, "o", 6)
        self.strongest = Marks(plot, theme.TEXT, "t", 8, filled=False)
        self.picked = Marks(plot, theme.OTHER_METHOD, "x", 9)
        self.title = theme.note(plot.vb, self._name, colour, (1, 0))
        plot.vb.sigResized.connect(lambda box: self.title.setPos(box.width(), -4))
        self._top_db = self._end_us = self._tick_us = -math.inf

    def _free_ticks(self) -> None:
        self._tick_us = -math.inf
        for side in ("left", "bottom"):
            self.plot.getAxis(side).setTickSpacing()

    def show_station(self, name: str, colour: str) -> None:
        if printable(name) != self._name:
            self._name = printable(name)
            self.after.setPen(pg.mkPen(colour, width=0))
            self.paths.set_colour(colour)
            self.title.setColor(colour)
            theme.release(self.plot)

    def draw(self, profile: Profile | None) -> None:
        self.title.setText(self._name + ("" if profile and profile.first_us is not None else "\nnot heard"))
        if profile is None:
            for item in (self.before, self.after, self.threshold, self.first, self.paths, self.strongest, self.picked):
                item.show_points([])
            return
        delays_us = profile.start_us + profile.step_us * np.arange(len(profile.after_db))
        peak_db = max(profile.before_db)
        # Room above the peaks for the name.
        self._top_db = theme.steady(self._top_db, 1.4 * max(peak_db, *profile.after_db, 15) + 3, 10)
        span_us = float(delays_us[-1] - delays_us[0])  # it follows the signal's bandwidth
        tick_us = min((step for step in _TICKS_US if step > span_us / 8), default=span_us)
        if tick_us != self._tick_us and not self.plot.held:
            self._tick_us = tick_us
            for side, step in (("left", 20), ("bottom", tick_us)):
                self.plot.getAxis(side).setTickSpacing(levels=[(step, 0)])
        self._end_us = theme.steady(self._end_us, delays_us[-1] - 0.1 * span_us, 0.05 * span_us)
        theme.frame(self.plot, (self._end_us - 0.82 * span_us, self._end_us), (-6, self._top_db))
        self.before.show_curve(delays_us, profile.before_db)
        self.after.show_curve(delays_us, profile.after_db)
        self.threshold.show_curve(delays_us[[0, -1]], np.full(2, profile.threshold_db))
        self.first.show_points(
            [] if profile.first_us is None else [(profile.first_us, -6), (profile.first_us, self._top_db)]
        )
        self.paths.show_points(profile.paths)
        self.strongest.show_points([profile.strongest_us, peak_db])
        picked_us = profile.picked_us
        self.picked.show_points(
            [] if picked_us is None else [picked_us, np.interp(picked_us, delays_us, profile.before_db)]
        )


class CorrelationView(QtWidgets.QWidget):
    def __init__(self, model: Model) -> None:
        super().__init__()
        self._model = model
        self.canvas = theme.canvas()
        self.plots: dict[str, StationPlot] = {}  # those on show
        self._grid, self._pool = (0, 0), list[StationPlot]()
        self.scroll_bar = QtWidgets.QScrollBar(Qt.Orientation.Vertical)
        self.scroll_bar.valueChanged.connect(self.draw)
        scroller = QtWidgets.QWidget()
        side_by_side = QtWidgets.QHBoxLayout(scroller)
        side_by_side.setContentsMargins(0, 0, 0, 0)
        side_by_side.setSpacing(0)
        for widget in (self.canvas, self.scroll_bar):
            side_by_side.addWidget(widget)
        sample = theme.STATION_COLOURS[0]
        legend = theme.key(
            ("\u2501", theme.FAINT, "received"),
            ("\u2501", sample, "others cancelled"),
            ("\u2508", theme.DIM, "threshold"),
            ("\u25bd", theme.TEXT, "strongest"),
            ("\u25cf", sample, "fitted path"),
            ("\u2506", theme.TEXT, "first path"),
            ("\u2716", theme.OTHER_METHOD, "the paper's pick"),
        )
        theme.stack(self, scroller, legend)
        self.canvas.scene().sigMouseClicked.connect(self._clicked)

    def _clicked(self, event: Any) -> None:
        for name, item in self.plots.items():
            if item.plot.sceneBoundingRect().contains(event.scenePos()):
                self._model.select(name)

    def resizeEvent(self, event: QtGui.QResizeEvent | None) -> None:
        self.draw()

    def _lay_out(self, rows: int, columns: int) -> None:
        self._grid = rows, columns
        self.canvas.clear()
        self.canvas.addLabel("power over the noise (dB)", row=0, col=0, rowspan=rows, angle=-90, size="11px")
        self.canvas.addLabel("delay (\u00b5s)", row=rows, col=1, colspan=columns, size="11px")
        self._pool = [
            StationPlot(theme.new_plot(self.canvas, row=row, col=1 + column))
            for row in range(rows)
            for column in range(columns)
        ]

    def draw(self) -> None:
        """Only the plots that fit exist, and the scroll bar chooses their stations."""
        model, names = self._model, self._model.names
        if model.view is None:
            return
        widest = max(map(QtGui.QFontMetrics(theme.small_font()).horizontalAdvance, names), default=0) + 50
        columns = min(
            1 if len(names) <= 3 else 2 if len(names) <= 8 else 3, (self.width() - 50) // max(widest, _COLUMN_PIXELS)
        )
        columns = max(columns, 1)
        needed = math.ceil(len(names) / columns)
        rows = max(min(needed, (self.height() - 70) // _ROW_PIXELS, _MOST_PLOTS // columns), 1)
        if (rows, columns) != self._grid:
            self._lay_out(rows, columns)
        self.scroll_bar.setRange(0, max(needed - rows, 0))
        self.scroll_bar.setPageStep(rows)
        self.scroll_bar.setVisible(needed > rows)
        self.plots = dict(zip(names[self.scroll_bar.value() * columns :], self._pool, strict=False))
        profiles = {profile.id: profile for profile in model.view.profiles}
        for at, item in enumerate(self._pool):
            item.plot.setOpacity(at < len(self.plots))  # hidden, it would give up its place
        for name, item in self.plots.items():
            item.show_station(name, model.colour(name))
            item.draw(profiles.get(name))
