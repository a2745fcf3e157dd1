"""Map tiles with a known picture: a grid of streets, and a red spot at one place."""

import math
import sqlite3
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from gui.qt import QtCore, QtGui

SPOT = (48.8738 + 0.009, 2.295 - 0.011)


def tile_point(lat, lon, zoom):
    """By the formula in OpenStreetMap's wiki, page "Slippy map tilenames"."""
    lat = math.radians(lat)
    return (lon + 180) / 360 * 2**zoom, (1 - math.log(math.tan(lat) + 1 / math.cos(lat)) / math.pi) / 2 * 2**zoom


def picture(zoom, x, y):
    image = QtGui.QImage(256, 256, QtGui.QImage.Format.Format_RGB32)
    image.fill(QtGui.QColor("#d9d0c9"))
    painter, (spot_x, spot_y) = QtGui.QPainter(image), tile_point(*SPOT, zoom)
    for at in range(20, 256, 64):
        painter.fillRect(at, 0, 6, 256, QtGui.QColor("white"))
        painter.fillRect(0, at, 256, 6, QtGui.QColor("white"))
    painter.fillRect(QtCore.QRectF(256 * (spot_x - x) - 6, 256 * (spot_y - y) - 6, 12, 12), QtGui.QColor("red"))
    painter.end()
    buffer = QtCore.QBuffer()
    image.save(buffer, "PNG")
    return bytes(buffer.data())


def write_mbtiles(path, zooms, **facts):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("CREATE TABLE metadata (name, value)")
        database.execute("CREATE TABLE tiles (zoom_level, tile_column, tile_row, tile_data)")
        database.executemany("INSERT INTO metadata VALUES (?, ?)", facts.items())
        for zoom in zooms:
            column, row = map(int, tile_point(*SPOT, zoom))
            for x, y in ((column + right, row + down) for right in range(-2, 3) for down in range(-2, 3)):
                database.execute(
                    "INSERT INTO tiles VALUES (?, ?, ?, ?)", (zoom, x, 2**zoom - 1 - y, picture(zoom, x, y))
                )
    return path


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.requests.append((self.path, self.headers))
        status = 304 if server.status == 200 and "If-Modified-Since" in self.headers else server.status
        self.send_response(status)
        self.send_header("Content-Type", server.kind)
        if status == 200:
            self.send_header("ETag", 'W/"first"')
        self.end_headers()
        if status == 200:
            self.wfile.write(picture(*map(int, self.path.removesuffix(".png").split("/")[1:])))

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.requests, self.status, self.kind = [], 200, "image/png"
        self.address = f"http://127.0.0.1:{self.server_port}/{{z}}/{{x}}/{{y}}.png"
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def close(self):
        self.shutdown()
        self.server_close()
