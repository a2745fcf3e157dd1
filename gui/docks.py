"""The views as docks, and their default layout."""

from collections.abc import Callable

from gui.model import Model
from gui.qt import Qt, QtWidgets
from gui.views.correlation import CorrelationView
from gui.views.errors import ErrorView
from gui.views.map import MapView
from gui.views.spectrum import SpectrumView
from gui.views.stations import StationTable
from gui.views.waterfall import WaterfallView
from receiver.output.messages import Command

_ACROSS, _DOWN = Qt.Orientation.Horizontal, Qt.Orientation.Vertical
View = CorrelationView | MapView | WaterfallView | SpectrumView | StationTable | ErrorView


class Docks(QtWidgets.QMainWindow):
    def __init__(self, model: Model, send: Callable[[Command], None]) -> None:
        super().__init__()
        self.setWindowFlags(Qt.WindowType.Widget)
        self.setDockNestingEnabled(True)
        self._model = model
        self.correlation, self.map, self.errors = CorrelationView(model), MapView(model), ErrorView(model)
        self.waterfall, self.spectrum, self.stations = (
            WaterfallView(model),
            SpectrumView(model),
            StationTable(model, send),
        )
        self._views: dict[str, View] = {
            "Correlation": self.correlation,
            "Map": self.map,
            "Waterfall": self.waterfall,
            "Spectrum": self.spectrum,
            "Stations": self.stations,
            "Error": self.errors,
        }
        self.docks = {name: QtWidgets.QDockWidget(name, self) for name in self._views}
        self._drawn = dict.fromkeys(self._views, 0)
        for name, dock in self.docks.items():
            dock.setObjectName(name)
            dock.setWidget(self._views[name])
        self.arrange()

    def arrange(self) -> None:
        correlation, chart, waterfall, spectrum, stations, errors = self.docks.values()
        for dock in self.docks.values():
            self.removeDockWidget(dock)
            dock.setFloating(False)
        self.addDockWidget(Qt.DockWidgetArea.LeftDockWidgetArea, correlation)
        self.splitDockWidget(correlation, waterfall, _DOWN)
        self.splitDockWidget(correlation, chart, _ACROSS)
        for left, right in ((waterfall, spectrum), (spectrum, stations), (stations, errors)):
            self.splitDockWidget(left, right, _ACROSS)
        for dock in self.docks.values():
            dock.show()
        self.share_space()

    def share_space(self) -> None:
        correlation, chart, *lower = self.docks.values()
        width, height = max(self.width(), 1000), max(self.height(), 600)
        self.resizeDocks([correlation, lower[0]], [round(height * share) for share in (0.585, 0.415)], _DOWN)
        self.resizeDocks([correlation, chart], [round(width * share) for share in (0.43, 0.57)], _ACROSS)
        self.resizeDocks(lower, [round(width * share) for share in (0.19, 0.19, 0.31, 0.31)], _ACROSS)

    def draw(self) -> None:
        """Hidden views wait, and catch up when they are shown."""
        for name, view in self._views.items():
            if self._drawn[name] != self._model.revision and view.isVisible():
                self._drawn[name] = self._model.revision
                view.draw()
