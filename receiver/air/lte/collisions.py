"""Which of two cells with one PCI is the one that goes by it."""

from collections.abc import Collection

from receiver.air.correlator import Guess
from receiver.air.lte.frame import FRAME_S, PCI_COUNT
from receiver.air.lte.scene import SAME_CELL_S, KnownCell, Scene
from receiver.timing.arrival import wrap


def rank_by_timing(scene: Scene, listed: Collection[int], new: Collection[int], expected_lag_s: Guess) -> None:
    """For each new PCI among the listed: the cell that most others expect at its timing, or else the stronger.

    Each choice then counts in the next, so that all are made alike.
    """
    doubtful = [pci for pci in new if pci + PCI_COUNT in scene.cells]
    sure = [scene.cells[pci] for pci in listed if pci not in doubtful]

    def merit(cell: KnownCell) -> tuple[int, float]:
        lags_s = ((cell.sighted.start_s - other.sighted.start_s, expected_lag_s(other.pci, cell.pci)) for other in sure)
        misses_s = [wrap(lag_s - expected_s, FRAME_S) for lag_s, expected_s in lags_s if expected_s is not None]
        return sum(abs(miss_s) < SAME_CELL_S / 2 for miss_s in misses_s), cell.level

    for pci in sorted(doubtful, key=lambda pci: -scene.cells[pci].level):
        if max(scene.cells[pci], scene.cells[pci + PCI_COUNT], key=merit).sighted.rank:
            scene.swap_ranks(pci)
        sure.append(scene.cells[pci])
