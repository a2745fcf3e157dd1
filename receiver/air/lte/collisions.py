"""PCI collisions: of two cells with one PCI, which is the listed station, by its timing against the other cells."""

from collections.abc import Collection, Mapping

from receiver.air.correlator import Guess
from receiver.air.lte.frame import FRAME_S, PCI_COUNT
from receiver.air.lte.scene import SAME_CELL_S, KnownCell, Scene, Sighted
from receiver.timing.arrival import wrap

_REMEMBERED_S = 60.0  # a cell that restarts, on a new timing, is off the air for about this long


class Ranking:
    def __init__(self) -> None:
        self._starts_s: dict[int, float] = {}  # of each cell's frames, when it was last followed
        self._followed_s: dict[int, float] = {}

    def note(self, cell: Sighted, time_s: float) -> None:
        self._starts_s[cell.pci], self._followed_s[cell.pci] = cell.start_s, time_s

    def rank(self, scene: Scene, listed: Collection[int], guess: Guess, time_s: float, new_clock: bool) -> None:
        """A listed PCI goes to the cell that the RTDs expect, else to the one that had it, else to the stronger.

        While the one that had it is remembered, no other takes it unless the RTDs say so.
        """
        starts_s = {pci: at_s for pci, at_s in self._starts_s.items() if time_s - self._followed_s[pci] < _REMEMBERED_S}
        shift_s = _common_shift_s(scene, starts_s) if new_clock else 0.0
        self._starts_s = {} if shift_s is None else {pci: at_s + shift_s for pci, at_s in starts_s.items()}
        same, expected = _fitting(scene, self._starts_s, 0.0), _expected(scene, listed, guess)
        for pci in listed:
            if not (cells := [scene.cells[code] for code in (pci, pci + PCI_COUNT) if code in scene.cells]):
                continue
            best = max(cells, key=lambda cell: (cell in expected, cell in same, cell.level))
            is_other = pci in self._starts_s and best not in same and best not in expected
            if is_other and len(cells) > 1:
                scene.remove(pci)
            elif best.sighted.rank != is_other:
                scene.swap_ranks(pci)


def _expected(scene: Scene, listed: Collection[int], guess: Guess) -> list[KnownCell]:
    """Those on the timings that the RTDs give, if the RTDs fit at all."""
    heard = [pci for pci in listed if pci in scene.cells or pci + PCI_COUNT in scene.cells]
    for first in heard:
        lags_s = {pci: lag_s for pci in heard if (lag_s := guess(first, pci)) is not None}
        if (shift_s := _common_shift_s(scene, lags_s)) is not None:
            return _fitting(scene, lags_s, shift_s)
    return []


def _fitting(scene: Scene, starts_s: Mapping[int, float], shift_s: float) -> list[KnownCell]:
    return [
        cell
        for cell in scene.cells.values()
        if cell.pci in starts_s
        and abs(wrap(cell.sighted.start_s - starts_s[cell.pci] - shift_s, FRAME_S)) < SAME_CELL_S / 2
    ]


def _common_shift_s(scene: Scene, starts_s: Mapping[int, float]) -> float | None:
    """What to add to those timings for most cells to fit, and at least two."""

    def support(shift_s: float) -> tuple[int, float]:
        cells = _fitting(scene, starts_s, shift_s)
        return len(cells), sum(cell.level for cell in cells)

    shifts_s = [cell.sighted.start_s - starts_s[cell.pci] for cell in scene.cells.values() if cell.pci in starts_s]
    best_s = max(shifts_s, key=support, default=0.0)
    return best_s if support(best_s)[0] > 1 else None
