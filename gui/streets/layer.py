"""The tiles, drawn under a plot whose axes are metres east and north."""

import math
from typing import Any

from gui import theme
from gui.items import Overlay
from gui.qt import QtCore, QtGui, present
from gui.streets.mercator import Tile, corner_m, tiles_over, zoom_for
from gui.streets.store import Streets
from receiver.network.stations import GeoOrigin

_MOST_TILES = 64
_WIDEST_M = 400e3  # from the origin, beyond which the plane is no map
_MOST_ENLARGED = 6  # zoom levels, by which a tile is a blur


class StreetLayer(Overlay):
    def __init__(self, plot: Any, streets: Streets) -> None:
        super().__init__(plot)
        self.setZValue(-200)
        self._streets = streets
        self.origin: GeoOrigin | None = None
        self._tiles: tuple[object, list[Tile]] = (None, [])
        self._look: object = None  # all that the last drawing depended on
        self._copy: QtGui.QPixmap | None = None

    def _on_show(self) -> list[Tile]:
        source, origin, ranges_m = self._streets.source, self.origin, self.box.viewRange()
        if source is None or origin is None or max(map(abs, (*ranges_m[0], *ranges_m[1]))) > _WIDEST_M:
            return []
        if (view := (source, origin, ranges_m, self.box.width())) != self._tiles[0]:
            zoom = zoom_for(1 / abs(self.to_pixels().m11()), origin.lat)
            low_m, high_m = zip(*ranges_m, strict=True)
            nearest = min(max(zoom, source.zooms[0]), source.zooms[-1])
            sharp = zoom - nearest <= _MOST_ENLARGED
            self._tiles = view, tiles_over(low_m, high_m, origin, nearest, _MOST_TILES) if sharp else []
        return self._tiles[1]

    def release(self) -> None:
        """When the plot is no longer on show."""
        self._streets.want(self, [])

    def draw(self, painter: QtGui.QPainter) -> None:
        self._streets.want(self, tiles := self._on_show())
        ready = dict(filter(None, map(self._streets.nearest, tiles)))
        look = (self.to_pixels(), self.box.size(), self.origin, [image.cacheKey() for image in ready.values()])
        if look != self._look or not ready:  # on the move, a copy would be wasted
            self._look, self._copy = look, None
            self._lay(painter, ready)
            return
        if self._copy is None:
            sharpness = present(painter.device()).devicePixelRatioF()
            self._copy = QtGui.QPixmap((self.box.size() * sharpness).toSize())
            self._copy.setDevicePixelRatio(sharpness)
            self._copy.fill(QtGui.QColor(theme.BACKGROUND))
            with QtGui.QPainter(self._copy) as own:
                self._lay(own, ready)
        painter.drawPixmap(0, 0, self._copy)

    def _lay(self, painter: QtGui.QPainter, ready: dict[Tile, QtGui.QImage]) -> None:
        base = self.to_pixels() * painter.transform()
        painter.setRenderHint(QtGui.QPainter.RenderHint.SmoothPixmapTransform)
        for tile in sorted(ready):  # the coarse under the fine
            (x_m, y_m), east_m, south_m = (
                corner_m(Tile(tile.zoom, tile.x + right, tile.y + down), self.origin)
                for right, down in ((0, 0), (1, 0), (0, 1))
            )
            laid = (
                QtGui.QTransform(east_m[0] - x_m, east_m[1] - y_m, south_m[0] - x_m, south_m[1] - y_m, x_m, y_m) * base
            )
            painter.setTransform(laid)
            lap = 0.6 / math.hypot(laid.m11(), laid.m12())  # or rounding leaves seams
            painter.drawImage(QtCore.QRectF(0, 0, 1 + lap, 1 + lap), ready[tile])
