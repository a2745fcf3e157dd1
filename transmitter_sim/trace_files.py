"""Path tables from a ray tracer: NAME.masts.csv, NAME.route.csv and NAME.paths.csv, which may be gzipped."""

import os
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from receiver.errors import InputError
from receiver.network.measurements import read_path
from receiver.network.station_files import read_network
from receiver.support import limits
from receiver.support.arrays import Real
from receiver.support.tables import Table
from receiver.support.text import read_text

MOBILE_M = 1.5  # the antenna's height over the ground
_BUILT_IN = Path(__file__).parent / "cities"
_SUFFIXES = (".masts.csv", ".route.csv", ".paths.csv.gz", ".paths.csv")
_PATH_COLUMNS = {"delay_s": 1.0, "gain_db": 1e3, "phase_rad": 1e6, "doppler_hz": 1e4, "bearing_deg": 720.0}  # limits
_MOST_PATHS = 256  # for each mast and moment; the weakest are left out


@dataclass(frozen=True, slots=True)
class Trace:
    masts_m: dict[str, tuple[float, float, float]]
    route: Real  # rows of time from 0, x, y
    paths: Real  # (5 columns, moments, masts, paths); a gain of minus infinity is no path

    @property
    def length_s(self) -> float:
        return float(self.route[-1, 0])

    def there_and_back(self) -> Real:
        """A run may last longer than the table, so the mobile retraces its way."""
        return np.vstack([self.route, self.route[-2::-1] * [-1, 1, 1] + [2 * self.length_s, 0, 0]])


def find_trace(name: str, folder: Path) -> Path:
    """NAME, from any of its files' names or a built-in one."""
    stem = next((name.removesuffix(suffix) for suffix in _SUFFIXES if name.endswith(suffix)), name)
    for base in (folder / stem, _BUILT_IN / stem):
        if os.path.isfile(f"{base}.masts.csv"):  # noqa: PTH113 - Path raises on a long name
            return base.resolve()
    raise InputError(
        f"channel.paths: there is no {folder / stem}.masts.csv; the built-in tables are paris_1 and paris_2"
    )


def _table(path: Path, *columns: str) -> Table:
    return Table(read_text(path, limits.MAX_TABLE_BYTES), dict.fromkeys(columns, ()), [columns], "station")


def read_trace(base: Path) -> Trace:
    files = [Path(f"{base}{suffix}") for suffix in _SUFFIXES]
    return _read(
        *files[:2],
        files[2] if files[2].exists() else files[3],
        tuple(file.stat().st_mtime_ns for file in files if file.exists()),
    )


@lru_cache(maxsize=4)
def _read(masts: Path, route_file: Path, paths_file: Path, stamps: tuple[int, ...]) -> Trace:
    """`stamps` keep a changed file out of the cache."""
    masts_m = {s.id: (s.x_m, s.y_m, s.z_m) for s in read_network(masts).stations}
    route = read_path(route_file)
    moments, names = {time_s: at for at, time_s in enumerate(route[:, 0].tolist())}, list(masts_m)
    if len(route) < 2 or len(moments) < len(route):
        raise InputError(f"{route_file} needs two or more rows, each at a time of its own")
    found: dict[tuple[int, int], list[list[float]]] = {}
    for row in _table(paths_file, "time_s", "station", *_PATH_COLUMNS):
        time_s, name = row.number("time_s"), row.name("station")
        if name not in masts_m or time_s not in moments:
            raise row.error(
                f"station {name!r} is not in {masts.name}"
                if time_s in moments
                else f"time {time_s:g} is not in {route_file.name}"
            )
        found.setdefault((moments[time_s], names.index(name)), []).append(
            [row.number(*item) for item in _PATH_COLUMNS.items()]
        )
    if not found:
        raise InputError(f"{paths_file} holds no paths")
    paths = np.zeros((len(_PATH_COLUMNS), len(route), len(names), min(max(map(len, found.values())), _MOST_PATHS)))
    paths[1] = -np.inf
    for (moment, mast), rows in found.items():
        rows = sorted(sorted(rows, key=lambda row: -row[1])[:_MOST_PATHS])
        paths[0, moment, mast] = rows[-1][0]
        paths[:, moment, mast, : len(rows)] = np.transpose(rows)
    return Trace(masts_m, route - [route[0, 0], 0, 0], paths)
