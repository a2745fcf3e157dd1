"""Files of measured arrival times, and of true positions."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from receiver.errors import InputError
from receiver.network.stations import Network
from receiver.support import limits
from receiver.support.arrays import Real
from receiver.support.tables import Table
from receiver.support.text import read_text
from receiver.timing.arrival import Arrival

_TIME = {"time_s": ("time", "t", "t_s", "timestamp")}
_COLUMNS = {
    **_TIME,
    "station": ("station_id", "id", "name", "cell"),
    "toa_s": ("toa",),
    "sigma_s": (),
    "height_m": ("height", "z_m", "z", "alt_m", "alt", "altitude"),
}


@dataclass(frozen=True, slots=True)
class Measurement:
    """Arrivals that share one unknown clock offset."""

    time_s: float
    arrivals: list[Arrival]
    height_m: float | None


def read_measurements(path: Path, network: Network, encoding: str | None = None) -> list[Measurement]:
    table = Table(
        read_text(path, limits.MAX_TABLE_BYTES, encoding), _COLUMNS, [("time_s", "station", "toa_s")], "station"
    )
    known = {station.id for station in network.stations}
    frames: dict[float, dict[str, Arrival]] = {}
    heights_m: dict[float, float] = {}
    for row in table:
        time_s, name = row.number("time_s", 1e12), row.name("station")
        frame = frames.setdefault(time_s, {})
        if name not in known:
            raise row.error(f"station {name!r} is not in the station file")
        if name in frame:
            raise row.error(f"duplicate station {name!r} at time {row.cells['time_s']}")
        if len(frame) == limits.MAX_STATIONS_IN_USE:
            raise row.error(f"over {limits.MAX_STATIONS_IN_USE} stations at time {row.cells['time_s']}")
        if row.optional("toa_s") is not None:
            frame[name] = Arrival(name, row.number("toa_s", 1e12), abs(row.number_or("sigma_s", 0.0, 1.0)) or None)
        if row.optional("height_m") is not None:
            heights_m[time_s] = row.number("height_m", limits.MAX_COORDINATE_M)
    if not frames:
        raise InputError(f"{path} holds no measurements")
    return [Measurement(time_s, list(frames[time_s].values()), heights_m.get(time_s)) for time_s in sorted(frames)]


def read_path(path: Path) -> Real:
    """Rows of time_s, x_m, y_m in order of time, from a truth or track file."""
    table = Table(
        read_text(path, limits.MAX_TABLE_BYTES), {**_TIME, "x_m": ("x",), "y_m": ("y",)}, [("time_s", "x_m", "y_m")]
    )
    rows = sorted((row.number("time_s"), row.number("x_m"), row.number("y_m")) for row in table)
    if not rows:
        raise InputError(f"{path} holds no positions")
    return np.array(rows)


def position_on(path_m: Real, time_s: float) -> Real:
    return np.array([np.interp(time_s, path_m[:, 0], path_m[:, axis]) for axis in (1, 2)])
