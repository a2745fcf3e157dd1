"""The LTE correlator: lock to one cell, then follow every cell heard, each with the others subtracted."""

import logging
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from itertools import cycle, islice

from receiver.air.clock import carrier_error_hz
from receiver.air.correlator import SHORTEST_S, Band, Guess, lock_is_lost
from receiver.air.lte.broadcast import read_mib, subtract_pbch
from receiver.air.lte.collisions import Ranking
from receiver.air.lte.continuity import FrameMark, doubtful_span_s, find_jump, goes_on, report_loss
from receiver.air.lte.doppler import carrier_of
from receiver.air.lte.finder import MOST_CELLS, Finder
from receiver.air.lte.frame import PCI_COUNT
from receiver.air.lte.lock import find_lock
from receiver.air.lte.reference import References
from receiver.air.lte.refinement import Lock
from receiver.air.lte.scene import Dopplers, Scene, Sighted
from receiver.air.lte.snapshots import Subframes, snapshots_of, subframes_of
from receiver.iq.framing import Chunk
from receiver.message import Message, Option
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
# Cross-talk adds up from frame to frame only at one Doppler shift, so a weak cell that fades is not worth subtracting.
_LEAST_SHARE = 0.003  # costs the cells of the real recordings about 0.2 dB
_TWICE_SHARE = 1.0  # when two cells have this, each spoils the other's first estimate, and all are estimated again
# Beyond a frame's first chunk, a cell's sync signals and PBCH are subtracted if they have this share of all the power.
_LEAST_BROADCAST, _BROADCAST_ELEMENTS = 0.04, 490
_MOST_HELD_BYTES = 32 * 2**20  # of a frame's samples, in case its snapshots are wanted with nothing cancelled
_WORTH_KEEPING_S = 0.02  # of a frame before a break, rather than what comes after it


class LteCorrelator:
    chunk_s = 0.1
    tuning = TUNING

    def __init__(self, codes: Sequence[int], band: Band) -> None:
        self._codes, self._band = tuple(codes), band
        self._lock: Lock | None = None
        self._heard: dict[int, Sighted] = {}  # strongest first
        self._seconds: dict[int, Sighted] = {}  # second cells with a listed PCI, which are only subtracted
        self._ranking = Ranking()
        self._expected: dict[int, Sighted] = {}  # listed, and too weak for a search
        self._marks: dict[int, FrameMark] = {}
        self._searched: dict[int | str, int] = {}  # the index at which each code, or kind of thing, was last sought
        self._last: list[Snapshots] = []
        self._after_break: Lock | None = None
        self._failures, self._warned = 0, False
        self._plain_wanted: bool | None = None  # the first frame shows
        self._loud: dict[int, Dopplers] = {}  # the cells that are subtracted in this frame, strongest first
        self._seeking, self._swept = False, cycle(range(PCI_COUNT))
        self._start_frame()

    def _start_frame(self) -> None:
        self._parts: dict[int, list[Subframes]] = {}
        self._plain: dict[int, list[Callable[[], Subframes] | Subframes]] = {}
        self._held_bytes = 0
        self._prepared = self._new_lock = False
        self._kept_s = self._lost_s = 0.0
        self._counted: set[int] = set()  # the cells whose frame numbers were known before this frame

    def _due(self, what: int | str, index: int, every_s: float) -> bool:
        return index >= self._searched.get(what, -math.inf) + every_s * self._band.sample_rate_hz

    def seek(self, codes: Sequence[int]) -> None:
        self._codes, self._seeking = tuple(codes), True

    def feed(self, chunk: Chunk, guess: Guess) -> None:
        if len(chunk.samples) < SHORTEST_S * self._band.sample_rate_hz or (self._after_break and self._kept_s):
            return
        if (self._lock is None or self._after_break) and not self._acquire(chunk):
            return
        scene = self._later_scene(chunk) if self._prepared else self._first_scene(chunk)
        if not self._prepared:
            self._search(scene, chunk.index, guess)
            self._loud = {cell.code: cell.dopplers_hz for cell in scene.strongest_first() if cell.channel}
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
            self._heard, self._expected, self._seconds = {lock.cell.pci: lock.cell}, {}, {}
            self._counted = set()
            if lock.clock.inverted and not self._warned:
                log.warning(
                    Message(
                        "the spectrum is inverted (I and Q swapped); corrected here, as ",
                        Option("--conjugate"),
                        " would",
                    )
                )
                self._warned = True
        return lock is not None

    def _first_scene(self, chunk: Chunk) -> Scene:
        assert self._lock is not None
        scene = Scene(chunk, self._lock.clock, self._lock.form, _LEAST_SHARE)
        for sighted in (self._heard | self._seconds).values():
            cell = scene.add(sighted)
            if (mark := self._marks.get(cell.code)) and not self._new_lock:
                subtract_pbch(cell, mark.predicted(cell))
                self._counted.add(cell.code)
        return scene

    def _later_scene(self, chunk: Chunk) -> Scene:
        """What the frame's first chunk showed to be too weak to subtract is not measured again."""
        assert self._lock is not None
        scene, cells = Scene(chunk, self._lock.clock, self._lock.form), self._heard | self._expected
        elements = scene.baseband.grid.size * self._lock.form.frame_symbols
        for code, dopplers_hz in self._loud.items():
            scene.refit_cell(cell := scene.place((cells | self._seconds)[code], dopplers_hz))
            cell.mib = mark.predicted(cell) if (mark := self._marks.get(code)) else None
            if cell.power * _BROADCAST_ELEMENTS / elements > _LEAST_BROADCAST * min(cell.sighted.ports, 2):
                cell.subtract_sync()
                if cell.mib:
                    subtract_pbch(cell, cell.mib)
        for pci in (pci for pci in cells if pci not in self._loud):
            scene.place(cells[pci])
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
        self._resolve_collisions(scene, finder, guess, strangers_due)
        for cell in [cell for cell in scene.strongest_first() if cell.pci not in self._codes][_MOST_STRANGERS:]:
            scene.remove(cell.code)
        self._heard = {cell.pci: cell.sighted for cell in scene.strongest_first() if not cell.sighted.rank}
        self._seconds = {code: cell.recentred() for code, cell in scene.cells.items() if cell.sighted.rank}
        self._note_marks(scene)
        # A cell too weak for the search may still be timed, where the station list says it must be.
        self._expected = {}
        if serving := next((sighted for sighted in self._heard.values() if sighted.pci in self._codes), None):
            for code in (code for code in self._codes if code not in scene.cells):
                if (later_s := guess(serving.pci, code)) is not None and len(scene.cells) < MOST_CELLS:
                    self._expected[code] = scene.add(finder.guessed(code, serving.start_s + later_s)).sighted

    def _resolve_collisions(self, scene: Scene, finder: Finder, guess: Guess, all_due: bool) -> None:
        for cell in [cell for cell in scene.cells.values() if cell.sighted.rank and finder.score(cell) < 1]:
            scene.remove(cell.code)
        listed = [pci for pci in self._codes if pci in scene.cells]
        finder.collisions(pci for pci in listed if all_due or pci not in self._heard)
        self._ranking.rank(scene, self._codes, guess, scene.baseband.index / self._band.sample_rate_hz, self._new_lock)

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
        anchor = next(
            (cell for cell in scene.strongest_first() if cell.mib and cell.channel and not cell.sighted.rank), None
        )
        span_s = anchor and anchor.mib and doubtful_span_s(anchor, anchor.mib)
        if not anchor or not span_s or not self._due("jump", chunk.index, _SEARCH_EVERY_S):
            return None
        if any(goes_on(cell) for code, cell in scene.cells.items() if code in self._counted and cell.channel):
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
                self._keep(self._later_scene(Chunk(chunk.samples[:before], chunk.index)))
            self._marks = {}
        else:
            self._parts, self._plain, self._marks = {}, {}, {}
            self._kept_s, self._prepared, self._lock = 0.0, False, None
            self.feed(Chunk(chunk.samples[beyond:], chunk.index + beyond), guess)

    def _keep(self, scene: Scene) -> None:
        cells = scene.strongest_first()
        for cell in cells if sum(cell.share > _TWICE_SHARE for cell in cells) > 1 else ():
            if cell.channel:
                scene.refit_cell(cell)
        self._grid, self._kept_s = scene.baseband.grid, self._kept_s + scene.baseband.length_s
        parts = [
            (cell, part) for cell in scene.cells.values() if not cell.sighted.rank and (part := subframes_of(cell))
        ]
        scene.baseband.samples, self._held_bytes = scene.original, self._held_bytes + scene.original.nbytes
        for cell, part in parts:
            self._parts.setdefault(cell.pci, []).append(part)
            plain = partial(_as_received, replace(part, values=part.values[:0].copy()), cell.references)
            # A long wide frame is too large to hold. It is read twice, unless nobody asks for that.
            held = plain if self._held_bytes <= _MOST_HELD_BYTES else part if self._plain_wanted is False else plain()
            self._plain.setdefault(cell.pci, []).append(held)

    def finish(self, centre_index: float) -> Correlation | None:
        parts, held, new_lock, lock, lost_s = self._parts, self._plain, self._new_lock, self._lock, self._lost_s
        self._start_frame()
        if not parts or lock is None:
            self._lock, self._lost_s = None, lost_s
            return None
        cells, grid = self._heard | self._expected, self._grid

        def snapshots(parts: dict[int, list[Subframes]]) -> list[Snapshots]:
            return [snapshots_of(own, cells[pci], grid, lock.clock, centre_index) for pci, own in parts.items()]

        def plain() -> list[Snapshots]:
            self._plain_wanted = True
            return snapshots({pci: [part() if callable(part) else part for part in own] for pci, own in held.items()})

        self._last, self._plain_wanted = snapshots(parts), bool(self._plain_wanted)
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
        return Correlation(self._last, plain, new_lock, drifts_ppb, lost_s, lock.clock.error)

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
            self._ranking.note(sighted, centre_index / self._band.sample_rate_hz)


def _as_received(part: Subframes, references: References) -> Subframes:
    return part.of(references.read())
