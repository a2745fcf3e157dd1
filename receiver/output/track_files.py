"""The smoothed track as CSV, GeoJSON or GPX. The file is complete after every frame."""

from collections.abc import Sequence
from pathlib import Path

from receiver.errors import InputError
from receiver.message import Option
from receiver.network.antimeridian import crossing
from receiver.network.geodesy import ground_lat_lon
from receiver.network.stations import GeoOrigin
from receiver.report import TrackPoint
from receiver.support import storage
from receiver.support.units import format_utc


class _Csv:
    def __init__(self, origin: GeoOrigin | None) -> None:
        self.origin = origin

    def head(self) -> str:
        return "time_s,x_m,y_m,vx_m_s,vy_m_s,track" + (",lat,lon\n" if self.origin else "\n")

    def point(self, point: TrackPoint, before: TrackPoint | None) -> str:
        place = ",{:.8f},{:.8f}".format(*self.lat_lon(point)) if self.origin else ""
        motion = ",".join(f"{value:.3f}" for value in (point.x_m, point.y_m, point.vx_m_s, point.vy_m_s))
        return f"{point.time_s:.6f},{motion},{point.track_id}{place}\n"

    def foot(self, count: int) -> str:
        return ""

    def lat_lon(self, point: TrackPoint) -> tuple[float, float]:
        assert self.origin is not None
        return ground_lat_lon(point.x_m, point.y_m, self.origin)


class _GeoJson(_Csv):
    """One line, until it crosses 180 degrees. There it is cut, as RFC 7946 asks, or a map draws it round the world."""

    cut = False

    def head(self) -> str:
        return (
            '{"type": "FeatureCollection", "features": [{"type": "Feature",\n'
            '"properties": {"name": "eotd smoothed track"}, "geometry": {"coordinates": [' + "[" * self.cut
        )

    def point(self, point: TrackPoint, before: TrackPoint | None) -> str:
        lat, lon = self.lat_lon(point)
        text = f"{',' if before else ''}\n"
        if before and (edge := crossing(self.lat_lon(before)[::-1], (lon, lat))):
            self.cut = True
            text += f"[{edge[0]:.1f}, {edge[1]:.8f}]\n], [\n[{-edge[0]:.1f}, {edge[1]:.8f}],\n"
        return f"{text}[{lon:.8f}, {lat:.8f}]"

    def foot(self, count: int) -> str:
        if self.cut:
            return '\n]], "type": "MultiLineString"}}]}\n'
        return f'\n], "type": "{"LineString" if count > 1 else "MultiPoint"}"}}}}]}}\n'  # a line needs two points


class _Gpx(_Csv):
    def head(self) -> str:
        return (
            '<?xml version="1.0" encoding="UTF-8"?>\n'
            '<gpx version="1.1" creator="eotd" xmlns="http://www.topografix.com/GPX/1/1">\n'
            "<trk><name>eotd smoothed track</name><trkseg>\n"
        )

    def point(self, point: TrackPoint, before: TrackPoint | None) -> str:
        parted = "</trkseg><trkseg>\n" if before and before.track_id != point.track_id else ""
        time = "" if point.unix_s is None else f"<time>{format_utc(round(point.unix_s * 1e3) * 10**6, 3)}</time>"
        lat, lon = self.lat_lon(point)
        return f'{parted}<trkpt lat="{lat:.8f}" lon="{lon:.8f}">{time}</trkpt>\n'

    def foot(self, count: int) -> str:
        return "</trkseg></trk>\n</gpx>\n"


_FORMATS = {".csv": _Csv, ".geojson": _GeoJson, ".gpx": _Gpx}


def check_track_path(path: Path, force: bool) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a track's name must end in {', '.join(_FORMATS)}")
    storage.check_writable([path], force)


def require_origin(origin: GeoOrigin | None, what: Path | Option) -> None:
    if origin is None:
        raise InputError(
            what,
            " needs latitude and longitude: list the stations by lat,lon, or give ",
            Option("--origin", "LAT,LON"),
            option="origin",
        )


class TrackFile:
    def __init__(self, path: Path, origin: GeoOrigin | None, force: bool) -> None:
        check_track_path(path, force)
        if path.suffix.lower() != ".csv":
            require_origin(origin, path)
        self._format = _FORMATS[path.suffix.lower()](origin)
        self._file = storage.GrowingFile(path, force)
        self._file.write(self._format.head(), self._format.foot(0))
        self._last: TrackPoint | None = None
        self._count = 0

    def _text(self, points: Sequence[TrackPoint]) -> str:
        return "".join(map(self._format.point, points, [self._last, *points]))

    def write(self, final: Sequence[TrackPoint], tail: Sequence[TrackPoint]) -> None:
        head, settled = self._format.head(), self._text(final)
        self._last, self._count = final[-1] if final else self._last, self._count + len(final)
        rest = self._text(tail) + self._format.foot(self._count + len(tail))
        if self._format.head() != head:
            self._file.rewrite(head, self._format.head(), settled + rest)
        self._file.write(settled, rest)

    def close(self) -> None:
        self._file.close()
