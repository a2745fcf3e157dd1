"""Light plot items. pyqtgraph's own work out their bounds in Python on every paint, which is slow."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import ArrayLike

from gui import theme
from gui.qt import Qt, QtCore, QtGui, QtWidgets
from receiver.support.arrays import Mask, Real

_SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
_MOST_LABELS = 64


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


class Overlay(QtWidgets.QGraphicsItem):
    """Drawn in the pixels of a plot's box."""

    def __init__(self, plot: Any) -> None:
        super().__init__(plot.vb)
        self.box, self._bounds = plot.vb, QtCore.QRectF(-100, -100, 20_000, 20_000)  # the plot clips it

    def to_pixels(self) -> QtGui.QTransform:
        transform: QtGui.QTransform = self.box.childGroup.transform()
        return transform

    def pixels(self, points: Real) -> Real:
        view = self.to_pixels()
        return np.rint(points * (view.m11(), view.m22()) + (view.dx(), view.dy()))

    def inside(self, pixels: Real, margin: float = 0) -> Mask:
        return np.asarray(
            ((pixels >= -margin) & (pixels - margin <= (self.box.width(), self.box.height()))).all(axis=1)
        )

    def boundingRect(self) -> QtCore.QRectF:
        return self._bounds

    def paint(self, painter: QtGui.QPainter | None, option: object = None, widget: object = None) -> None:
        if painter:
            self.draw(painter)

    def draw(self, painter: QtGui.QPainter) -> None:
        raise NotImplementedError


class Marks(Overlay):
    """One symbol, of a fixed size on the screen, at each point."""

    def __init__(self, plot: Any, colour: str, symbol: str, size: int, filled: bool = True) -> None:
        super().__init__(plot)
        self._style, self._sharpness = (symbol, size, filled), plot.getViewWidget().devicePixelRatioF()
        self.set_colour(colour)
        self.show_points([])

    def set_colour(self, colour: str) -> None:
        symbol, size, filled = self._style
        pen, brush = pg.mkPen(None if filled else colour), pg.mkBrush(colour if filled else None)
        self._picture = pg.graphicsItems.ScatterPlotItem.renderSymbol(symbol, size, pen, brush, dpr=self._sharpness)
        self._half = self._picture.width() / self._sharpness / 2

    def show_points(self, points: ArrayLike) -> None:
        pairs = _pairs(points)
        self.points = pairs[np.isfinite(pairs).all(axis=1)]
        self.setVisible(bool(len(self.points)))
        self.update()

    def draw(self, painter: QtGui.QPainter) -> None:
        pixels = self.pixels(self.points)
        for x, y in set(map(tuple, (pixels[self.inside(pixels, 10)] - self._half).tolist())):
            painter.drawImage(QtCore.QPointF(x, y), self._picture)


class Dots(Overlay):
    """Many small squares, drawn in one call."""

    def __init__(self, plot: Any, colour: str, size: int) -> None:
        super().__init__(plot)
        self.setZValue(-100)
        self._pen, self.points = pg.mkPen(colour, width=size), _pairs([])

    def show_points(self, points: ArrayLike) -> None:
        self.points = _pairs(points)
        self.update()

    def draw(self, painter: QtGui.QPainter) -> None:
        pixels = self.pixels(self.points)
        if len(pixels := pixels[self.inside(pixels)]):
            polygon = pg.functions.create_qpolygonf(len(pixels))
            pg.functions.ndarray_from_qpolygonf(polygon)[:] = pixels
            painter.setPen(self._pen)
            painter.drawPoints(polygon)


class Labels(Overlay):
    """Plain text beside points. Each takes the first side that is free and in the plot, and is left out if none is."""

    def __init__(self, plot: Any) -> None:
        super().__init__(plot)
        self._font = theme.small_font()
        self._metrics = QtGui.QFontMetrics(self._font)
        self.show_labels([])

    def show_labels(self, labels: Sequence[tuple[str, tuple[float, float], str]]) -> None:
        """Each is its text, its point and its colour."""
        self.labels, self._points = labels, _pairs([point for _, point, _ in labels])
        self._laid: tuple[object, list[tuple[QtCore.QRectF, str, str]]] = (None, [])
        self.setVisible(bool(labels))
        self.update()

    def boxes(self) -> list[tuple[QtCore.QRectF, str, str]]:
        if (view := (self.to_pixels(), self.box.size())) != self._laid[0]:
            pixels, laid = self.pixels(self._points), []
            shown, height = np.flatnonzero(self.inside(pixels))[:_MOST_LABELS], self._metrics.height()
            scale_bar = (0, self.box.height() - 24, self.box.width() / 3 + 10, self.box.height())
            taken = np.vstack([np.hstack([pixels[shown] - 4, pixels[shown] + 4]), scale_bar])
            for at in shown.tolist():
                text, _, colour = self.labels[at]
                size = np.array([self._metrics.horizontalAdvance(text) + 2, height])
                corners = pixels[at] + _SIDES * (size / 2 + 6) - size / 2
                boxes = np.hstack([corners, corners + size])
                overlaps = (boxes[:, None, :2] < taken[:, 2:]) & (boxes[:, None, 2:] > taken[:, :2])
                clear = ~np.any(overlaps[..., 0] & overlaps[..., 1], axis=1)
                for box in boxes[clear & self.inside(corners) & self.inside(corners + size)][:1]:
                    taken = np.vstack([taken, box])
                    laid.append((QtCore.QRectF(*box[:2], *size), text, colour))
            self._laid = view, laid
        return self._laid[1]

    def draw(self, painter: QtGui.QPainter) -> None:
        painter.setFont(self._font)
        for box, text, colour in self.boxes():
            painter.setPen(QtGui.QColor(colour))
            painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)


class ScaleBar(Overlay):
    def __init__(self, plot: Any) -> None:
        super().__init__(plot)
        self._font = theme.small_font()

    def length(self) -> tuple[float, float]:
        """In metres and in pixels: 1, 2 or 5 times a power of ten, and under a third of the plot."""
        pixels_in_m = abs(self.to_pixels().m11())
        most_m = max(self.box.width(), 3) / 3 / pixels_in_m
        decade_m = 10.0 ** math.floor(math.log10(most_m))
        length_m = max(step * decade_m for step in (1, 2, 5) if step * decade_m <= most_m * (1 + 1e-9))
        return length_m, length_m * pixels_in_m

    def draw(self, painter: QtGui.QPainter) -> None:
        (length_m, pixels), bottom = self.length(), round(self.box.height()) - 8
        for box in ((8, bottom, round(pixels), 2), (8, bottom - 4, 1, 4), (7 + round(pixels), bottom - 4, 1, 4)):
            painter.fillRect(*box, QtGui.QColor(theme.TEXT))
        painter.setFont(self._font)
        painter.setPen(QtGui.QColor(theme.TEXT))
        painter.drawText(13, bottom - 3, f"{length_m:g} m" if length_m < 1000 else f"{length_m / 1000:g} km")
