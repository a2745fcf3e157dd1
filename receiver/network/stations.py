"""The masts and what is known of their clocks."""

from collections.abc import Collection
from dataclasses import dataclass

from receiver.errors import InputError
from receiver.message import Option


@dataclass(frozen=True, slots=True)
class Station:
    """One cell, in metres east, north and up of the network's origin."""

    id: str
    x_m: float
    y_m: float
    z_m: float = 0.0
    code: int | None = None
    rtd_s: float | None = None
    rtd_sigma_s: float = 0.0
    rtd_drift_ppb: float = 0.0
    rtd_drift_sigma_ppb: float = 0.0
    # When rtd_s held: from the start of the stream, and since 1970 if the stream had time stamps.
    rtd_time_s: float = 0.0
    rtd_unix_s: float | None = None
    position_sigma_m: float = 0.0
    placed: bool = True  # otherwise it is heard and cancelled, but no fix uses it
    rtd_stream: str | None = None  # the mark of the stream to which rtd_time_s belongs


@dataclass(frozen=True, slots=True)
class GeoOrigin:
    """The point, on WGS84, at which x, y and z are zero."""

    lat: float
    lon: float
    alt_m: float = 0.0


@dataclass(frozen=True, slots=True)
class Network:
    """A station list."""

    stations: tuple[Station, ...]
    origin: GeoOrigin | None = None
    geographic: bool = False  # the stations were given by latitude and longitude
    has_heights: bool = False
    signal: str | None = None

    @property
    def placed(self) -> tuple[Station, ...]:
        return tuple(station for station in self.stations if station.placed)

    def check_names(self, names: Collection[str]) -> None:
        if unknown := set(names) - {station.id for station in self.stations}:
            raise InputError(Option("--exclude"), f" {min(unknown)!r}: no such station")

    def z_m(self, height_m: float | None) -> float:
        """The z of a height given on the station file's own scale, which on the globe is altitude."""
        if height_m is None:
            return 0.0
        return height_m - (self.origin.alt_m if self.geographic and self.origin else 0.0)
