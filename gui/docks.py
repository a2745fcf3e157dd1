"""The views as docks, and their default layout."""

from collections.abc import Callable
from itertools import pairwise

import pyqtgraph as pg

from gui import theme
from gui.model import Model
from gui.qt import Qt, QtCore, QtWidgets, plain_label, present
from gui.streets.store import Streets
from gui.views.cells import CellTable
from gui.views.correlation import CorrelationView
from gui.views.errors import ErrorView
from gui.views.map import MapView
from gui.views.spectrum import SpectrumView
from gui.views.stations import StationTable
from gui.views.waterfall import WaterfallView
from receiver.output.messages import Command

_ACROSS, _DOWN = Qt.Orientation.Horizontal, Qt.Orientation.Vertical
_LAYOUT_VERSION = 2
# Each row's share of the height, and its views' of the width.
_ROWS = (
    (0.585, {"Correlation": 0.43, "Map": 0.57, "Cells": 0.36}),
    (0.415, {"Waterfall": 0.19, "Spectrum": 0.19, "Stations": 0.31, "Error": 0.31}),
)
View = CorrelationView | MapView | CellTable | WaterfallView | SpectrumView | StationTable | ErrorView
_NEED_SAMPLES = ("Correlation", "Waterfall", "Spectrum")


def _with_notice(view: View) -> QtWidgets.QStackedWidget:
    """The view, and behind it what stands in its place for an observables file."""
    pages, notice = (
        QtWidgets.QStackedWidget(),
        plain_label("This view needs samples, and an observables file has none."),
    )
    notice.setAlignment(Qt.AlignmentFlag.AlignCenter)
    notice.setWordWrap(True)
    pages.addWidget(view)
    pages.addWidget(notice)
    return pages


class Docks(QtWidgets.QMainWindow):
    def __init__(self, model: Model, streets: Streets, send: Callable[[Command], None]) -> None:
        super().__init__()
        self.setWindowFlags(Qt.WindowType.Widget)
        self.setDockNestingEnabled(True)
        self._model = model
        self.correlation, self.map, self.cells = CorrelationView(model), MapView(model, streets), CellTable(model)
        self.waterfall, self.spectrum = WaterfallView(model), SpectrumView(model)
        self.stations, self.errors = StationTable(model, send), ErrorView(model)
        self._views: dict[str, View] = {
            "Correlation": self.correlation,
            "Map": self.map,
            "Cells": self.cells,
            "Waterfall": self.waterfall,
            "Spectrum": self.spectrum,
            "Stations": self.stations,
            "Error": self.errors,
        }
        self.docks = {name: QtWidgets.QDockWidget(name, self) for name in self._views}
        self._drawn = dict.fromkeys(self._views, 0)
        self._maps_turn = False
        self._set_aside: dict[str, bool] = {}  # views with nothing to show, and whether the user had each open
        self._own_layout = False  # the user's, from an earlier run
        self._pages = {name: _with_notice(self._views[name]) for name in _NEED_SAMPLES}
        for name, dock in self.docks.items():
            dock.setObjectName(name)
            dock.setWidget(self._pages[name] if name in self._pages else self._views[name])
        self.arrange()

    def arrange(self) -> None:
        self._bring_back()
        self._own_layout = False
        for dock in self.docks.values():
            self.removeDockWidget(dock)
            dock.setFloating(False)
        upper, lower = ([self.docks[name] for name in names] for _, names in _ROWS)
        self.addDockWidget(Qt.DockWidgetArea.LeftDockWidgetArea, upper[0])
        self.splitDockWidget(upper[0], lower[0], _DOWN)
        for left, right in (*pairwise(upper), *pairwise(lower)):
            self.splitDockWidget(left, right, _ACROSS)
        for dock in self.docks.values():
            dock.show()

    def _share_space(self) -> None:
        firsts = [self.docks[next(iter(names))] for _, names in _ROWS]
        self.resizeDocks(firsts, [round(self.height() * share) for share, _ in _ROWS], _DOWN)
        for _, names in _ROWS:
            shares = {self.docks[name]: share for name, share in names.items() if not self.docks[name].isHidden()}
            widths = [round(self.width() * share / sum(shares.values())) for share in shares.values()]
            self.resizeDocks(list(shares), widths, _ACROSS)

    def _bring_back(self) -> None:
        for name, was_open in self._set_aside.items():
            self.docks[name].setVisible(was_open)
            present(self.docks[name].toggleViewAction()).setEnabled(True)
        self._set_aside = {}

    def _set_empty_aside(self) -> None:
        model = self._model
        empty = (
            {"Map", "Stations", "Error"} if model.listening else {"Cells"} if model.has_truth else {"Cells", "Error"}
        )
        if empty != self._set_aside.keys():
            self._bring_back()
            for name in empty:
                self._set_aside[name] = not self.docks[name].isHidden()
                self.docks[name].hide()
                present(self.docks[name].toggleViewAction()).setEnabled(False)
            if not self._own_layout:
                self._share_space()

    def layout_state(self) -> QtCore.QByteArray:
        self._bring_back()
        return self.saveState(_LAYOUT_VERSION)

    def restore_layout(self, state: object) -> None:
        self._own_layout = isinstance(state, QtCore.QByteArray) and self.restoreState(state, _LAYOUT_VERSION)

    def reset_zoom(self) -> None:
        for canvas in self.findChildren(pg.GraphicsLayoutWidget):
            for plot in canvas.ci.items:
                if isinstance(plot, pg.PlotItem):
                    theme.release(plot)
        self.map.reset_zoom()
        self.correlation.draw()

    def _stale(self) -> list[str]:
        """Hidden views wait, and catch up when they are shown."""
        revision = self._model.revision
        return [name for name, view in self._views.items() if self._drawn[name] != revision and view.isVisible()]

    def draw(self, whole: bool = False) -> None:
        """The map costs as much as all the rest, so they take turns, and clicks are served in between."""
        self._set_empty_aside()
        for pages in self._pages.values():
            pages.setCurrentIndex(int(self._model.status is not None and not self._model.status.has_samples))
        stale = self._stale()
        others = [name for name in stale if name != "Map"]
        self._maps_turn = not others or ("Map" in stale and not self._maps_turn)
        for name in stale:
            if whole or (name == "Map") == self._maps_turn:
                self._drawn[name] = self._model.revision
                self._views[name].draw()
        if self.map.isVisible() and (whole or self._maps_turn):
            self.map.draw_streets()
