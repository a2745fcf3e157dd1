"""A station list from wherever it came, read once and then checked for whichever signal is chosen."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from receiver.air.interface import AirInterface
from receiver.errors import InputError
from receiver.network import opencellid
from receiver.network.geodesy import Place, parse_lat_lon, place_text
from receiver.network.station_files import format_network, parse_network
from receiver.network.stations import Network, Station
from receiver.support import limits
from receiver.support.progress import progress_bar
from receiver.support.tables import format_table
from receiver.support.text import Text, read_text

Stations = str | os.PathLike[str] | Network | Iterable[Station | Mapping[str, object]]
_NAME = "the stations given"


@dataclass(frozen=True, slots=True)
class ListOptions:
    encoding: str | None = None
    origin: Place | None = None  # of (0, 0), for a list in metres
    near: Place | None = None  # these three narrow an export
    radius_m: float = 5000.0
    operator: str | None = None

    def __post_init__(self) -> None:
        if not self.radius_m > 0:
            raise InputError(f"--radius {self.radius_m} is not above 0")


class StationList:
    def __init__(self, stations: Stations | Text, options: ListOptions) -> None:
        self._options = options
        self._networks: dict[AirInterface | None, Network] = {}
        self._read: Callable[[AirInterface | None], Network]
        if isinstance(stations, str | os.PathLike) and opencellid.is_export(Path(stations)):
            self._read, self.signal = _export_reader(Path(stations), options), None
            return
        if isinstance(stations, str | os.PathLike):
            stations = read_text(Path(stations), limits.MAX_TABLE_BYTES, options.encoding)
        self._read = partial(parse_network, stations) if isinstance(stations, Text) else _object_reader(stations)
        self.signal = self.network(None).signal  # the air interface, if the list says

    def network(self, signal: AirInterface | None) -> Network:
        """With a signal, every station must have a code of its own from that signal's range."""
        if signal not in self._networks:
            network = self._read(signal)
            if self._options.origin is not None:
                if network.geographic:
                    raise InputError("--origin is for station lists in metres, and this one is in degrees")
                network = replace(network, origin=parse_lat_lon(place_text(self._options.origin), "--origin"))
            self._networks[signal] = network
        return self._networks[signal]


def _export_reader(path: Path, options: ListOptions) -> Callable[[AirInterface | None], Network]:
    if options.near is None:
        raise InputError(f"{path} is an OpenCellID export: say which cells with --near LAT,LON")
    near = parse_lat_lon(place_text(options.near), "--near")
    with progress_bar(f"reading {path.name}") as progress:
        cells = opencellid.read_cells(path, near, options.radius_m, progress)

    def read(signal: AirInterface | None) -> Network:
        if signal is None:
            raise InputError(f"{path} is an OpenCellID export, which names no station of a measurement file")
        return opencellid.network_of(cells, signal, path, near, options.radius_m, options.operator)

    return read


def _object_reader(
    stations: Network | Iterable[Station | Mapping[str, object]],
) -> Callable[[AirInterface | None], Network]:
    """Objects are written out as a table, so that they pass exactly the checks that a file does."""
    if not isinstance(stations, Network):
        items = list(stations)
        if not items:
            raise InputError("the list of stations is empty")
        if rows := [item for item in items if isinstance(item, Mapping)]:
            header = list(dict.fromkeys(key for row in rows for key in row))
            cells = ([None if row.get(key) is None else str(row[key]) for key in header] for row in rows)
            if len(rows) == len(items):
                return partial(parse_network, Text(_NAME, format_table(list(map(str, header)), cells)))
        objects = tuple(item for item in items if isinstance(item, Station))
        if len(objects) != len(items):
            raise InputError("stations must be all Station objects, or all dicts with a station file's columns")
        stations = Network(objects, has_heights=any(station.z_m for station in objects))
    network = stations
    try:
        text = Text(_NAME, format_network(replace(network, geographic=False)))
    except (TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"{_NAME} hold something that is not a number: {error}") from error
    return lambda signal: replace(network, stations=parse_network(text, signal).stations)
