"""Blind cell search."""

from receiver.air.cell import Cell
from receiver.air.correlator import SHORTEST_S, Band
from receiver.air.lte.broadcast import read_mib
from receiver.air.lte.continuity import doubtful_span_s, find_jump, report_loss
from receiver.air.lte.description import describe
from receiver.air.lte.finder import Finder
from receiver.air.lte.frame import PCI_COUNT
from receiver.air.lte.lock import find_lock
from receiver.air.lte.scene import Scene
from receiver.iq.framing import Chunk
from receiver.support.arrays import Samples
from receiver.support.progress import Progress

_LATER_ROUNDS = 2
_WITHOUT_MIB = 1.3  # the score that a cell needs when nothing else vouches for it; cross-talk has a long tail


def search(samples: Samples, band: Band, deep: bool, progress: Progress) -> list[Cell]:
    chunk = Chunk(samples, 0)
    if (lock := find_lock(chunk, band)) is None:
        return []
    scene = Scene(chunk, lock.clock, lock.form)
    anchor = read_mib(scene, scene.add(lock.cell))
    span_s = doubtful_span_s(anchor, anchor.mib) if anchor.mib else None
    jump = find_jump(chunk, band, anchor, span_s[1]) if span_s and span_s[0] > SHORTEST_S else None
    if span_s and jump and jump[1]:
        report_loss(anchor.pci, jump[1])
        return search(samples[: round(span_s[0] * band.sample_rate_hz)], band, deep, progress)
    finder = Finder(scene, anchor, band.centre_hz)
    finder.by_sync()
    finder.near(1)
    finder.by_sync()
    finder.collisions(cell.pci for cell in scene.strongest_first())
    finder.settle()
    if deep:
        # The search at every delay is the slow one, so it waits until the cells near known timings are gone.
        if finder.near():
            finder.settle()
        added = finder.anywhere(range(PCI_COUNT), 1, progress)
        for _ in range(_LATER_ROUNDS):
            if added:
                finder.settle()
            if not (added := finder.near()):
                break
        finder.collisions(cell.pci for cell in scene.strongest_first())
        finder.settle()
    for cell in scene.strongest_first():
        if cell.mib is None and finder.score(cell) < _WITHOUT_MIB:
            scene.remove(cell.code)
    return describe(scene, band)
