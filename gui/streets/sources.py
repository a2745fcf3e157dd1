"""Tiles from an MBTiles file, or from a server under OpenStreetMap's tile policy."""

import hashlib
import html
import re
import sqlite3
import time
import urllib.error
import urllib.request
from contextlib import closing
from email.message import Message
from email.utils import formatdate
from http import HTTPStatus
from http.client import HTTPException
from pathlib import Path
from typing import Protocol
from urllib.parse import urlsplit

import receiver
from gui.streets.cache import Kept, TileCache, cache_folder
from gui.streets.mercator import Tile
from receiver.errors import InputError

OPENSTREETMAP = "https://tile.openstreetmap.org/{z}/{x}/{y}.png"
_OPENSTREETMAP_CREDIT = "\u00a9 OpenStreetMap contributors"
_MOST_TILE_BYTES = 4 * 2**20
_TIMEOUT_S = 10.0
_LEAST_KEPT_S = 7 * 86400  # the policy's least, whatever the server says
_FIRST_PAUSE_S, _LAST_PAUSE_S = 5.0, 600.0  # after a refusal or a failure
_VECTOR_FORMAT = re.compile(r"pbf|mvt|protobuf|vector", re.IGNORECASE)  # in a format's name or a media type
_VECTOR_STARTS = (b"\x1f\x8b", b"\x1a")  # gzip, or a vector tile's first layer
_ONLY_PICTURES = "vector tiles, and only pictures can be drawn: PNG, JPEG or WebP"


class TileSource(Protocol):
    address: str
    credit: str
    zooms: range

    def read(self, tile: Tile) -> bytes | None:
        """None where it has no tile. Raises OSError with the cause if it cannot say."""


def open_tiles(address: str, credit: str = "") -> TileSource:
    source = TileServer(address) if "://" in address else MbTiles(Path(address).expanduser())
    source.credit = credit or source.credit
    return source


def _is_vector(stated_format: object, tile: object) -> bool:
    return bool(_VECTOR_FORMAT.search(str(stated_format))) or (
        isinstance(tile, bytes) and tile.startswith(_VECTOR_STARTS)
    )


class MbTiles:
    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise InputError(f"{path}: no such file")
        self.address = str(path.resolve())
        try:
            facts = {str(name): value for name, value in self._rows("SELECT name, value FROM metadata")}
            # Apart, each is read off the index.
            ((least,),), ((most,),) = (self._rows(f"SELECT {end}(zoom_level) FROM tiles") for end in ("min", "max"))
            first = self._rows("SELECT tile_data FROM tiles LIMIT 1")
        except OSError as error:
            raise InputError(f"{path} is not an MBTiles file: {error}") from error
        if _is_vector(facts.get("format"), first and first[0][0]):
            raise InputError(f"{path} holds {_ONLY_PICTURES}")
        if not (isinstance(least, int) and isinstance(most, int) and 0 <= least <= most <= 30):
            raise InputError(f"{path} holds no tiles")
        self.zooms = range(least, most + 1)
        self.credit = html.unescape(re.sub(r"<[^>]*>", "", str(facts.get("attribution") or ""))).strip() or path.name

    def _rows(self, query: str, values: tuple[int, ...] = ()) -> list[tuple[object, ...]]:
        try:
            with closing(sqlite3.connect(f"{Path(self.address).as_uri()}?mode=ro", uri=True)) as database:
                return database.execute(query, values).fetchall()
        except sqlite3.Error as error:
            raise OSError(str(error)) from error

    def read(self, tile: Tile) -> bytes | None:
        query = "SELECT tile_data FROM tiles WHERE zoom_level = ? AND tile_column = ? AND tile_row = ?"
        rows = self._rows(query, (tile.zoom, tile.x, 2**tile.zoom - 1 - tile.y))  # its rows count from the south
        return data if rows and isinstance(data := rows[0][0], bytes) else None


class TileServer:
    """It says who is asking, keeps what it gets, asks again only if that has changed, and backs off when refused."""

    def __init__(self, address: str) -> None:
        try:
            scheme, host = urlsplit(address).scheme, urlsplit(address).hostname
        except ValueError:
            scheme = host = ""
        if scheme not in ("http", "https") or not host or not all(f"{{{axis}}}" in address for axis in "zxy"):
            raise InputError(f"{address!r} is not a tile address, such as {OPENSTREETMAP}")
        self.address, self._host, self.zooms = address, host, range(20)
        self.credit = _OPENSTREETMAP_CREDIT if f".{host}".endswith(".openstreetmap.org") else f"tiles from {host}"
        self._cache = TileCache(cache_folder(), hashlib.sha256(address.encode()).hexdigest()[:16])
        self._pause_s, self._resume_s, self._cause = _FIRST_PAUSE_S, 0.0, ""

    def read(self, tile: Tile) -> bytes | None:
        kept = self._cache.get(tile)
        if kept and time.time() < kept.expires_s:
            return kept.data or None
        if time.monotonic() >= self._resume_s:
            try:
                data, life_s, etag = self._fetch(tile, kept)
            except (OSError, HTTPException, ValueError) as error:
                self._cause = f"{self._host}: {getattr(error, 'reason', error)}"
                self._resume_s, self._pause_s = time.monotonic() + self._pause_s, min(2 * self._pause_s, _LAST_PAUSE_S)
            else:
                self._pause_s = _FIRST_PAUSE_S
                self._cache.put(tile, data, life_s, etag)
                return data or None
        if kept:  # an old map is better than none
            return kept.data or None
        raise OSError(self._cause)

    def _fetch(self, tile: Tile, kept: Kept | None) -> tuple[bytes, float, str | None]:
        """The tile, which is empty if there is none; how long it may be kept; and the server's tag for it."""
        address = self.address
        for name, value in (("z", tile.zoom), ("x", tile.x), ("y", tile.y), ("s", "a"), ("r", "")):
            address = address.replace(f"{{{name}}}", str(value))
        headers = {"User-Agent": f"eotd/{receiver.__version__} (cellular positioning receiver)"}
        if kept and kept.data:
            headers["If-Modified-Since"] = formatdate(kept.fetched_s, usegmt=True)
            headers |= {"If-None-Match": kept.etag} if kept.etag else {}
        try:
            with urllib.request.urlopen(urllib.request.Request(address, headers=headers), timeout=_TIMEOUT_S) as reply:
                if reply.headers.get_content_maintype() == "text":  # such as a hotel's login page
                    raise OSError("it sent text, and not a picture")
                if len(data := reply.read(_MOST_TILE_BYTES + 1)) > _MOST_TILE_BYTES:
                    raise OSError(f"a tile is over {_MOST_TILE_BYTES >> 20} MiB")
                if _is_vector(reply.headers.get_content_type(), data):
                    raise OSError(f"it sends {_ONLY_PICTURES}")
                return data, _life_s(reply.headers), _etag(reply.headers)
        except urllib.error.HTTPError as error:
            with error:
                if kept and error.code == HTTPStatus.NOT_MODIFIED:
                    return kept.data, _life_s(error.headers), _etag(error.headers) or kept.etag
                if error.code == HTTPStatus.NOT_FOUND:
                    return b"", _LEAST_KEPT_S, None
                raise


def _life_s(headers: Message) -> float:
    stated = re.search(r"max-age=(\d{1,9})", headers.get("Cache-Control", ""))
    return max(int(stated[1]) if stated else 0, _LEAST_KEPT_S)


def _etag(headers: Message) -> str | None:
    """Only one that can be sent back."""
    etag = headers.get("ETag", "").strip()
    return etag if etag and etag.isascii() and etag.isprintable() else None
