"""A map in a dialog, on which a click gives a place."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gui import theme
from gui.items import Marks
from gui.qt import Qt, QtCore, QtGui, QtWidgets
from gui.streets.store import Streets
from gui.views.chart import Chart, bounds_m
from receiver.network.geodesy import ground_lat_lon
from receiver.network.stations import GeoOrigin
from receiver.output.messages import Point

_REFRESH_MS = 100


def place_texts(place_m: Point, origin: GeoOrigin | None) -> tuple[str, str]:
    """Degrees if there is an origin, and otherwise metres. Both are good to a tenth of a metre."""
    (first, second), digits = (ground_lat_lon(*place_m, origin), 6) if origin else (place_m, 1)
    return f"{first:.{digits}f}", f"{second:.{digits}f}"


class PlaceMap(QtWidgets.QWidget):
    def __init__(self, streets: Streets, clicked: Callable[[Point, float], None]) -> None:
        """`clicked` is given the place, and the size of a pixel."""
        super().__init__()
        self._streets, self._clicked, self._revision = streets, clicked, -1
        self.canvas, self.caption = theme.canvas(), theme.caption()
        self.canvas.setMinimumWidth(360)
        self.chart = Chart(self.canvas, streets)
        self.mark = Marks(self.chart.plot, theme.TRUTH, "+", 13)
        theme.stack(self, self.canvas, self.caption)
        self.centre_on((0.0, 0.0))
        self.canvas.scene().sigMouseClicked.connect(self._click)
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self._refresh)

    def show_masts(self, masts_m: dict[str, Point], origin: GeoOrigin | None, frame: bool) -> None:
        self.chart.streets.origin = origin
        self.chart.show_masts(masts_m, theme.station_colours(masts_m).__getitem__)
        if frame and masts_m:
            theme.frame(self.chart.plot, *bounds_m(np.array(list(masts_m.values()))))
        self._revision = -1

    def centre_on(self, place_m: Point) -> None:
        theme.release(self.chart.plot)
        theme.frame(self.chart.plot, *bounds_m(np.array([place_m])))

    def _click(self, event: Any) -> None:
        box = self.chart.plot.vb
        if event.button() == Qt.MouseButton.LeftButton and box.sceneBoundingRect().contains(event.scenePos()):
            place = box.mapSceneToView(event.scenePos())
            self._clicked((place.x(), place.y()), box.viewPixelSize()[0])

    def _refresh(self) -> None:
        if self._revision != self._streets.revision:
            self._revision = self._streets.revision
            streets = self._streets.caption or "View \u25b8 Street map adds streets"
            self.caption.setText(f"Drag to move, and turn the wheel to zoom. {streets}.")
            self.chart.streets.update()

    def showEvent(self, event: QtGui.QShowEvent | None) -> None:
        self._refresh()
        self._timer.start(_REFRESH_MS)

    def hideEvent(self, event: QtGui.QHideEvent | None) -> None:
        self._timer.stop()
        self.chart.streets.release()
