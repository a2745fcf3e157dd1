"""The street map, from a file and from a server on loopback."""

import gzip
import sqlite3
import time
from contextlib import closing

import numpy as np
import pymap3d
import pyqtgraph as pg
import pytest

from gui.launch import Launch
from gui.qt import QtCore
from gui.streets import cache
from gui.streets.mercator import Tile, tiles_over
from gui.streets.sources import OPENSTREETMAP, open_tiles
from gui.streets.store import Streets
from receiver.errors import InputError
from receiver.network.station_list import ListOptions
from receiver.network.stations import GeoOrigin
from tests.gui import tiles
from tests.gui.driving import play_to_the_end
from tests.helpers import PAPER

TILE = Tile(12, 2074, 1408)


@pytest.fixture
def server(monkeypatch, tmp_path, qapp):
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    with closing(tiles.Server()) as serving:
        yield serving


@pytest.fixture
def on_the_globe(user):
    user.window.start(Launch(capture=PAPER, lists=ListOptions(origin="48.8738,2.295")))
    play_to_the_end(user.window, user.until)
    return user


def spot_m(chart):
    """Where the tiles' red spot is drawn, in the plot's own terms."""
    view = chart.plot.getViewWidget()
    image = view.grab().toImage()
    blue, green, red = pg.functions.ndarray_from_qimage(image)[..., :3].astype(int).T
    columns, rows = np.nonzero((red > 90) & (green < 15) & (blue < 15))
    if len(rows) < 20:
        return None
    point = chart.plot.vb.mapSceneToView(QtCore.QPointF(columns.mean() + 0.5, rows.mean() + 0.5))
    return point.x(), point.y()


def check_the_spot(user, address):
    chart = user.window.docks.map.overview
    user.keys("Ctrl+T")
    user.type("Tiles", address)
    user.look("dialog")
    assert user.submit() is None
    user.until(lambda: spot_m(chart))
    user.look("streets")
    pixel_m = chart.plot.vb.viewPixelSize()[0]
    assert spot_m(chart) == pytest.approx(
        pymap3d.geodetic2enu(*tiles.SPOT, 0, 48.8738, 2.295, 0)[:2], abs=1.5 * pixel_m
    )
    length_m, pixels = chart.scale.length()
    assert length_m in (500, 1000, 2000) and pixels == pytest.approx(length_m / pixel_m)


def test_a_server_is_asked_only_when_told_and_its_map_lies_true(on_the_globe, server, open_window):
    user = on_the_globe
    assert user.window.streets.source is None and not user.window.docks.map.credit.isVisible()
    check_the_spot(user, server.address)
    assert user.window.docks.map.credit.text() == "tiles from 127.0.0.1"
    paths = [path for path, _ in server.requests]
    assert len(set(paths)) == len(paths) < 60
    assert all(
        headers["User-Agent"].startswith("eotd/") and "Cache-Control" not in headers for _, headers in server.requests
    )
    user.window.close()
    again = open_window()
    assert again.streets.source is None
    again.choose_streets()
    assert again.dialog.text("Tiles") == server.address


def test_an_mbtiles_file_lies_true_and_is_credited(on_the_globe, tmp_path):
    path = tiles.write_mbtiles(tmp_path / "a b#.mbtiles", [11, 12], attribution='<a href="x">&copy; Someone</a>')
    check_the_spot(on_the_globe, path)
    assert on_the_globe.window.docks.map.credit.text() == "\u00a9 Someone"


def test_a_refusal_is_shown_and_not_pressed(on_the_globe, server):
    server.status = 429
    on_the_globe.window.streets.use(open_tiles(server.address))
    on_the_globe.until(lambda: "Too Many Requests" in on_the_globe.window.docks.map.credit.text())


def test_a_failure_of_the_map_before_is_not_shown_under_the_next(qapp):
    class Slow:
        zooms = range(20)

        def read(self, tile):
            streets.source = None
            raise OSError("timed out")

    streets = Streets()
    streets.source = source = Slow()
    streets.want(source, [TILE])
    streets._read(source)
    assert streets.fault is None


def test_tiles_are_kept_for_a_week_then_checked_and_kept_when_the_server_is_gone(server, monkeypatch):
    first = open_tiles(server.address).read(TILE)
    assert first == tiles.picture(*TILE)
    now_s = time.time()
    for days, status, requests in ((6.9, 200, 1), (7.1, 200, 2), (8, 200, 2), (15, 503, 3)):
        monkeypatch.setattr(time, "time", lambda days=days: now_s + days * 86400)
        server.status = status
        assert (open_tiles(server.address).read(TILE), len(server.requests)) == (first, requests)
    assert "If-Modified-Since" in server.requests[1][1]
    assert [headers["If-None-Match"] for _, headers in server.requests] == [None, 'W/"first"', 'W/"first"']


def test_the_cache_of_an_earlier_release_is_read_and_stays_writable_by_it(tmp_path):
    with closing(sqlite3.connect(tmp_path / "tiles.sqlite", isolation_level=None)) as old:
        old.execute("CREATE TABLE tiles (name TEXT PRIMARY KEY, data BLOB, fetched_s REAL, expires_s REAL)")
        old.execute("INSERT INTO tiles VALUES ('s/3/1/0', x'61', 1, 2)")
        kept = cache.TileCache(tmp_path, "s")
        kept.put(Tile(3, 2, 0), b"b", 1, '"tag"')
        old.execute("INSERT INTO tiles VALUES ('s/3/3/0', x'63', 1, 2)")
    assert [(item.data, item.etag) for item in (kept.get(Tile(3, x, 0)) for x in (1, 2, 3))] == [
        (b"a", None),
        (b"b", '"tag"'),
        (b"c", None),
    ]


@pytest.mark.parametrize(
    ("status", "kind", "words"),
    [(403, "image/png", "Forbidden"), (200, "text/html", "text"), (200, "application/x-protobuf", "vector tiles")],
)
def test_after_a_failure_the_server_is_left_alone(server, monkeypatch, status, kind, words):
    monkeypatch.setattr(time, "monotonic", lambda: 1000.0)
    server.status, server.kind, source = status, kind, open_tiles(server.address)
    for x in range(5):
        with pytest.raises(OSError, match=words):
            source.read(TILE._replace(x=x))
    assert len(server.requests) == 1
    monkeypatch.setattr(time, "monotonic", lambda: 1010.0)
    server.status, server.kind = 200, "image/png"
    assert source.read(TILE) == tiles.picture(*TILE)


def test_the_cache_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MOST_TILES", 3)
    kept = cache.TileCache(tmp_path, "s")
    for x in range(5):
        kept.put(Tile(3, x, 0), b"a", 1)
    assert [kept.get(Tile(3, x, 0)) is not None for x in range(5)] == [False, False, True, True, True]


def test_what_is_no_map_is_refused_with_its_cause(tmp_path, qapp):
    (tmp_path / "text").write_text("not a database, but long enough to be read as one")
    with closing(sqlite3.connect(tiles.write_mbtiles(tmp_path / "unnamed", [3]), isolation_level=None)) as database:
        database.execute("UPDATE tiles SET tile_data = ?", [gzip.compress(b"\x1a\x00")])
    for address, words in (
        (tmp_path / "absent", "no such file"),
        (tmp_path / "text", "not an MBTiles file"),
        (tiles.write_mbtiles(tmp_path / "vector", [3], format="pbf"), "vector tiles"),
        (tiles.write_mbtiles(tmp_path / "mvt", [3], format="mvt"), "vector tiles"),
        (tiles.write_mbtiles(tmp_path / "typed", [3], format="application/vnd.mapbox-vector-tile"), "vector tiles"),
        (tmp_path / "unnamed", "vector tiles"),
        (tiles.write_mbtiles(tmp_path / "empty", []), "no tiles"),
        ("file:///{z}/{x}/{y}", "not a tile address"),
        ("http://127.0.0.1/map.png", "not a tile address"),
    ):
        with pytest.raises(InputError, match=words):
            open_tiles(str(address))
    assert open_tiles(OPENSTREETMAP).credit == "\u00a9 OpenStreetMap contributors"  # nothing is read


def test_tiles_join_across_the_date_line():
    assert {tile.x for tile in tiles_over((-900, -9), (900, 9), GeoOrigin(-17, 179.999), 10, 64)} == {1023, 0}
