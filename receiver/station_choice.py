"""Which station list a run uses: the one given, the one beside the recording, or the stream's own."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from receiver.errors import InputError
from receiver.iq.block import IqBlock, Source, StreamInfo
from receiver.iq.recording import Recording
from receiver.iq.sidecars import STATIONS, sidecar
from receiver.pipeline import StationFinder
from receiver.position import opencellid
from receiver.position.geodesy import parse_lat_lon
from receiver.position.station_files import format_network, parse_network, read_network
from receiver.position.stations import Network
from receiver.progress import progress_bar
from receiver.signals.interface import AirInterface
from receiver.text import Text


@dataclass(frozen=True)
class StationChoice:
    path: Path | None = None
    encoding: str | None = None
    origin: str | None = None  # LAT,LON of (0, 0), for a list in metres
    near: str | None = None
    radius_m: float = 5000.0
    operator: str | None = None

    @cached_property
    def is_export(self) -> bool:
        return self.path is not None and opencellid.is_export(self.path)

    def around(self, place: str | None) -> "StationChoice":
        """A known place serves to narrow an export."""
        return replace(self, near=self.near or place)

    @cached_property
    def _export(self) -> Network:
        assert self.path is not None
        if self.near is None:
            raise InputError(f"{self.path} is an OpenCellID export: say which cells with --near LAT,LON")
        near = parse_lat_lon(self.near, "--near")
        with progress_bar(f"reading {self.path.name}") as progress:
            return opencellid.read_export(self.path, near, self.radius_m, self.operator, progress)

    def read(self, path: Path, signal: AirInterface | None) -> Network:
        return self._placed(self._export if self.is_export else read_network(path, signal, self.encoding))

    def _placed(self, network: Network) -> Network:
        if self.origin is None:
            return network
        if network.geographic:
            raise InputError("--origin is for station lists in metres, and this one is in degrees")
        return replace(network, origin=parse_lat_lon(self.origin, "--origin"))

    def given_or_beside(self, data: Path, what: str) -> Path:
        path = self.path or sidecar(data, STATIONS)
        if self.path is None and not path.is_file():
            raise InputError(f"no station list: give --stations FILE, or put one beside the {what} as {path.name}")
        return path

    def _path(self, source: Source | None) -> Path | None:
        return self.given_or_beside(source.path, "recording") if isinstance(source, Recording) else self.path

    def signal(self, source: Source | None) -> str | None:
        """The air interface, if the list says."""
        return self.read(path, None).signal if (path := self._path(source)) else None

    def finder(self, source: Source | None) -> StationFinder:
        path = self._path(source)
        if path:
            self.read(path, None)  # a live source may be long in coming, and a bad file should not wait for it

        def find(info: StreamInfo, signal: AirInterface) -> Network:
            if path:
                return self.read(path, signal)
            if info.stations_csv is None:
                raise InputError("no station list: the source sends none, so give --stations FILE")
            return self._placed(parse_network(Text("the stream's station list", info.stations_csv), signal))

        return find


def with_station_list(recording: Recording) -> Iterator[IqBlock]:
    """A recording's blocks, carrying the station list beside it as their assistance data."""
    path = sidecar(recording.path, STATIONS)
    text = format_network(read_network(path)) if path.is_file() else None
    return (replace(block, info=replace(block.info, stations_csv=text)) for block in recording.blocks())
