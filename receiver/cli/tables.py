"""What `scan`, `calibrate` and `info` print."""

import logging
from itertools import groupby
from pathlib import Path

from receiver.air import air_interface
from receiver.air.cell import Cell
from receiver.iq.block import Fact
from receiver.network.stations import Network
from receiver.output import terminal
from receiver.support.constants import SPEED_OF_LIGHT_M_S
from receiver.support.units import format_hz

log = logging.getLogger("eotd")


def print_cells(cells: list[Cell], deep: bool, json: bool, out: Path | None) -> None:
    carriers = [list(own) for _, own in groupby(cells, lambda cell: (cell.carrier_hz, cell.offset_hz))]
    for own in carriers:
        if json:
            terminal.emit("\n".join(map(terminal.json_line, own)))
            continue
        first, rows = own[0], [cell.columns() for cell in own]
        if len(carriers) > 1 or first.offset_hz:
            place = f"{format_hz(first.carrier_hz)}, " if first.carrier_hz else ""
            terminal.emit(
                f"{first.signal} at {place}--offset {format_hz(first.offset_hz)}".replace(", --offset 0 Hz", "")
            )
        header = [name for name in rows[0] if any(row[name] for row in rows)]
        terminal.emit(terminal.table(header, [[row[name] for name in header] for row in rows]))
        signal, error_ppm = air_interface(first.signal), first.clock_error_ppm
        more = "" if deep or signal.search_is_whole else "; --deep finds weaker ones"
        log.info("%d %s cell(s); the sample clock is %+.1f ppm from theirs%s", len(own), signal.name, error_ppm, more)
    if out and cells:
        log.info("wrote %s%s: fill in lat and lon", out, ", of the carrier with most cells" * (len(carriers) > 1))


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
