"""The tiles that are ready to draw. Those on show are read by another thread, and no others."""

import threading
import time

import numpy as np
import pyqtgraph as pg

from gui.qt import QtCore, QtGui
from gui.streets.mercator import Tile
from gui.streets.sources import TileSource

_MOST_KEPT = 256  # 64 MB
_LARGEST_PIXELS = 1024
_RETRY_S = 2.0
# Darkened, so that the plot's light lines stand out; and squared, so that white roads still do.
_SHADES = np.rint(108 * np.linspace(0, 1, 256) ** 2).astype(np.uint8)


class Streets:
    """Off until it is given a source."""

    def __init__(self) -> None:
        self.source: TileSource | None = None
        self.fault: str | None = None
        self.revision = 0  # rises when there is something new to draw
        self._pictures: dict[Tile, QtGui.QImage | None] = {}  # None where the source has none; the oldest first
        self._wanted: dict[int, list[Tile]] = {}  # by each plot
        self._failed_s: dict[Tile, float] = {}
        self._changed = threading.Condition()

    def use(self, source: TileSource | None) -> None:
        with self._changed:
            self.source, self.fault, self._pictures, self._failed_s = source, None, {}, {}
            self.revision += 1
            self._changed.notify_all()
        if source:
            threading.Thread(target=self._read, args=(source,), daemon=True).start()

    @property
    def caption(self) -> str:
        return "" if self.source is None else self.source.credit + (f". No tiles: {self.fault}" if self.fault else "")

    def want(self, plot: object, tiles: list[Tile]) -> None:
        """In place of whatever that plot wanted before."""
        with self._changed:
            self._wanted[id(plot)] = tiles
            if self._next():
                self._changed.notify_all()

    def nearest(self, tile: Tile) -> tuple[Tile, QtGui.QImage] | None:
        """It, or else the finest coarser one that is at hand."""
        while (picture := self._pictures.get(tile)) is None and tile.zoom:
            tile = tile.parent()
        return None if picture is None else (tile, picture)

    def _next(self) -> Tile | None:
        """Where the source lacks a tile, a coarser one must serve."""
        for tile in (tile for tiles in self._wanted.values() for tile in tiles):
            while self.source and self._pictures.get(tile, True) is None and tile.zoom > self.source.zooms[0]:
                tile = tile.parent()
            if tile not in self._pictures and self._failed_s.get(tile, -_RETRY_S) + _RETRY_S <= time.monotonic():
                return tile
        return None

    def _read(self, source: TileSource) -> None:
        while self.source is source:
            with self._changed:
                if (tile := self._next()) is None:
                    self._changed.wait(_RETRY_S)
                    continue
            try:
                data = source.read(tile)
            except OSError as error:
                if self.source is not source:  # the user has chosen another meanwhile
                    return
                self._failed_s[tile] = time.monotonic()  # the others may be in the cache
                self.revision, self.fault = self.revision + (self.fault != str(error)), str(error)
                continue
            picture = _shaded(data) if data else None
            with self._changed:
                if self.source is source:
                    self._keep(tile, picture)
                    self.fault = "a tile is not a picture" if data and picture is None else None
                    self.revision += 1

    def _keep(self, tile: Tile, picture: QtGui.QImage | None) -> None:
        self._pictures[tile] = picture
        self._failed_s.pop(tile, None)
        shown = {tile for tiles in self._wanted.values() for tile in tiles}
        for old in [old for old in list(self._pictures)[:-_MOST_KEPT] if old not in shown]:
            del self._pictures[old]


def _shaded(data: bytes) -> QtGui.QImage | None:
    buffer = QtCore.QBuffer()
    buffer.setData(data)
    reader = QtGui.QImageReader(buffer)
    if max(reader.size().width(), reader.size().height()) > _LARGEST_PIXELS or (picture := reader.read()).isNull():
        return None
    picture = picture.convertToFormat(QtGui.QImage.Format.Format_RGB32)
    pixels = pg.functions.ndarray_from_qimage(picture)
    pixels[..., :3] = _SHADES[pixels[..., :3]]
    return picture
