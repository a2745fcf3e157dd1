"""The cells at the start of a source."""

import logging
from collections import Counter
from contextlib import suppress
from pathlib import Path

import msgspec

from receiver.air.cell import Cell, by_code
from receiver.air.correlator import Band
from receiver.air.identity import station_name
from receiver.air.interface import SEARCH_S, AirInterface
from receiver.errors import InputError
from receiver.iq.block import Source, StreamInfo
from receiver.iq.excerpt import excerpt
from receiver.iq.files.recording import Recording
from receiver.iq.framing import Chunk
from receiver.iq.health import Health, health_facts, inspect
from receiver.iq.interference import without_interference
from receiver.iq.stream_log import StreamLog
from receiver.jobs.carriers import Carrier, plain_carriers
from receiver.jobs.choice import signals_in, stated_signal
from receiver.jobs.lists import list_beside
from receiver.jobs.true_rate import (
    SAME_RATE,
    carriers_at_shown_rates,
    carriers_at_usrp_rates,
    shown_carriers,
    shown_rates_hz,
)
from receiver.message import Message, Option, all_of
from receiver.network.export_rows import is_export
from receiver.network.opencellid import read_cells, site_of
from receiver.network.station_list import ListOptions, StationList
from receiver.settings import Settings
from receiver.support import limits
from receiver.support.endpoints import is_radio
from receiver.support.progress import Progress, progress_bar
from receiver.support.tables import format_table
from receiver.support.text import Text

log = logging.getLogger("eotd")

_CLIPPED_SHARE = 0.01  # beyond which distortion hides weak cells
_WIDTH_RATIOS = (0.85, 1.3)  # occupied over nominal width, as a carrier's skirts and a radio's filter leave it


def searchable(source: Source) -> tuple[Chunk, StreamInfo]:
    """An excerpt without interference. Its index counts from the stream's first sample."""
    block, first_index = excerpt(source, SEARCH_S)
    return Chunk(without_interference(block.samples, block.info.sample_rate_hz), block.index - first_index), block.info


def scan_source(source: Source, settings: Settings, deep: bool, progress: Progress) -> list[Cell]:
    """The centre's cells first, and then those of any other carrier. With an offset, that carrier's alone."""
    chunk, info = searchable(source)
    source.counters.gaps = source.counters.lost_samples = source.counters.skipped_gaps = 0  # the excerpt has none
    StreamLog(source).update(last=True)
    band = Band.of(info, settings.offset_hz)
    stated = stated_signal(settings.signal, _own_list(source, info), info)
    signals = [stated] if stated else signals_in(band)
    carriers = _carriers(chunk, band, signals, stated, deep, progress, rate_is_sure=is_radio(source.name))
    if not carriers:
        health = inspect(chunk.samples, info)
        sought, length_ms = " or ".join(item.name for item in signals), len(chunk.samples) / band.sample_rate_hz * 1e3
        seen = "; ".join(f"{fact.name}: {fact.value}" for fact in health_facts(health))
        advice = _advice(health, signals, band.offset_hz)
        log.info(Message(f"no {sought} cell in {length_ms:.3g} ms. Saw {seen}. ", advice))
    elif carriers[0].cells[0].inverted:
        log.warning(
            Message(
                "the spectrum is inverted (I and Q swapped); corrected here. Toggle ",
                Option("--conjugate"),
                " to say so",
            )
        )
    return [cell for carrier in carriers for cell in carrier.cells]


def _carriers(
    chunk: Chunk,
    band: Band,
    signals: list[AirInterface],
    stated: AirInterface | None,
    deep: bool,
    progress: Progress,
    rate_is_sure: bool,
) -> list[Carrier]:
    """A test signal is sought last, since what repeats in a real carrier can mimic a short code."""
    real, rate_hz = [signal for signal in signals if signal.export_radio], band.sample_rate_hz
    carriers = plain_carriers(chunk, band, real, stated, deep, progress) if real else []
    if carriers and (rate_is_sure or abs(carriers[0].cells[0].clock_error_ppm) < SAME_RATE * 1e6):
        return carriers
    shown, tests = shown_rates_hz(chunk, rate_hz, signals), [signal for signal in signals if signal not in real]
    if carriers:  # no crystal is that far off
        return carriers_at_shown_rates(chunk, band, shown, deep, progress) or carriers
    carriers = shown_carriers(chunk, band, shown, deep, progress)
    if not carriers and not rate_is_sure:
        carriers = carriers_at_shown_rates(chunk, band, shown, deep, progress)
    if not carriers and tests:
        carriers = plain_carriers(chunk, band, tests, stated, deep, progress)
    if not carriers and not rate_is_sure:
        carriers = carriers_at_usrp_rates(chunk, band, signals, deep, progress)
    return carriers


def _own_list(source: Source, info: StreamInfo) -> StationList | None:
    """A scan needs no list, so one that is missing or unfinished is no fault."""
    with suppress(InputError):
        if isinstance(source, Recording):
            return StationList(list_beside(source.path, "recording"), ListOptions())
        return StationList(Text("", info.stations_csv or ""), ListOptions())
    return None


def _advice(health: Health, signals: list[AirInterface], offset_hz: float) -> Message:
    if health.clipped_share > _CLIPPED_SHARE:
        return Message("Lower the radio's gain, and check ", all_of("--rate", "--format"), ".")
    if offset_hz:
        return Message("Check ", Option("--offset"), ", or leave it out to search the whole band.")
    if health.occupied_hz is None:
        return Message("Check the frequency, the antenna, the gain and ", Option("--format"), ".")
    widths_hz = sorted({width_hz for signal in signals for width_hz in signal.widths_hz})
    if not any(_WIDTH_RATIOS[0] < health.occupied_hz / width_hz < _WIDTH_RATIOS[1] for width_hz in widths_hz):
        widths = " or ".join(f"{width_hz / 1e6:.3g}" for width_hz in widths_hz)
        return Message(f"One carrier is {widths} MHz wide: check ", all_of("--rate", "--freq"), ".")
    return Message("The band looks right: check ", all_of("--freq", "--rate", "--signal"), ".")


def check_export(path: Path) -> None:
    if not is_export(path):
        raise InputError(f"{path} is not an OpenCellID export" if path.exists() else f"{path}: no such file")


def with_places(cells: list[Cell], export: Path) -> list[Cell]:
    sites = {site_of(identity) for cell in cells if (identity := cell.identity())}
    if not sites:
        log.warning("no cell's identity was read, so none can be looked up: that takes an LTE carrier's whole band")
        return cells
    with progress_bar(f"reading {export.name}") as progress:
        rows = {row.site: row for row in read_cells(export, lambda row: row.site in sites, progress)}
    return [
        msgspec.structs.replace(cell, lat=round(row.lat, 7), lon=round(row.lon, 7))
        if (identity := cell.identity()) and (row := rows.get(site_of(identity)))
        else cell
        for cell in cells
    ]


def list_to_fill_in(cells: list[Cell]) -> str:
    """A station list of the carrier with most cells, since a list serves one. Places are blank unless known."""
    best = Counter((cell.carrier_hz, cell.offset_hz) for cell in cells).most_common(1)[0][0]
    rows = [
        [station_name(cell.code, cell.identity()), cell.lat, cell.lon, cell.code, cell.signal, cell.carrier_hz]
        for cell in by_code(cell for cell in cells if (cell.carrier_hz, cell.offset_hz) == best).values()
    ]
    return format_table(["id", "lat", "lon", "code", "signal", "carrier_hz"], rows[: limits.MAX_STATIONS_IN_USE])
