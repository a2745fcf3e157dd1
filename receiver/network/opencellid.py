"""UMTS cells near a place, from an OpenCellID or Mozilla Location Service export."""

import gzip
import logging
import math
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from receiver.air.interface import AirInterface
from receiver.errors import InputError
from receiver.network.geodesy import to_local
from receiver.network.stations import GeoOrigin, Network, Station
from receiver.support import limits
from receiver.support.constants import EARTH_RADIUS_M
from receiver.support.progress import Progress
from receiver.support.text import GZIP_MAGIC, unreadable

log = logging.getLogger("eotd")

# Exports state no accuracy. These set the size of the reported ellipse, and are assumptions.
ESTIMATED_SIGMA_M, SURVEYED_SIGMA_M = 200.0, 10.0
_FIRST_LINE = re.compile(rb'(\xef\xbb\xbf)?("?radio"?,"?mcc|"?(GSM|UMTS|LTE|CDMA|NR)"?,\d+,\d+,)', re.IGNORECASE)
_PIECE_BYTES = 2**22


@dataclass(frozen=True, slots=True)
class ExportedCell:
    distance_m: float
    radio: str
    operator: str
    name: str
    code: int
    lat: float
    lon: float
    estimated: bool


def _batches(path: Path, size_bytes: int) -> Iterator[tuple[list[bytes], float]]:
    """Lines in batches, with the share of the file read so far."""
    try:
        with path.open("rb") as raw:
            total_bytes = max(path.stat().st_size, 1)
            file = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(GZIP_MAGIC) else raw
            while piece := file.read(size_bytes) + file.readline(4096):
                yield piece.splitlines(), raw.tell() / total_bytes
    except (OSError, EOFError, zlib.error) as error:
        raise unreadable(path, error) from error


def is_export(path: Path) -> bool:
    return path.is_file() and any(_FIRST_LINE.match(line) for line in next(_batches(path, 64), ([], 0))[0][:1])


def read_cells(path: Path, near: GeoOrigin, radius_m: float, progress: Progress) -> list[ExportedCell]:
    """Nearest first."""
    return sorted(_cells_near(path, near, radius_m, progress), key=lambda cell: cell.distance_m)


def network_of(
    cells: list[ExportedCell], signal: AirInterface, path: Path, near: GeoOrigin, radius_m: float, operator: str | None
) -> Network:
    """The nearest cell for each code, since codes are reused."""
    if signal.export_radio is None:
        raise InputError(f"{path} is an OpenCellID export, which has no {signal.name} stations")
    cells = [cell for cell in cells if cell.radio == signal.export_radio and 0 <= cell.code < signal.code_count]
    operators = sorted({cell.operator for cell in cells})
    if operator is not None:
        wanted = re.fullmatch(r"(\d{3})[-,:/ ]?(\d{1,3})", operator.strip())
        if not wanted:
            raise InputError(f"--operator {operator!r} is not MCC-MNC, such as 262-01")
        cells = [cell for cell in cells if cell.operator == f"{int(wanted[1])}-{int(wanted[2]):02d}"]
    elif len(operators) > 1:
        raise InputError(f"{path} has cells of several operators here: give --operator, one of {', '.join(operators)}")
    if not cells:
        others = f" for operator {operator}; it has {', '.join(operators)}" if operators else ""
        raise InputError(
            f"{path} has no {signal.export_radio} cell with a known code "
            f"within {radius_m:g} m of {near.lat},{near.lon}{others}"
        )
    nearest = list({cell.code: cell for cell in reversed(cells)}.values())
    if sum(cell.code == 0 for cell in cells) > 1:  # exports write 0 for "unknown" too
        nearest = [cell for cell in nearest if cell.code != 0]
        if not nearest:
            raise InputError(f"{path} gives code 0, which means unknown, for every cell here")
    nearest = sorted(nearest, key=lambda cell: cell.distance_m)[: limits.MAX_STATIONS_IN_USE]
    log.warning(
        "%s: using %d of %d cells. Their positions are estimates from phones, often hundreds of metres "
        "from the mast, and a fix is no better than they are",
        path,
        len(nearest),
        len(cells),
    )
    stations = (
        Station(
            cell.name,
            *to_local(cell.lat, cell.lon, 0.0, near),
            code=cell.code,
            position_sigma_m=ESTIMATED_SIGMA_M if cell.estimated else SURVEYED_SIGMA_M,
        )
        for cell in {cell.name: cell for cell in nearest}.values()
    )
    return Network(tuple(stations), near, geographic=True, signal=signal.name)


def _cells_near(path: Path, near: GeoOrigin, radius_m: float, progress: Progress) -> Iterator[ExportedCell]:
    metres_per_degree = math.radians(EARTH_RADIUS_M)
    shrink = math.cos(math.radians(near.lat))
    broken = 0
    for lines, share in _batches(path, _PIECE_BYTES):
        progress(share)
        for line in lines:
            if b"UMTS" not in line[:8]:
                continue
            fields = line.replace(b'"', b"").split(b",")
            try:
                lat, lon = float(fields[7]), float(fields[6])
                distance_m = metres_per_degree * math.hypot(
                    lat - near.lat, ((lon - near.lon + 180) % 360 - 180) * shrink
                )
                if not distance_m <= radius_m:
                    continue
                mcc, net, area, cell, code = map(int, [*fields[1:5], fields[5] or b"-1"])
            except (ValueError, IndexError):
                broken += 1
                continue
            operator = f"{mcc}-{net:02d}"
            yield ExportedCell(
                distance_m, "UMTS", operator, f"{operator}-{area}-{cell}", code, lat, lon, fields[10:11] != [b"0"]
            )
    if broken:
        log.warning("%s: skipped %d unreadable row(s)", path, broken)
