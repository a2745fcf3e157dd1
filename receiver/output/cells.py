"""The table of cells, for a receiver that is only listening."""

from collections.abc import Sequence

from receiver.air.interface import AirInterface
from receiver.air.sites import sites_by_steps
from receiver.observables.epoch import FoundCell, Observable
from receiver.output.messages import HeardCell
from receiver.timing.arrival import wrap


def heard_cells(signal: AirInterface, found: Sequence[FoundCell], arrivals: Sequence[Observable]) -> list[HeardCell]:
    """In the search's order, which keeps the rows still."""
    searched = {cell.code: cell for cell in found}
    timed = {code: arrival for arrival in arrivals if (code := arrival.signal_id.code) is not None}
    codes = list(dict.fromkeys([*searched, *sorted(timed)]))
    toas_s = {code: timed[code].toa_s for code in codes if code in timed}
    sites = sites_by_steps(toas_s, signal.sector_step_s, signal.period_s) if signal.sector_step_s else {}
    first_s, rows = next(iter(toas_s.values()), 0.0), []
    for code in codes:
        cell, snr_db = searched.get(code, FoundCell(code)), timed[code].snr_db if code in timed else None
        toa_us = round(wrap(toas_s[code] - first_s, signal.period_s) * 1e6, 3) if code in toas_s else None
        timing, levels = (snr_db and round(snr_db, 1), toa_us), (cell.rsrp_dbfs, cell.rsrq_db, cell.sinr_db)
        rows.append(HeardCell(code, cell.identity, sites.get(code, cell.site), cell.ec_io_db, *timing, *levels))
    return rows
