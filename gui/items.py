"""Light plot items. pyqtgraph's own work out their bounds in Python on every paint, which took most of a redraw."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import ArrayLike

from gui.qt import Qt, QtCore, QtGui, QtWidgets
from receiver.support.arrays import Real


def _pairs(points: ArrayLike) -> Real:
    return np.asarray(points, float).reshape(-1, 2)


class Line(QtWidgets.QGraphicsPathItem):
    """Broken wherever a point is NaN."""

    def __init__(self, plot: Any, colour: str, style: Qt.PenStyle = Qt.PenStyle.SolidLine) -> None:
        super().__init__(plot.vb.childGroup)
        self.points = _pairs([])
        self.setPen(pg.mkPen(colour, width=0, style=style))

    def show_points(self, points: ArrayLike) -> None:
        self.points = _pairs(points)
        finite = np.isfinite(self.points).all(axis=1)
        if not finite.any():
            self.setPath(QtGui.QPainterPath())
        elif finite.all():
            self.setPath(pg.arrayToQPath(*self.points.T, "all", finiteCheck=False))
        else:
            joined = finite & np.roll(finite, -1)
            self.setPath(pg.arrayToQPath(*self.points[finite].T, joined[finite], finiteCheck=False))

    def show_curve(self, x: ArrayLike, y: ArrayLike) -> None:
        self.show_points(np.column_stack([x, y]))


class Marks(QtWidgets.QGraphicsItem):
    """One symbol, of a fixed size on the screen, at each point."""

    def __init__(self, plot: Any, colour: str, symbol: str, size: int, filled: bool = True) -> None:
        super().__init__(plot.vb)
        self.points = _pairs([])
        self._box, self._bounds = plot.vb, QtCore.QRectF(-100, -100, 20_000, 20_000)  # the plot clips it
        pen, brush = pg.mkPen(None if filled else colour), pg.mkBrush(colour if filled else None)
        sharpness = plot.getViewWidget().devicePixelRatioF()
        self._picture = pg.graphicsItems.ScatterPlotItem.renderSymbol(symbol, size, pen, brush, dpr=sharpness)
        self._half = self._picture.width() / sharpness / 2

    def show_points(self, points: ArrayLike) -> None:
        pairs = _pairs(points)
        self.points = pairs[np.isfinite(pairs).all(axis=1)]
        self.update()

    def boundingRect(self) -> QtCore.QRectF:
        return self._bounds

    def paint(self, painter: QtGui.QPainter | None, option: object = None, widget: object = None) -> None:
        if painter is None or not len(self.points):
            return
        view = self._box.childGroup.transform()
        pixels = np.rint(self.points * (view.m11(), view.m22()) + (view.dx() - self._half, view.dy() - self._half))
        inside = ((pixels > -20) & (pixels < (self._box.width(), self._box.height()))).all(axis=1)
        for x, y in set(map(tuple, pixels[inside].tolist())):
            painter.drawImage(QtCore.QPointF(x, y), self._picture)
