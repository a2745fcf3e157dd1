"""A station list while it is being edited. It is text, so that it meets exactly the checks that its file will."""

import csv
from dataclasses import dataclass, field, replace

from receiver.air import air_interface
from receiver.air.identity import Identity, station_name
from receiver.errors import InputError
from receiver.network.station_files import format_network, parse_network
from receiver.network.stations import Network
from receiver.output.messages import HeardCell
from receiver.support import limits
from receiver.support.tables import format_table
from receiver.support.text import Text

_DEGREES, _METRES = ("lat", "lon", "alt_m"), ("x_m", "y_m", "z_m")


@dataclass(slots=True)
class Mast:
    cells: dict[str, str] = field(default_factory=dict)  # by the file's column
    site: int | None = None
    identity: Identity | None = None

    @property
    def code(self) -> int | None:
        return int(text) if (text := self.cells.get("code", "")).isdecimal() else None


class MastList:
    def __init__(self, listed: Network | None, heard: list[HeardCell], signal: str | None) -> None:
        self.signal = signal or (listed.signal if listed else None)
        self.degrees = listed is None or listed.origin is not None
        self.dropped_rtds = False
        text = format_network(replace(listed, geographic=self.degrees, signal=None)) if listed else ""
        self.masts = [Mast(row) for row in csv.DictReader(text.splitlines())]
        known = {mast.code: mast for mast in self.masts}
        for cell in heard:
            if cell.code not in known and len(self.masts) < limits.MAX_STATIONS_IN_USE:
                name = station_name(cell.code, cell.identity)
                known[cell.code] = Mast({"id": name, "code": str(cell.code)})
                self.masts.append(known[cell.code])
            if mast := known.get(cell.code):
                mast.site, mast.identity = cell.site, cell.identity

    @property
    def axes(self) -> tuple[str, str, str]:
        return _DEGREES if self.degrees else _METRES

    def place_of(self, mast: Mast) -> tuple[str, str]:
        return mast.cells.get(self.axes[0], ""), mast.cells.get(self.axes[1], "")

    def is_placed(self, mast: Mast) -> bool:
        return any(self.place_of(mast))

    def companions(self, mast: Mast) -> list[Mast]:
        """The cells of its site that have no place of their own."""
        return [
            other
            for other in self.masts
            if other is not mast
            and mast.site is not None
            and other.site == mast.site
            and (not self.is_placed(other) or self.place_of(other) == self.place_of(mast))
        ]

    def move(self, mast: Mast, place: tuple[str, str], sigma_m: float | None = None) -> None:
        """A measured RTD holds the old place's range, so it goes."""
        if place != self.place_of(mast) and float(mast.cells.get("rtd_sigma_s") or 0):
            mast.cells = {name: text for name, text in mast.cells.items() if not name.startswith("rtd_")}
            self.dropped_rtds = True
        mast.cells |= dict(zip(self.axes[:2], place, strict=True))
        if sigma_m is not None:
            mast.cells["position_sigma_m"] = f"{sigma_m:.0f}" if sigma_m >= 1 else ""

    def text(self) -> str:
        rows = [mast.cells | {"signal": self.signal or ""} for mast in self.masts]
        unused = _METRES if self.degrees else _DEGREES
        used = (name for row in rows for name, text in row.items() if text and name not in unused)
        header = list(dict.fromkeys(["id", *self.axes[:2], "code", *used]))
        return format_table(header, ([row.get(name) or None for name in header] for row in rows))

    def network(self) -> Network:
        if not any(map(self.is_placed, self.masts)):
            raise InputError("No mast has a place yet.")
        return parse_network(Text("the list", self.text()), air_interface(self.signal) if self.signal else None)
