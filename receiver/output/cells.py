"""The table of cells, for a receiver that is only listening."""

from receiver.output.messages import HeardCell
from receiver.stages.timer import Target
from receiver.timing.arrival import Arrival, wrap

_SAME_SITE_S = 0.4e-6  # feeders of different lengths, and a first path that one sector lacks
_MOST_STEPS = 9  # T_cell, TS 25.433 clause 9.2.2.49


def heard_cells(target: Target, arrivals: list[Arrival]) -> list[HeardCell]:
    """In the search's order, which keeps the rows still."""
    signal, searched = target.signal, {cell.code: cell for cell in target.searched}
    timed = {int(arrival.station_id): arrival for arrival in arrivals}
    codes = list(dict.fromkeys([*searched, *sorted(timed)]))
    toas_s = {code: timed[code].toa_s for code in codes if code in timed}
    first_s, rows = next(iter(toas_s.values()), 0.0), []
    for code in codes:
        cell, snr_db = searched.get(code), timed[code].snr_db if code in timed else None
        site = cell.site_code() if cell else None
        if signal.sector_step_s and code in toas_s:
            lags_s = {other: wrap(toa_s - toas_s[code], signal.period_s) for other, toa_s in toas_s.items()}
            site = min(other for other, lag_s in lags_s.items() if _is_whole_steps(lag_s, signal.sector_step_s))
        toa_us = round(wrap(toas_s[code] - first_s, signal.period_s) * 1e6, 3) if code in toas_s else None
        identity, ec_io_db = (cell.identity(), cell.ec_io_db) if cell else (None, None)
        rows.append(HeardCell(code, identity, site, ec_io_db, snr_db and round(snr_db, 1), toa_us))
    return rows


def _is_whole_steps(lag_s: float, step_s: float) -> bool:
    return abs(lag_s) < (_MOST_STEPS + 0.5) * step_s and abs(wrap(lag_s, step_s)) < _SAME_SITE_S
