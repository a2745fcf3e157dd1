"""Which cells share a mast. A position takes distinct sites, however many cells each has."""

from collections.abc import Iterable, Mapping

from receiver.air.cell import Cell
from receiver.timing.arrival import wrap

_SAME_SITE_S = 0.4e-6  # feeders of different lengths, and a first path that one sector lacks
_MOST_STEPS = 9  # T_cell, TS 25.433 clause 9.2.2.49


def sites_by_steps(toas_s: Mapping[int, float], step_s: float, period_s: float) -> dict[int, int]:
    """For each code, the lowest of those whose frames start a whole number of steps from its own."""

    def together(lag_s: float) -> bool:
        return abs(lag_s) < (_MOST_STEPS + 0.5) * step_s and abs(wrap(lag_s, step_s)) < _SAME_SITE_S

    return {
        code: min(other for other, other_s in toas_s.items() if together(wrap(other_s - toa_s, period_s)))
        for code, toa_s in toas_s.items()
    }


def count_sites(cells: Iterable[Cell]) -> int:
    """How many distinct sites the cells of one carrier are on."""
    return len({cell.code if cell.site is None else cell.site for cell in cells})
