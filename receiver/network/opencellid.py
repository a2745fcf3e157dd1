"""Cells from an OpenCellID or Mozilla Location Service export."""

import logging
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean

from receiver.air.cell import Cell, by_code
from receiver.air.identity import Identity, operator_name
from receiver.air.interface import AirInterface
from receiver.errors import InputError
from receiver.message import Command, Message, Option
from receiver.network.export_rows import export_rows
from receiver.network.geodesy import to_local
from receiver.network.stations import GeoOrigin, Network, Station
from receiver.support import limits
from receiver.support.constants import EARTH_RADIUS_M
from receiver.support.progress import Progress
from receiver.timing.arrival import wrap

log = logging.getLogger("eotd")

# Exports state no accuracy. These set the size of the reported ellipse, and are assumptions.
ESTIMATED_SIGMA_M, SURVEYED_SIGMA_M = 200.0, 10.0
_SECTORS_PER_SITE = 256  # an LTE cell's number is 256 times its site's, plus its own

Site = tuple[str, int]
Heard = Mapping[int, Identity | None]  # by code


@dataclass(frozen=True, slots=True)
class ExportedCell:
    radio: str
    operator: str
    area: int
    number: int
    code: int  # negative if unknown
    lat: float
    lon: float
    estimated: bool

    @property
    def name(self) -> str:
        return f"{self.operator}-{self.area}-{self.number}"

    @property
    def site(self) -> Site | None:
        return (self.operator, self.number // _SECTORS_PER_SITE) if self.radio == "LTE" else None

    @property
    def sigma_m(self) -> float:
        return ESTIMATED_SIGMA_M if self.estimated else SURVEYED_SIGMA_M

    def distance_m(self, place: GeoOrigin) -> float:
        east = wrap(self.lon - place.lon, 360.0) * math.cos(math.radians(place.lat))
        return math.radians(EARTH_RADIUS_M) * math.hypot(self.lat - place.lat, east)


def site_of(identity: Identity) -> Site:
    return identity.operator, identity.cell // _SECTORS_PER_SITE


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _whole(text: str) -> int:
    """A spreadsheet may have grouped its digits, and pandas may have made a float of it."""
    if not text.isdecimal() and re.fullmatch(r"\d{1,3}([,.'\s]\d{3})+", text := text.strip()):
        text = re.sub(r"\D", "", text)
    return int(_number(text))


def read_cells(path: Path, wanted: Callable[[ExportedCell], bool], progress: Progress) -> list[ExportedCell]:
    """The UMTS and LTE cells that are wanted. An LTE site's cells are all put at the mean of their places."""
    cells, left_out = [], Counter[str]()
    any_row = False
    for row in export_rows(path, progress):
        any_row = True
        if row["radio"].strip() not in ("UMTS", "LTE"):
            left_out["unreadable"] += 1
            continue
        try:
            mcc, mnc, area, number = (_whole(row[name]) for name in ("mcc", "net", "area", "cell"))
            code, estimated = row.get("unit", "").strip(), row.get("changeable", "").strip() not in ("0", "0.0")
            place = _number(row["lat"]), _number(row["lon"])
            known = code not in ("", "NAN", "NA", "NULL")
            cell = ExportedCell(
                row["radio"].strip(),
                operator_name(mcc, mnc),
                area,
                number,
                _whole(code) if known else -1,
                *place,
                estimated,
            )
        except (ValueError, KeyError, OverflowError):
            left_out["unreadable"] += 1
            continue
        if not (abs(cell.lat) <= 90 and abs(cell.lon) <= 180 and any(place)):
            left_out["placeless"] += 1
        elif wanted(cell):
            cells.append(cell)
    if not any_row:
        raise InputError(f"{path} has no row whose radio column says UMTS or LTE")
    if left_out:
        log.warning("%s: skipped %s", path, ", ".join(f"{count} {cause} row(s)" for cause, count in left_out.items()))
    return _at_their_sites(cells)


def _at_their_sites(cells: list[ExportedCell]) -> list[ExportedCell]:
    """Phones place each sector out in its own beam, so the sectors' mean is nearer the mast than any of them."""
    sites: dict[Site, list[ExportedCell]] = {}
    for cell in cells:
        if cell.site:
            sites.setdefault(cell.site, []).append(cell)
    places = {}
    for site, own in sites.items():
        own = [cell for cell in own if not cell.estimated] or own
        east = fmean(wrap(cell.lon - own[0].lon, 360.0) for cell in own)
        places[site] = (fmean(cell.lat for cell in own), own[0].lon + east, own[0].estimated)
    return [
        replace(cell, lat=places[cell.site][0], lon=places[cell.site][1], estimated=places[cell.site][2])
        if cell.site
        else cell
        for cell in cells
    ]


def identities(cells: Iterable[Cell]) -> Heard:
    return {code: cell.identity() for code, cell in by_code(cells).items()}


def _matched(cells: list[ExportedCell], heard: Heard) -> dict[int, ExportedCell]:
    """By code, the heard cells whose identity names a site in the export."""
    sites, found = {cell.site: cell for cell in cells}, {}
    for code, identity in heard.items():
        if identity and (row := sites.get(site_of(identity))):
            found[code] = replace(row, area=identity.area, number=identity.cell, code=code)
    return found


@dataclass(frozen=True, slots=True)
class Export:
    """The cells of an export around one place."""

    path: Path
    near: GeoOrigin
    radius_m: float
    operator: str | None
    cells: list[ExportedCell]  # nearest first

    @classmethod
    def read(cls, path: Path, near: GeoOrigin, radius_m: float, operator: str | None, progress: Progress) -> "Export":
        if operator is not None:
            if not (wanted := re.fullmatch(r"(\d{3})[-,:/ ]?(\d{1,3})", operator.strip())):
                raise InputError(Option("--operator"), f" {operator!r} is not MCC-MNC, such as 262-01")
            operator = operator_name(wanted[1], wanted[2])
        cells = read_cells(path, lambda cell: cell.distance_m(near) <= radius_m, progress)
        return cls(path, near, radius_m, operator, sorted(cells, key=lambda cell: cell.distance_m(near)))

    def has_sites(self, signal: AirInterface) -> bool:
        return any(cell.site and cell.radio == signal.export_radio for cell in self.cells)

    def by_code(self, signal: AirInterface, heard: Heard) -> dict[int, ExportedCell]:
        """Cells matched by their identity, then the nearest cell for each other code, since codes are reused."""
        if signal.export_radio is None:
            raise InputError(f"{self.path} is an OpenCellID export, which has no {signal.name} stations")
        named = _matched(self.cells, heard)
        names = {cell.name for cell in named.values()}
        others = [
            cell
            for cell in self._nearest(signal, self._operator(named), required=not named)
            if cell.code not in named and cell.name not in names
        ]
        return {cell.code: cell for cell in {cell.name: cell for cell in [*named.values(), *others]}.values()}

    def _operator(self, named: Mapping[int, ExportedCell]) -> str | None:
        return self.operator or next((cell.operator for cell in named.values()), None)

    def network(self, signal: AirInterface, heard: Heard) -> Network:
        chosen = list(self.by_code(signal, heard).values())[: limits.MAX_STATIONS_IN_USE]
        named = _matched(self.cells, heard)
        operator, names = self._operator(named), {cell.name for cell in named.values()}
        stations = (
            Station(cell.name, *to_local(cell.lat, cell.lon, 0.0, self.near), cell.code, position_sigma_m=cell.sigma_m)
            for cell in chosen
        )
        own = [cell for cell in self.cells if cell.radio == signal.export_radio and cell.name not in names]
        causes = Counter(
            "of other operators"
            if operator not in (None, cell.operator)
            else "with no code"
            if not 0 < cell.code < signal.code_count
            else "whose code a nearer cell has, or over the limit"
            for cell in own
            if cell not in chosen
        )
        if causes:
            log.info("%s: left out %s", self.path, ", ".join(f"{count} {cause}" for cause, count in causes.items()))
        log.warning(
            "%s: using %d %s cells%s. Their positions are estimates from phones, often hundreds of metres "
            "from the mast, and a fix is no better than they are",
            self.path,
            len(chosen),
            signal.export_radio,
            f", {len(named)} of them matched by identity" if named else "",
        )
        return Network(tuple(stations), self.near, geographic=True, signal=signal.name)

    def _nearest(self, signal: AirInterface, operator: str | None, required: bool) -> list[ExportedCell]:
        cells = [
            cell for cell in self.cells if cell.radio == signal.export_radio and 0 <= cell.code < signal.code_count
        ]
        operators = sorted({cell.operator for cell in cells})
        if operator is None and len(operators) > 1:
            raise InputError(
                f"{self.path} has cells of several operators here: give ",
                Option("--operator"),
                f", one of {', '.join(operators)}",
            )
        cells = [cell for cell in cells if operator in (None, cell.operator)]
        if sum(cell.code == 0 for cell in cells) > 1:  # exports write 0 for "unknown" too
            cells = [cell for cell in cells if cell.code != 0]
            if required and not cells:
                raise InputError(
                    f"{self.path} gives code 0, which means unknown, for every cell here", self._advice(signal)
                )
        if required and not cells:
            others = f" for operator {operator}; it has {', '.join(operators)}" if operators else ""
            raise InputError(
                f"{self.path} has no {signal.export_radio} cell with a known code "
                f"within {self.radius_m:g} m of {self.near.lat},{self.near.lon}{others}",
                self._advice(signal),
            )
        nearest = {cell.code: cell for cell in reversed(cells)}
        return [cell for cell in cells if nearest[cell.code] is cell]

    def _advice(self, signal: AirInterface) -> Message:
        identity = ". No cell was matched by its identity, which takes the carrier's whole band"
        return Message(identity if self.has_sites(signal) else "", ". ", Command("survey"), " needs no list")
