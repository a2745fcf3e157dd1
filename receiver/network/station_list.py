"""A station list from wherever it came, read once and then checked for whichever signal is chosen."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from receiver.air.interface import AirInterface
from receiver.errors import InputError
from receiver.message import Option
from receiver.network.export_rows import is_export
from receiver.network.geodesy import parse_lat_lon
from receiver.network.opencellid import Export, Heard
from receiver.network.station_files import format_network, parse_network
from receiver.network.stations import Network, Station
from receiver.options import ListFields
from receiver.support import limits
from receiver.support.progress import progress_bar
from receiver.support.tables import format_table
from receiver.support.text import Text, read_text

Stations = str | os.PathLike[str] | Network | Iterable[Station | Mapping[str, object]]
_NAME = "the stations given"


@dataclass(frozen=True, slots=True)
class ListOptions(ListFields):
    def __post_init__(self) -> None:
        if not self.radius_m > 0:
            raise InputError(Option("--radius"), f" {self.radius_m} is not above 0")


class StationList:
    def __init__(self, stations: Stations | Text, options: ListOptions, any_axes: bool = False) -> None:
        """With `any_axes`, the origin is the caller's business."""
        self._options = options = replace(options, origin=None) if any_axes else options
        self._networks: dict[AirInterface | None, Network] = {}
        self._export: Export | None = None
        self.signal: str | None = None  # the air interface, if the list says
        self.text: str | None = None  # as a station file has it; an export is too large to keep
        if isinstance(stations, str | os.PathLike) and is_export(Path(stations)):
            self._export = _read_export(Path(stations), options)
            return
        if isinstance(stations, str | os.PathLike):
            stations = read_text(Path(stations), limits.MAX_TABLE_BYTES, options.encoding)
        self._read = partial(parse_network, stations) if isinstance(stations, Text) else _object_reader(stations)
        self.signal = self.network(None).signal
        self.text = stations.content if isinstance(stations, Text) else format_network(self.network(None))

    def matches_identities(self, signal: AirInterface) -> bool:
        """Whether the cells that a scan hears would make a better list."""
        return self._export is not None and self._export.has_sites(signal)

    def network(self, signal: AirInterface | None, heard: Heard | None = None) -> Network:
        """With a signal, every station must have a code of its own from that signal's range."""
        if heard or signal not in self._networks:
            if self._export is None:
                network = self._read(signal)
            elif signal is None:
                raise InputError(f"{self._export.path} is an OpenCellID export, which names no measured station")
            else:
                network = self._export.network(signal, heard or {})
            if self._options.origin is not None:
                if network.geographic:
                    raise InputError(Option("--origin"), " is for station lists in metres, and this one is in degrees")
                network = replace(network, origin=parse_lat_lon(self._options.origin, Option("--origin")))
            self._networks[signal] = network
        return self._networks[signal]


def _read_export(path: Path, options: ListOptions) -> Export:
    if options.near is None:
        raise InputError(f"{path} is an OpenCellID export: say which cells with ", Option("--near", "LAT,LON"))
    near = parse_lat_lon(options.near, Option("--near"))
    with progress_bar(f"reading {path.name}") as progress:
        return Export.read(path, near, options.radius_m, options.operator, progress)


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
