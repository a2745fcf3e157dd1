"""Each station's correlation profile."""

import math
from typing import Any

import numpy as np

from gui import theme
from gui.items import Line, Marks
from gui.model import Model
from gui.qt import Qt, QtWidgets
from receiver.output.messages import Profile
from receiver.support.text import printable

_ROW_PIXELS = 68
_NAME_CHARACTERS = 22
_TICKS_US = (0.2, 0.5, 1, 2, 5, 10)


def short_name(name: str, most: int = _NAME_CHARACTERS) -> str:
    return printable(name if len(name) <= most else f"{name[: most // 2]}\u2026{name[-(most // 2 - 1) :]}")


class StationPlot:
    def __init__(self, plot: Any, name: str, colour: str) -> None:
        self.plot, self._name = plot, short_name(name)
        plot.getAxis("left").setWidth(24)
        plot.getAxis("bottom").setHeight(16)
        plot.getAxis("left").setTickSpacing(levels=[(20, 0)])
        plot.setMouseEnabled(False, False)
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

    def draw(self, profile: Profile | None) -> None:
        self.title.setText(self._name + ("" if profile and profile.first_us is not None else ": not heard"))
        if profile is None:
            for item in (self.before, self.after, self.threshold, self.first, self.paths, self.strongest, self.picked):
                item.show_points([])
            return
        delays_us = profile.start_us + profile.step_us * np.arange(len(profile.after_db))
        peak_db = max(profile.before_db)
        # Room above the peaks for the name.
        self._top_db = theme.steady(self._top_db, 1.4 * max(peak_db, *profile.after_db, 15) + 3, 10)
        span_us = float(delays_us[-1] - delays_us[0])  # it follows the signal's bandwidth
        if (tick_us := min((step for step in _TICKS_US if step > span_us / 8), default=span_us)) != self._tick_us:
            self._tick_us = tick_us
            self.plot.getAxis("bottom").setTickSpacing(levels=[(tick_us, 0)])
        self._end_us = theme.steady(self._end_us, delays_us[-1] - 0.1 * span_us, 0.05 * span_us)
        self.plot.setRange(xRange=(self._end_us - 0.82 * span_us, self._end_us), yRange=(-6, self._top_db), padding=0)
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
        self.plots: dict[str, StationPlot] = {}
        scroller = QtWidgets.QScrollArea()
        scroller.setWidget(self.canvas)
        scroller.setWidgetResizable(True)
        scroller.setFrameShape(QtWidgets.QFrame.Shape.NoFrame)
        scroller.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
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

    def _lay_out(self, names: list[str]) -> None:
        self.canvas.clear()
        columns = 1 if len(names) <= 3 else 2 if len(names) <= 8 else 3
        rows = math.ceil(len(names) / columns)
        self.canvas.addLabel("power over the noise (dB)", row=0, col=0, rowspan=rows, angle=-90, size="11px")
        self.canvas.addLabel("delay (\u00b5s)", row=rows, col=1, colspan=columns, size="11px")
        self.canvas.setMinimumHeight(rows * _ROW_PIXELS + 30)
        self.plots = {
            name: StationPlot(theme.new_plot(self.canvas, row=at // columns, col=1 + at % columns), name, colour)
            for at, (name, colour) in enumerate(theme.station_colours(names).items())
        }

    def draw(self) -> None:
        if (view := self._model.view) is None:
            return
        if list(view.masts) != list(self.plots):
            self._lay_out(list(view.masts))
        profiles = {profile.id: profile for profile in view.profiles}
        for name, item in self.plots.items():
            item.draw(profiles.get(name))
