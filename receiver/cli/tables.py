"""What `scan`, `calibrate` and `info` print."""

import logging
from pathlib import Path

from receiver.air import air_interface
from receiver.air.cell import Cell
from receiver.iq.block import Fact
from receiver.network.stations import Network
from receiver.output import terminal
from receiver.support.constants import SPEED_OF_LIGHT_M_S

log = logging.getLogger("eotd")


def print_cells(cells: list[Cell], deep: bool, json: bool) -> None:
    if json or not cells:
        for cell in cells:
            terminal.emit(terminal.json_line(cell))
        return
    rows = [cell.columns() for cell in cells]
    header = [name for name in rows[0] if any(row[name] for row in rows)]
    terminal.emit(terminal.table(header, [[row[name] for name in header] for row in rows]))
    signal, error_ppm = air_interface(cells[0].signal), cells[0].clock_error_ppm
    more = "" if deep or signal.search_is_whole else "; --deep finds weaker ones"
    log.info("%d %s cell(s); the sample clock is %+.1f ppm from theirs%s", len(cells), signal.name, error_ppm, more)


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
