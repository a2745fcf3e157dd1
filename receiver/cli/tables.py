"""What `scan`, `calibrate` and `info` print."""

import logging
from itertools import groupby
from pathlib import Path

import msgspec

from receiver.air import air_interface
from receiver.air.cell import Cell
from receiver.air.sites import count_sites
from receiver.iq.block import Fact
from receiver.message import Message, on_command_line
from receiver.network.stations import Network
from receiver.output import terminal
from receiver.support.constants import SPEED_OF_LIGHT_M_S
from receiver.support.tables import format_table
from receiver.support.units import format_hz

log = logging.getLogger("eotd")

_SITES_FOR_A_FIX = 3  # for two coordinates and the clock


def print_cells(cells: list[Cell], deep: bool, json: bool, out: Path | None, csv: bool = False) -> None:
    carriers = [list(own) for _, own in groupby(cells, lambda cell: (cell.carrier_hz, cell.offset_hz))]
    if csv and cells:
        rows = [msgspec.structs.asdict(cell) for cell in cells]
        header = list(dict.fromkeys(name for row in rows for name in row))
        terminal.emit(format_table(header, ([row.get(name) for name in header] for row in rows)).rstrip("\n"))
    for own in carriers:
        if json:
            terminal.emit("\n".join(map(terminal.json_line, own)))
        elif not csv:
            _print_carrier(own, len(carriers) > 1)
            _log_summary(own, deep)
    if out and cells:
        log.info("wrote %s%s: fill in lat and lon", out, ", of the carrier with most cells" * (len(carriers) > 1))


def _print_carrier(cells: list[Cell], among_others: bool) -> None:
    first, rows = cells[0], [cell.columns() for cell in cells]
    if among_others or first.offset_hz:
        place = f"{format_hz(first.carrier_hz)}, " if first.carrier_hz else ""
        terminal.emit(f"{first.signal} at {place}--offset {format_hz(first.offset_hz)}".replace(", --offset 0 Hz", ""))
    header = [name for name in rows[0] if any(row[name] for row in rows)]
    terminal.emit(terminal.table(header, [[row[name] for name in header] for row in rows]))


def _log_summary(cells: list[Cell], deep: bool) -> None:
    signal, error_ppm = air_interface(cells[0].signal), cells[0].clock_error_ppm
    more = "" if deep or signal.search_is_whole else on_command_line("; --deep finds weaker ones")
    log.info(Message(f"{len(cells)} {signal.name} cell(s); the sample clock is {error_ppm:+.1f} ppm from theirs", more))
    timed = count_sites(cell for cell in cells if cell.first_path_samples is not None)
    if timed == _SITES_FOR_A_FIX:
        verdict = "just enough for a position, with none to check it"
    else:
        verdict = "enough for a position" if timed > _SITES_FOR_A_FIX else f"a position takes {_SITES_FOR_A_FIX}"
    log.info("%d distinct site(s), %d of them strong enough to time: %s", count_sites(cells), timed, verdict)


def print_calibration(network: Network, out: Path) -> None:
    rows = [
        [
            s.id,
            f"{s.rtd_s * 1e6:.4f}",
            f"{s.rtd_sigma_s * SPEED_OF_LIGHT_M_S:.2f}",
            f"{s.rtd_drift_ppb:.2f}",
            f"{s.rtd_drift_sigma_ppb:.2f}",
        ]
        for s in network.stations
        if s.rtd_s is not None
    ]
    terminal.emit(terminal.table(["station", "RTD (us)", "sigma (m)", "drift (ppb)", "sigma (ppb)"], rows, 1))
    log.info("wrote %s", out)


def print_facts(facts: list[Fact], json: bool) -> None:
    if json:
        terminal.emit("\n".join(terminal.json_line(fact) for fact in facts))
    else:
        terminal.emit(
            terminal.table(["fact", "value", "from"], [[fact.name, fact.value, fact.origin] for fact in facts], 3)
        )
