"""A GNSS receiver beside the radio: a fix each second, with an error that lasts, wild fixes and outages."""

import math
from collections.abc import Iterator
from itertools import count, takewhile
from pathlib import Path

import numpy as np

from receiver.errors import InputError
from receiver.network.geodesy import ground_lat_lon
from receiver.network.gnss.fixes import Fixes, Row
from receiver.network.stations import GeoOrigin
from receiver.output.nmea import sentences
from receiver.report import Report, TrackReport
from receiver.support import storage
from receiver.support.units import format_utc
from transmitter_sim.draws import Draw, generator
from transmitter_sim.motion import position_m
from transmitter_sim.scenario import Scenario
from transmitter_sim.simulation import START_UTC_NS

_LASTS_S, _JITTER = 30.0, 0.3  # the error's time constant, and the share of its sigma that is new in each fix
_WILD_M = (50.0, 500.0)
_GPX_HEAD = '<?xml version="1.0" encoding="UTF-8"?>\n<gpx version="1.1" creator="eotd" xmlns="http://www.topografix.com/GPX/1/1">\n'
_WRAPPERS = {
    ".csv": ("time_s,x_m,y_m\n", ""),
    ".gpx": (_GPX_HEAD + "<trk><trkseg>\n", "</trkseg></trk>\n</gpx>\n"),
    ".nmea": ("", ""),
}


def _seconds(scenario: Scenario) -> Iterator[tuple[int, Row | None]]:
    """Each true second, and its fix: the log's time, x and y."""
    gnss, random = scenario.gnss, generator(scenario.seed, Draw.GNSS)
    kept, lasting = math.exp(-1 / _LASTS_S), random.standard_normal(2)
    for second in count():
        lasting = kept * lasting + math.sqrt(1 - kept**2) * random.standard_normal(2)
        error_m = gnss.sigma_m * (math.sqrt(1 - _JITTER**2) * lasting + _JITTER * random.standard_normal(2))
        wild = (random.random() < gnss.outlier_share) * random.uniform(*_WILD_M) * np.exp(2j * np.pi * random.random())
        x_m, y_m = (position_m(scenario.mobile, second) + error_m + [wild.real, wild.imag]).tolist()
        out = any(start_s <= second < end_s for start_s, end_s in gnss.outages_s)
        yield second, None if out else (second + gnss.offset_s, x_m, y_m)


def gnss_fixes(scenario: Scenario, duration_s: float) -> Fixes:
    rows = [row for _, row in takewhile(lambda item: item[0] <= duration_s, _seconds(scenario)) if row]
    if len(rows) < 2:
        raise InputError(f"scenario {scenario.name}: gnss.outages_s leave under two fixes")
    return Fixes.of("the simulated GNSS log", rows, degrees=False)


class GnssFile:
    """Whole after every write. A table is in metres on the stream's time, and the others are on the globe in UTC."""

    def __init__(self, path: Path, scenario: Scenario, force: bool) -> None:
        self._kind, self._origin = path.suffix.lower(), GeoOrigin(scenario.gnss.origin_lat, scenario.gnss.origin_lon)
        if self._kind not in _WRAPPERS:
            raise InputError(f"{path}: a GNSS log's name must end in {', '.join(_WRAPPERS)}")
        self._seconds, self._second = _seconds(scenario), -1
        self._file = storage.GrowingFile(path, force)
        self._file.write(*_WRAPPERS[self._kind])

    def write_until(self, time_s: float) -> None:
        while self._second < time_s:
            self._second, row = next(self._seconds)
            if row:
                self._file.write(self._line(*row), _WRAPPERS[self._kind][1])

    def _line(self, time_s: float, x_m: float, y_m: float) -> str:
        if self._kind == ".csv":
            return f"{time_s:.3f},{x_m:.2f},{y_m:.2f}\n"
        (lat, lon), utc_ns = ground_lat_lon(x_m, y_m, self._origin), START_UTC_NS + round(time_s * 1e9)
        if self._kind == ".gpx":
            return f'<trkpt lat="{lat:.7f}" lon="{lon:.7f}"><time>{format_utc(utc_ns, 3)}</time></trkpt>\n'
        track = TrackReport(1, x_m, y_m, "stable", 0.0, 0.0, [[4.0, 0.0], [0.0, 4.0]], 0, lat, lon)
        return sentences(Report(time_s, None, None, track, []), utc_ns / 1e9, 0.0).decode()

    def close(self) -> None:
        self._file.close()
