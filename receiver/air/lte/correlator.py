"""The LTE correlator: lock to one cell, then follow every cell heard, each with the others subtracted."""

import logging
import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import cycle, islice

from receiver.air.clock import carrier_error_hz
from receiver.air.correlator import SHORTEST_S, Band, Guess, lock_is_lost
from receiver.air.lte.broadcast import read_mib, subtract_pbch
from receiver.air.lte.continuity import FrameMark, doubtful_span_s, find_jump, report_loss
from receiver.air.lte.finder import MOST_CELLS, Finder
from receiver.air.lte.frame import PCI_COUNT
from receiver.air.lte.lock import Lock, find_lock
from receiver.air.lte.scene import Scene, Sighted
from receiver.air.lte.snapshots import Subframes, carrier_of, snapshots_of, subframes_of
from receiver.iq.framing import Chunk
from receiver.timing.path_model import Fit
from receiver.timing.snapshots import Correlation, FitTuning, Snapshots

log = logging.getLogger("eotd")

TUNING = FitTuning(group_s=0.1, model_error_db=-30.0, weakest_first_path_db=-25.0, sigma_floor_s=1e-9, own_filters=True)
_SEARCH_EVERY_S = 0.9
_SEARCHES_AT_ONCE = 3  # listed cells, after the first lock
_SEARCH_WIDTH = 4  # times 1.92 MHz
_STRANGERS_EVERY_S = 5.0
_NEW_CELLS_EVERY_S = 1.9  # when strangers are wanted for themselves
# A weak cell on a timing of its own shows only to a search for its code. While cells are few, each code has its turn.
_ENOUGH_CELLS, _SWEPT_AT_ONCE = 6, 42
_MOST_STRANGERS, _SPARE_STRANGERS = 8, 3  # the strongest are kept; weaker ones are no worse than the traffic
_RECENTRE_S = 0.7e-6
_QUICK_RETRIES = 2  # a search for the lock is slower than real time, so later ones wait
_WORTH_KEEPING_S = 0.02  # of a frame before a break, rather than what comes after it


class LteCorrelator:
    chunk_s = 0.1
    tuning = TUNING

    def __init__(self, codes: Sequence[int], band: Band) -> None:
        self._codes, self._band = tuple(codes), band
        self._lock: Lock | None = None
        self._heard: dict[int, Sighted] = {}  # strongest first
        self._expected: dict[int, Sighted] = {}  # listed, and too weak for a search
        self._marks: dict[int, FrameMark] = {}
        self._searched: dict[
            int | str, int
        ] = {}  # the index at which each code, or each kind of thing, was last sought
        self._last: list[Snapshots] = []
        self._after_break: Lock | None = None
        self._failures, self._warned = 0, False
        self._seeking, self._swept = False, cycle(range(PCI_COUNT))
        self._start_frame()

    def _start_frame(self) -> None:
        self._parts: dict[int, list[Subframes]] = {}
        self._prepared = self._new_lock = False
        self._kept_s = self._lost_s = 0.0

    def _due(self, what: int | str, index: int, every_s: float) -> bool:
        return index >= self._searched.get(what, -math.inf) + every_s * self._band.sample_rate_hz

    def seek(self, codes: Sequence[int]) -> None:
        self._codes, self._seeking = tuple(codes), True

    def feed(self, chunk: Chunk, guess: Guess) -> None:
        if len(chunk.samples) < SHORTEST_S * self._band.sample_rate_hz or (self._after_break and self._kept_s):
            return
        if self._lock is None and not self._acquire(chunk):
            return
        scene = self._scene(chunk)
        if not self._prepared:
            self._search(scene, chunk.index, guess)
            self._prepared = True
        if broken := self._find_break(chunk, scene):
            self._cut(chunk, guess, *broken)
        else:
            self._keep(scene)

    def _acquire(self, chunk: Chunk) -> bool:
        lock, self._after_break = self._after_break, None
        if lock is None:
            if self._failures > _QUICK_RETRIES and not self._due("lock", chunk.index, _SEARCH_EVERY_S):
                return False
            lock, self._searched = find_lock(chunk, self._band), {"lock": chunk.index}
            self._failures = 0 if lock else self._failures + 1
        if lock:
            self._lock, self._new_lock, self._searched = lock, True, {}
            self._heard, self._expected = {lock.cell.pci: lock.cell}, {}
            if lock.clock.inverted and not self._warned:
                log.warning("the spectrum is inverted (I and Q swapped); corrected here, as --conjugate would")
                self._warned = True
        return lock is not None

    def _scene(self, chunk: Chunk) -> Scene:
        assert self._lock is not None
        scene = Scene(chunk, self._lock.clock, self._lock.form)
        for sighted in [*self._heard.values(), *(self._expected.values() if self._prepared else ())]:
            cell = scene.add(sighted)
            if (mark := self._marks.get(cell.pci)) and (self._prepared or not self._new_lock):
                subtract_pbch(cell, mark.predicted(cell))
        return scene

    def _search(self, scene: Scene, index: int, guess: Guess) -> None:
        """At the start of a frame. The cells followed then stay the same to its end."""
        strangers_due = self._due("strangers", index, _NEW_CELLS_EVERY_S if self._seeking else _STRANGERS_EVERY_S)
        for cell in list(scene.cells.values()) if strangers_due else ():
            if cell.mib is None:
                read_mib(scene, cell)

        def wanted(pci: int) -> bool:
            return pci in self._codes or len(scene.cells.keys() - self._codes) < _MOST_STRANGERS + _SPARE_STRANGERS

        finder = Finder(scene, scene.strongest_first()[0], self._band.centre_hz, wanted)
        if strangers_due:
            self._searched["strangers"] = index
            finder.by_sync()
            finder.near(2)
            if self._seeking and len(scene.cells) < _ENOUGH_CELLS:
                finder.anywhere(islice(self._swept, _SWEPT_AT_ONCE))
        missing = [code for code in self._codes if code not in scene.cells and self._due(code, index, _SEARCH_EVERY_S)]
        missing.sort(key=lambda code: self._searched.get(code, -1))
        missing = missing if self._new_lock else missing[:_SEARCHES_AT_ONCE]
        self._searched |= dict.fromkeys(missing, index)
        if finder.anywhere(missing, _SEARCH_WIDTH) and self._new_lock:
            finder.settle()
            finder.anywhere(missing, _SEARCH_WIDTH)
        for cell in [cell for cell in scene.strongest_first() if cell.pci not in self._codes][_MOST_STRANGERS:]:
            scene.remove(cell.pci)
        self._heard = {cell.pci: cell.sighted for cell in scene.strongest_first()}
        self._note_marks(scene)
        # A cell too weak for the search may still be timed, where the station list says it must be.
        self._expected = {}
        if serving := next((sighted for sighted in self._heard.values() if sighted.pci in self._codes), None):
            for code in (code for code in self._codes if code not in scene.cells):
                if (later_s := guess(serving.pci, code)) is not None and len(scene.cells) < MOST_CELLS:
                    self._expected[code] = scene.add(finder.guessed(code, serving.start_s + later_s)).sighted

    def _note_marks(self, scene: Scene) -> None:
        marks = {pci: mark for pci, cell in scene.cells.items() if (mark := FrameMark.of(cell))}
        known = next((pci for pci in self._heard if pci in marks and pci in self._marks), None)
        if self._new_lock and known is not None:
            self._note_loss(known, self._marks[known].lost_s(marks[known], scene.baseband.clock.true_rate_hz))
        self._marks = marks

    def _note_loss(self, pci: int, lost_s: float) -> None:
        if lost_s:
            report_loss(pci, lost_s)
            self._lost_s += lost_s

    def _find_break(self, chunk: Chunk, scene: Scene) -> tuple[Lock, int, int] | None:
        """The lock after it, and the samples in the chunk before it and up to a point surely beyond it."""
        anchor = next((cell for cell in scene.strongest_first() if cell.mib), None)
        span_s = anchor and anchor.mib and doubtful_span_s(anchor, anchor.mib)
        if not anchor or not span_s or not self._due("jump", chunk.index, _SEARCH_EVERY_S):
            return None
        jump = find_jump(chunk, self._band, anchor, span_s[1])
        if jump is None or not jump[1]:
            self._searched["jump"] = chunk.index  # the cell has only faded
            return None
        self._note_loss(anchor.pci, jump[1])
        before, beyond = (round(time_s * self._band.sample_rate_hz) for time_s in span_s)
        return jump[0], before, beyond

    def _cut(self, chunk: Chunk, guess: Guess, lock: Lock, before: int, beyond: int) -> None:
        """A frame is timed on one side of a break alone."""
        before_s, self._after_break = before / self._band.sample_rate_hz, lock
        if self._kept_s + before_s >= _WORTH_KEEPING_S:
            if before_s >= SHORTEST_S:
                self._keep(self._scene(Chunk(chunk.samples[:before], chunk.index)))
            self._marks = {}
        else:
            self._parts, self._kept_s, self._prepared, self._lock, self._marks = {}, 0.0, False, None, {}
            self.feed(Chunk(chunk.samples[beyond:], chunk.index + beyond), guess)

    def _keep(self, scene: Scene) -> None:
        if len(scene.cells) > 1:
            scene.refit()
        self._grid, self._kept_s = scene.baseband.grid, self._kept_s + scene.baseband.length_s
        for pci, cell in scene.cells.items():
            if part := subframes_of(cell, scene.original):
                self._parts.setdefault(pci, []).append(part)

    def finish(self, centre_index: float) -> Correlation | None:
        parts, new_lock, lock, lost_s = self._parts, self._new_lock, self._lock, self._lost_s
        self._start_frame()
        if not parts or lock is None:
            self._lock, self._lost_s = None, lost_s
            return None
        cells, grid = self._heard | self._expected, self._grid

        def snapshots(plain: bool) -> list[Snapshots]:
            return [snapshots_of(own, cells[pci], grid, lock.clock, centre_index, plain) for pci, own in parts.items()]

        self._last = snapshots(plain=False)
        self._lock = replace(
            lock, clock=lock.clock.corrected(centre_index, carrier_step_hz=carrier_error_hz(self._last))
        )
        drifts_ppb = {}
        if centre_hz := self._band.centre_hz and self._band.centre_hz + self._band.offset_hz:
            # One oscillator drives a cell's carrier and its frames, so a low carrier means frames that come ever later.
            carriers = {item.codes[0]: carrier_of(item) for item in self._last}
            drifts_ppb = {
                pci: (-hz / centre_hz * 1e9, sigma / centre_hz * 1e9) for pci, (hz, sigma) in carriers.items()
            }
        return Correlation(self._last, lambda: snapshots(plain=True), new_lock, drifts_ppb, lost_s, lock.clock.error)

    def with_strangers(self, correlation: Correlation, fits: list[Fit]) -> Correlation | None:
        return None  # they were found and subtracted before the fit

    def unlock(self) -> None:
        self._lock, self._failures = None, 0

    def follow(self, centre_index: float, drift: float, heard: Collection[int]) -> None:
        if self._lock is None or self._after_break or lock_is_lost(list(self._heard), heard):
            self._lock = None
            return
        self._lock = replace(self._lock, clock=self._lock.clock.corrected(centre_index, drift))
        cells, self._heard = self._heard | self._expected, {}
        for item in (item for item in self._last if item.codes[0] in heard):
            sighted, late_s = cells[item.codes[0]], item.thinned(100).strongest_delay_s(0)
            self._heard[sighted.pci] = replace(sighted, start_s=sighted.start_s + late_s * (abs(late_s) > _RECENTRE_S))
