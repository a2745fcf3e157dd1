"""Adding cells to a scene: nominate, appraise, subtract, and look again."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache

import numpy as np

from receiver.air.lte.appraisal import DopplerBand, appraise, appraise_known
from receiver.air.lte.broadcast import read_mib
from receiver.air.lte.downlink import measure_downlink
from receiver.air.lte.frame import FRAME_S, PCI_COUNT, SMALLEST_FFT
from receiver.air.lte.nomination import FrameSearch, Nominee, nominate_near
from receiver.air.lte.reference import ALWAYS_ON
from receiver.air.lte.scene import KnownCell, Scene, Sighted
from receiver.air.lte.sync import RATE_HZ, find_by_sync
from receiver.support.progress import Progress, no_progress
from receiver.timing.arrival import wrap
from receiver.timing.snapshots import MAX_DOPPLER_HZ

_FALSE_CELL = 1e-3 / PCI_COUNT  # for each PCI
_WORTH_APPRAISING = 0.55  # of a nominee's score; the whole band and the elements' own noise may add the rest
_PATIENCE = 12  # nominees that fail in a row, after which the weaker ones are not tried
_SYNC_PEAKS, _SYNC_SIGMAS = 30, 3.6
_SAME_TIMING_S = 4e-6
MOST_CELLS = 64


class Finder:
    def __init__(
        self, scene: Scene, anchor: KnownCell, centre_hz: float | None, wanted: Callable[[int], bool] = lambda pci: True
    ) -> None:
        """From the anchor, a strong cell of the scene, the others take their first guess at Doppler and downlink."""
        self._scene, self._baseband, self._wanted = scene, scene.baseband, wanted
        self._like = replace(
            anchor.sighted, ports=2, rank=0, downlink=anchor.sighted.downlink if scene.baseband.form.tdd else ALWAYS_ON
        )
        self.band = DopplerBand.of(anchor, centre_hz)

    def guessed(self, pci: int, start_s: float) -> Sighted:
        return replace(self._like, pci=pci, start_s=start_s % FRAME_S)

    def by_sync(self) -> int:
        """Each of these returns how many cells it added."""
        baseband = self._baseband
        count = round(min(baseband.length_s, 4 * FRAME_S) * RATE_HZ)
        samples = baseband.narrowed(SMALLEST_FFT, count, np.arange(-round(0.3 * count), round(0.3 * count)))
        hits = find_by_sync(samples, np.zeros(1), 0.0, (False,), _SYNC_PEAKS)
        wide = self.band.around(-MAX_DOPPLER_HZ / 2).around(MAX_DOPPLER_HZ / 2)
        return self._admit(
            [(hit.sigmas / _SYNC_SIGMAS, hit.pci, baseband.start_s + hit.start_s) for hit in hits], 1.0, wide
        )

    def near(self, most_timings: int = MOST_CELLS) -> int:
        timings: list[float] = []
        for cell in self._scene.strongest_first():
            if all(abs(wrap(cell.sighted.start_s - other, FRAME_S)) > _SAME_TIMING_S for other in timings):
                timings.append(cell.sighted.start_s)
        found = (
            nominate_near(self._baseband, self.guessed(0, start_s), self.band) for start_s in timings[:most_timings]
        )
        return self._admit([nominee for some in found for nominee in some])

    def anywhere(self, pcis: Iterable[int], widest: int = 1, progress: Progress = no_progress) -> int:
        if not (wanted := [pci for pci in pcis if pci not in self._scene.cells]):
            return 0
        return self._admit(FrameSearch(self._baseband, self._like, self.band, widest).nominate(wanted, progress))

    def collisions(self, pcis: Iterable[int]) -> int:
        """Second cells with the PCIs of these, on timings of their own."""
        if not (wanted := [pci for pci in pcis if pci + PCI_COUNT not in self._scene.cells]):
            return 0
        return self._admit(FrameSearch(self._baseband, self._like, self.band).nominate(wanted), 1.0, rank=1)

    def _admit(
        self, nominees: list[Nominee], least: float = _WORTH_APPRAISING, band: DopplerBand | None = None, rank: int = 0
    ) -> int:
        """Strongest first, so that each is judged with the cells that could mimic it already gone."""
        scene, added, failures = self._scene, 0, 0
        whole = cache(lambda: FrameSearch(self._baseband, self._like, band or self.band))

        def elsewhere(pci: int) -> list[float]:
            return [start_s for score, _, start_s in whole().nominate([pci]) if score > 1]

        for score, pci, start_s in sorted(nominees, reverse=True):
            if score < least or len(scene.cells) >= MOST_CELLS or (failures >= _PATIENCE and score < 1):
                break
            guess = replace(self.guessed(pci, start_s), rank=rank)
            if guess.code in scene.cells or self._is_known(guess) or not self._wanted(pci):
                continue
            sighted = appraise(self._baseband, guess, band or self.band, _FALSE_CELL, elsewhere)
            failures = 0 if sighted else failures + 1
            if sighted and not self._is_known(sighted):
                if not self._baseband.form.tdd:
                    sighted = replace(sighted, downlink=measure_downlink(self._baseband, sighted) or sighted.downlink)
                read_mib(scene, scene.add(sighted))
                added += 1
        return added

    def _is_known(self, sighted: Sighted) -> bool:
        return any(sighted.is_same(cell.sighted) for cell in self._scene.cells.values())

    def settle(self) -> None:
        """Refits every cell now that the others are gone, and drops those that were only another's cross-talk."""
        scene = self._scene
        for cell in scene.strongest_first():
            scene.refit_cell(cell)
            if cell.mib is None and read_mib(scene, cell).mib is None and self.score(cell) < 1:
                scene.remove(cell.code)

    def score(self, cell: KnownCell) -> float:
        return appraise_known(cell, self.band, _FALSE_CELL)
