"""The cells at the start of a source."""

import logging
from contextlib import suppress
from pathlib import Path

import msgspec

from receiver.air.cell import Cell
from receiver.air.correlator import Band
from receiver.air.interface import SEARCH_S, AirInterface
from receiver.air.listen import listen
from receiver.errors import InputError
from receiver.iq.block import Source, StreamInfo
from receiver.iq.excerpt import excerpt
from receiver.iq.files.recording import Recording
from receiver.iq.framing import Chunk
from receiver.iq.health import Health, health_facts, inspect
from receiver.iq.stream_log import StreamLog
from receiver.jobs.choice import list_beside, signals_in, stated_signal
from receiver.network.opencellid import is_export, matched, read_cells, site_of
from receiver.network.station_list import ListOptions, StationList
from receiver.settings import Settings
from receiver.support.progress import Progress, progress_bar
from receiver.support.text import Text
from receiver.support.units import format_hz

log = logging.getLogger("eotd")

_CLIPPED_SHARE = 0.01  # beyond which distortion hides weak cells
_OFF_CENTRE_HZ = 200e3  # more than a crystal explains
_WIDTH_RATIOS = (0.85, 1.3)  # occupied over nominal width, as a carrier's skirts and a radio's filter leave it


def scan_source(source: Source, settings: Settings, deep: bool, progress: Progress) -> list[Cell]:
    block, first_index = excerpt(source, SEARCH_S)
    source.counters.gaps = source.counters.lost_samples = 0  # the excerpt has none
    StreamLog(source).update(last=True)
    chunk, band = Chunk(block.samples, block.index - first_index), Band.of(block.info, settings.offset_hz)
    stated = stated_signal(settings.signal, _own_list(source, block.info), block.info)
    signals = [stated] if stated else signals_in(band)
    signal = stated or listen(chunk, band, signals)
    cells = signal.scan(chunk, band, deep, progress) if signal else []
    if not cells:
        health = inspect(block.samples, block.info)
        log.info(
            "no %s cell in %.3g ms. Saw %s. %s",
            " or ".join(item.name for item in signals),
            len(block.samples) / band.sample_rate_hz * 1e3,
            "; ".join(f"{fact.name}: {fact.value}" for fact in health_facts(health)),
            _advice(health, band, signals),
        )
    elif cells[0].inverted:
        log.warning("the spectrum is inverted (I and Q swapped); corrected here. Toggle --conjugate to say so")
    return cells


def _own_list(source: Source, info: StreamInfo) -> StationList | None:
    """A scan needs no list, so one that is missing or unfinished is no fault."""
    with suppress(InputError):
        if isinstance(source, Recording):
            return StationList(list_beside(source.path, "recording"), ListOptions())
        return StationList(Text("", info.stations_csv or ""), ListOptions())
    return None


def _advice(health: Health, band: Band, signals: list[AirInterface]) -> str:
    if health.clipped_share > _CLIPPED_SHARE:
        return "Lower the radio's gain."
    if health.occupied_hz is None:
        return "Check the frequency, the antenna, the gain and --format."
    if abs(health.occupied_centre_hz - band.offset_hz) > _OFF_CENTRE_HZ:
        return f"Try --offset with the carrier's exact place, near {format_hz(round(health.occupied_centre_hz, -5))}."
    widths_hz = sorted({width_hz for signal in signals for width_hz in signal.widths_hz})
    if not any(_WIDTH_RATIOS[0] < health.occupied_hz / width_hz < _WIDTH_RATIOS[1] for width_hz in widths_hz):
        widths = " or ".join(f"{width_hz / 1e6:.3g}" for width_hz in widths_hz)
        return f"One carrier is {widths} MHz wide: check --rate, or pick one of several with --offset."
    return "The band looks right: check --freq, --rate and --signal."


def check_export(path: Path) -> None:
    if not is_export(path):
        raise InputError(f"{path} is not an OpenCellID export" if path.exists() else f"{path}: no such file")


def with_places(cells: list[Cell], export: Path) -> list[Cell]:
    sites = {site_of(identity) for cell in cells if (identity := cell.identity())}
    if not sites:
        log.warning("no cell's identity was read, so none can be looked up: that takes an LTE carrier's whole band")
        return cells
    with progress_bar(f"reading {export.name}") as progress:
        rows = matched(read_cells(export, lambda row: row.site in sites, progress), cells)
    return [
        msgspec.structs.replace(cell, lat=round(row.lat, 7), lon=round(row.lon, 7))
        if (row := rows.get(cell.code))
        else cell
        for cell in cells
    ]
