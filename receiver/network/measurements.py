"""Files of measured arrival times, and of true positions."""

import math
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path

import numpy as np

from receiver.errors import InputError
from receiver.network.stations import Network
from receiver.support import limits
from receiver.support.arrays import Real
from receiver.support.constants import FIRST_UTC_S
from receiver.support.tables import Row, Table
from receiver.support.text import read_text
from receiver.timing.arrival import Arrival

_EXACT_S = 100_000  # below this a float resolves 5 mm
_WRAP_S = 0.005
_TIME = {"time_s": ("time", "t", "t_s", "timestamp")}
_COLUMNS = {
    **_TIME,
    "station": ("station_id", "id", "name", "cell"),
    "toa_s": ("toa",),
    "sigma_s": (),
    "snr_db": (),
    "height_m": ("height", "z_m", "z", "alt_m", "alt", "altitude"),
}


@dataclass(frozen=True, slots=True)
class Measurement:
    """Arrivals that share one unknown clock offset."""

    time_s: float
    arrivals: list[Arrival]
    height_m: float | None
    unix_s: float | None = None

    @property
    def start_unix_s(self) -> float | None:
        return None if self.unix_s is None else self.unix_s - self.time_s


def is_table(path: Path) -> bool:
    """As against a recording, by its name or else by its first lines."""
    if path.name.lower().removesuffix(".gz").endswith((".csv", ".tsv", ".txt")):
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(2048).replace(b"\0", b"").lower()
    return b"toa" in head and b"time" in head and not head.lstrip().startswith(b"{")


def read_measurements(path: Path, network: Network | None, encoding: str | None = None) -> list[Measurement]:
    """With a network, every station must be in it."""
    table = Table(
        read_text(path, limits.MAX_TABLE_BYTES, encoding), _COLUMNS, [("time_s", "station", "toa_s")], "station"
    )
    known = None if network is None else {station.id for station in network.stations}
    frames: dict[float, dict[str, Arrival]] = {}
    heights_m: dict[float, float] = {}
    zeros_s: dict[float, Decimal] = {}
    for row in table:
        time_s, name = row.number("time_s", 1e12), row.name("station")
        frame = frames.setdefault(time_s, {})
        if known is not None and name not in known:
            raise row.error(f"station {name!r} is not in the station file")
        if name in frame:
            raise row.error(f"duplicate station {name!r} at time {row.cells['time_s']}")
        if len(frame) == limits.MAX_STATIONS_IN_USE:
            raise row.error(f"over {limits.MAX_STATIONS_IN_USE} stations at time {row.cells['time_s']}")
        if row.optional("toa_s") is not None:
            sigma_s, snr_db = abs(row.number_or("sigma_s", 0.0, 1.0)), row.number_or("snr_db", math.nan, 1e3)
            toa_s = row.number("toa_s", 1e19)
            if time_s not in zeros_s:
                zeros_s[time_s] = _zero_s(row, toa_s, time_s)
            toa_s = float(Decimal(row.digits("toa_s")) - zeros_s[time_s]) if zeros_s[time_s] else toa_s
            frame[name] = Arrival(name, toa_s, sigma_s or None, None if math.isnan(snr_db) else snr_db)
        if row.optional("height_m") is not None:
            heights_m[time_s] = row.number("height_m", limits.MAX_COORDINATE_M)
    if not frames:
        raise InputError(f"{path} holds no measurements")
    is_utc = min(frames) > FIRST_UTC_S
    return [
        Measurement(
            time_s, _unwrapped(list(frames[time_s].values())), heights_m.get(time_s), time_s if is_utc else None
        )
        for time_s in sorted(frames)
    ]


def _zero_s(row: Row, toa_s: float, time_s: float) -> Decimal:
    """What to take from a frame's times, since a float holds seconds since 1970 only to 70 m of flight."""
    if abs(toa_s) < _EXACT_S:
        return Decimal(0)
    return (
        Decimal(row.digits("time_s")) if abs(toa_s - time_s) < _EXACT_S else Decimal(round(toa_s / _EXACT_S) * _EXACT_S)
    )


def _unwrapped(arrivals: list[Arrival]) -> list[Arrival]:
    """Stamps that are only the fraction of a second may straddle its end."""
    toas_s = [arrival.toa_s for arrival in arrivals]
    if not all(0 <= toa_s < _WRAP_S or 1 - _WRAP_S < toa_s < 1 for toa_s in toas_s) or max(toas_s, default=0) < 0.5:
        return arrivals
    return [replace(arrival, toa_s=arrival.toa_s + (arrival.toa_s < 0.5)) for arrival in arrivals]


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
