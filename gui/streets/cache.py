"""Fetched tiles, kept on disk up to a limit."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from gui.qt import QtCore
from gui.streets.mercator import Tile

MOST_TILES = 10_000  # about 200 MB of a town
# Two tables, since earlier releases share the file and write every column of the first.
_TABLES = (
    "CREATE TABLE IF NOT EXISTS tiles (name TEXT PRIMARY KEY, data BLOB, fetched_s REAL, expires_s REAL)",
    "CREATE TABLE IF NOT EXISTS etags (name TEXT PRIMARY KEY, etag TEXT)",
)


class Kept(NamedTuple):
    data: bytes
    fetched_s: float
    expires_s: float
    etag: str | None


def cache_folder() -> Path:
    return Path(
        QtCore.QStandardPaths.writableLocation(QtCore.QStandardPaths.StandardLocation.GenericCacheLocation), "eotd"
    )


class TileCache:
    """One that cannot be read or written is empty: the map still works."""

    def __init__(self, folder: Path, server: str) -> None:
        self._folder, self._server = folder, server

    @contextmanager
    def _database(self) -> Iterator[sqlite3.Connection]:
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # the tiles show where its owner has been
        with closing(sqlite3.connect(self._folder / "tiles.sqlite")) as database, database:
            for table in _TABLES:
                database.execute(table)
            yield database

    def _name(self, tile: Tile) -> str:
        return "/".join(map(str, (self._server, *tile)))

    def get(self, tile: Tile) -> Kept | None:
        with suppress(OSError, sqlite3.Error), self._database() as database:
            query = "SELECT data, fetched_s, expires_s, etag FROM tiles LEFT JOIN etags USING (name) WHERE name = ?"
            return Kept(*row) if (row := database.execute(query, [self._name(tile)]).fetchone()) else None
        return None

    def put(self, tile: Tile, data: bytes, life_s: float, etag: str | None = None) -> None:
        with suppress(OSError, sqlite3.Error), self._database() as database:
            row = self._name(tile), data, time.time(), time.time() + life_s
            newest = database.execute("REPLACE INTO tiles VALUES (?, ?, ?, ?)", row).lastrowid or 0
            database.execute("DELETE FROM tiles WHERE rowid <= ?", [newest - MOST_TILES])
            newest = database.execute("REPLACE INTO etags VALUES (?, ?)", (row[0], etag)).lastrowid or 0
            database.execute("DELETE FROM etags WHERE rowid <= ?", [newest - MOST_TILES])
