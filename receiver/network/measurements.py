"""Files of measured arrival times, and of true positions."""

from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np

from receiver.errors import InputError
from receiver.network.stations import Network
from receiver.observables.epoch import Epoch, Observable, SignalId
from receiver.support import limits
from receiver.support.arrays import Real
from receiver.support.constants import FIRST_UTC_S
from receiver.support.tables import Aliases, Row, Table
from receiver.support.text import read_text

_EXACT_S = 100_000  # below this a float resolves 5 mm
_WRAP_S = 0.005
_TIME = {"time_s": ("time", "t", "t_s", "timestamp")}
_EXTRAS = ("site", "carrier_hz", "range_rate_m_s", "phase_m")
_COLUMNS: Aliases = {
    **_TIME,
    "station": ("station_id", "id", "name", "cell"),
    "toa_s": ("toa",),
    "sigma_s": (),
    "snr_db": (),
    "height_m": ("height", "z_m", "z", "alt_m", "alt", "altitude"),
    **dict.fromkeys(_EXTRAS, ()),
}


def is_table(path: Path) -> bool:
    """As against a recording, by its name or else by its first lines."""
    if path.name.lower().removesuffix(".gz").endswith((".csv", ".tsv", ".txt")):
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(2048).replace(b"\0", b"").lower()
    return b"toa" in head and b"time" in head and not head.lstrip().startswith(b"{")


def read_measurements(path: Path, network: Network | None, encoding: str | None = None) -> list[Epoch]:
    """With a network, every station must be in it."""
    text = read_text(path, limits.MAX_TABLE_BYTES, encoding)
    table = Table(text, _COLUMNS, [("time_s", "station", "toa_s")], "station", optional=_EXTRAS, texts=("site",))
    known = None if network is None else {station.id for station in network.stations}
    frames: dict[float, dict[str, Observable]] = {}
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
            toa_s = row.number("toa_s", 1e19)
            if time_s not in zeros_s:
                zeros_s[time_s] = _zero_s(row, toa_s, time_s)
            toa_s = float(Decimal(row.digits("toa_s")) - zeros_s[time_s]) if zeros_s[time_s] else toa_s
            frame[name] = _observable(row, name, toa_s)
        if row.optional("height_m") is not None:
            heights_m[time_s] = row.number("height_m", limits.MAX_COORDINATE_M)
    if not frames:
        raise InputError(f"{path} holds no measurements")
    is_utc = min(frames) > FIRST_UTC_S
    return [
        Epoch(
            time_s, time_s if is_utc else None, _unwrapped(list(frames[time_s].values())), None, heights_m.get(time_s)
        )
        for time_s in sorted(frames)
    ]


def _observable(row: Row, name: str, toa_s: float) -> Observable:
    def stated(column: str, limit: float) -> float | None:
        return None if row.is_blank(column) else row.number(column, limit)

    return Observable(
        name,
        toa_s,
        abs(row.number_or("sigma_s", 0.0, 1.0)) or None,
        stated("snr_db", 1e3),
        signal_id=SignalId(carrier_hz=stated("carrier_hz", 1e12)),
        site=None if row.is_blank("site") else row.cells["site"],
        range_rate_m_s=stated("range_rate_m_s", 1e9),
        phase_m=stated("phase_m", 1e15),
    )


def _zero_s(row: Row, toa_s: float, time_s: float) -> Decimal:
    """What to take from a frame's times, since a float holds seconds since 1970 only to 70 m of flight."""
    if abs(toa_s) < _EXACT_S:
        return Decimal(0)
    return (
        Decimal(row.digits("time_s")) if abs(toa_s - time_s) < _EXACT_S else Decimal(round(toa_s / _EXACT_S) * _EXACT_S)
    )


def _unwrapped(arrivals: list[Observable]) -> list[Observable]:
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
