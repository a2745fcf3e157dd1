"""The table of cells, for a receiver that is only listening."""

from collections.abc import Sequence

from receiver.air.cell import by_code
from receiver.air.sites import sites_by_steps
from receiver.observables.epoch import Observable
from receiver.output.messages import HeardCell
from receiver.stages.timer import Target
from receiver.timing.arrival import wrap


def heard_cells(target: Target, arrivals: Sequence[Observable]) -> list[HeardCell]:
    """In the search's order, which keeps the rows still."""
    signal, searched = target.signal, by_code(target.searched)
    timed = {int(arrival.station_id): arrival for arrival in arrivals}
    codes = list(dict.fromkeys([*searched, *sorted(timed)]))
    toas_s = {code: timed[code].toa_s for code in codes if code in timed}
    sites = sites_by_steps(toas_s, signal.sector_step_s, signal.period_s) if signal.sector_step_s else {}
    first_s, rows = next(iter(toas_s.values()), 0.0), []
    for code in codes:
        cell, snr_db = searched.get(code), timed[code].snr_db if code in timed else None
        toa_us = round(wrap(toas_s[code] - first_s, signal.period_s) * 1e6, 3) if code in toas_s else None
        identity, site, ec_io_db = (cell.identity(), cell.site, cell.ec_io_db) if cell else (None, None, None)
        timing, levels = (snr_db and round(snr_db, 1), toa_us), cell.measurements() if cell else (None, None, None)
        rows.append(HeardCell(code, identity, sites.get(code, site), ec_io_db, *timing, *levels))
    return rows
