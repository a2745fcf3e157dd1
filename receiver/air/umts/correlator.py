"""The W-CDMA correlator: acquire each cell once, then follow it in a narrow window."""

import logging
import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from receiver.air.clock import Clock, carrier_error_hz
from receiver.air.correlator import SHORTEST_S, Band, Guess, lock_is_lost
from receiver.air.umts.despread import BLOCKS, Despread, Despreader
from receiver.air.umts.lock import find_lock
from receiver.air.umts.spectrum import Sighting, Spectrum, cells_by_sch
from receiver.air.umts.symbols import UMTS
from receiver.iq.framing import Chunk
from receiver.message import Message, Option
from receiver.support.spectra import delay_powers, peak_position
from receiver.timing.arrival import wrap
from receiver.timing.detection import threshold_over_mean
from receiver.timing.path_model import Fit
from receiver.timing.snapshots import Correlation, FitTuning, Snapshots

log = logging.getLogger("eotd")

MAX_CELLS = 32  # cancellation's cost grows as the square
_SEARCH_DOPPLER_HZ = 250.0
_SEARCH_FALSE_ALARM = 1e-4  # a false window costs only time: arrivals have their own test
_SEARCH_EVERY_S = 0.9
_SEARCHES_AT_ONCE = 2  # after the first lock; each takes about 40 ms
_NEW_CELLS_EVERY_S, _SCH_PEAKS = 1.9, 12
_RECENTRE_S = 4e-6
_PROBE_EVERY_S, _PROBES_AT_ONCE = 10.0, 16  # for a second antenna
_MOST_WITH_PROBES = 36  # cells and probes, which each cost about 5 MB
_SECOND_FALSE_ALARM, _WEAKEST_SECOND = 1e-4, 0.02  # under this share of the first, it is the first one's leak
_QUICK_RETRIES = 2  # a search for the lock is slower than real time, so later ones wait


class UmtsCorrelator:
    chunk_s = 0.1
    tuning = FitTuning(
        group_s=0.1, model_error_db=-30.0, weakest_first_path_db=-25.0, sigma_floor_s=1e-9, own_filters=True
    )

    def __init__(self, codes: Sequence[int], band: Band) -> None:
        self.clock: Clock | None = None
        self._period_s, self._codes, self._band = UMTS.period_s, tuple(codes), band
        self._despreader = Despreader(band.sample_rate_hz)
        self._windows_s: dict[int, float] = {}
        self._heard: list[int] = []  # strongest first
        self._searched: dict[int, int] = {}  # the index at which each code was last sought
        self._diverse: set[int] = set()
        self._probed: dict[int, int] = {}  # the index at which each code's second antenna was last sought
        self._last: list[Snapshots] = []
        self._failed = (0, 0)  # searches for the lock in a row, and the index of the last
        self._warned = False
        self._new_cells_index: float = math.inf  # at which unlisted cells are next sought
        self._start_frame()

    def _start_frame(self) -> None:
        self._parts: list[Despread] = []
        self._rest = Chunk(np.empty(0, np.complex64), 0)
        self._prepared = self._new_lock = False

    def seek(self, codes: Sequence[int]) -> None:
        self._codes = tuple(codes)
        self._windows_s = {code: at_s for code, at_s in self._windows_s.items() if code in (*codes, *self._heard)}
        if math.isinf(self._new_cells_index):
            self._new_cells_index = 0

    def feed(self, chunk: Chunk, guess: Guess) -> None:
        self._last = []  # a long frame's are large
        if not self._prepared and len(chunk.samples) >= SHORTEST_S * self._band.sample_rate_hz:
            self._prepare(chunk, guess)
            self._prepared = self.clock is not None
        if self._prepared and self.clock and self._windows_s:
            spectra, self._rest = self._despreader.transform(chunk, self.clock, self._rest)
            if spectra:
                self._parts.append(self._despreader.despread(spectra))

    def _prepare(self, chunk: Chunk, guess: Guess) -> None:
        if self.clock is None:
            failures, last_index = self._failed
            if failures > _QUICK_RETRIES and chunk.index < last_index + _SEARCH_EVERY_S * self._band.sample_rate_hz:
                return
            lock = find_lock(chunk, self._band, self._codes)
            self._failed = (0 if lock else failures + 1, chunk.index)
            if lock is None:
                return
            self.clock, self._new_lock, self._windows_s, self._heard, self._searched = (lock[0], True, {}, [], {})
            if self.clock.inverted and not self._warned:
                log.warning(
                    Message(
                        "the spectrum is inverted (I and Q swapped); corrected here, as ",
                        Option("--conjugate"),
                        " would",
                    )
                )
                self._warned = True
        self._search(chunk, self.clock)
        # A cell too weak for the search may still be timed, where the station list says it must be.
        for code in self._codes if self._heard else ():
            later_s = None if code in self._heard else guess(self._heard[0], code)
            if later_s is not None and (code in self._windows_s or len(self._windows_s) < MAX_CELLS):
                self._move_window(code, self._windows_s[self._heard[0]] + later_s)
        if self._windows_s:
            due = chunk.index - _PROBE_EVERY_S * self._band.sample_rate_hz
            room = min(_PROBES_AT_ONCE, _MOST_WITH_PROBES - len(self._windows_s))
            tried = [code for code in self._heard if self._probed.get(code, due) <= due][:room]
            self._probed |= dict.fromkeys(tried, chunk.index)
            self._despreader.set_windows(self._windows_s, self._diverse, tried)
            self._despreader.forget_sync()

    def _search(self, chunk: Chunk, clock: Clock) -> None:
        due = chunk.index - _SEARCH_EVERY_S * clock.sample_rate_hz
        missing = [code for code in self._codes if code not in self._heard and self._searched.get(code, due) <= due]
        missing.sort(key=lambda code: self._searched.get(code, -1))
        new_due = chunk.index >= self._new_cells_index or (self._new_lock and math.isfinite(self._new_cells_index))
        if not missing and not new_due:
            return
        samples = chunk.samples.conj() if clock.inverted else chunk.samples
        spectrum = Spectrum(samples, clock.true_rate_hz, clock.carrier_hz / clock.sample_rate_hz)
        reach = round(_SEARCH_DOPPLER_HZ / spectrum.bin_hz)
        cells: list[Sighting | None] = []
        for code in missing if self._new_lock else missing[:_SEARCHES_AT_ONCE]:
            self._searched[code] = chunk.index
            find = partial(spectrum.find, code, range(-reach, reach + 1), (2, reach), _SEARCH_FALSE_ALARM)
            # A still receiver may sit in a null of one antenna. Most networks have no second, so it waits for evidence.
            cells.append(find() or (find(antenna=1) if self._new_lock or self._diverse else None))
        if new_due:
            self._new_cells_index = chunk.index + _NEW_CELLS_EVERY_S * clock.sample_rate_hz
            cells += cells_by_sch(spectrum, _SCH_PEAKS, _SEARCH_FALSE_ALARM / _SCH_PEAKS)
        for cell in sorted(filter(None, cells), key=lambda cell: -cell.score):
            if len(self._heard) < MAX_CELLS and cell.code not in self._heard:
                self._heard.append(cell.code)
                self._diverse |= {cell.code} if cell.antenna else set()
                self._move_window(cell.code, float(clock.time_s(chunk.index)) + cell.delay_s)
        silent = [code for code in self._windows_s if code not in self._heard]
        for code in silent[: max(len(self._windows_s) - MAX_CELLS, 0)]:
            del self._windows_s[code]

    def _move_window(self, code: int, delay_s: float) -> None:
        if code not in self._windows_s or abs(wrap(delay_s - self._windows_s[code], self._period_s)) > _RECENTRE_S:
            self._windows_s[code] = delay_s % self._period_s

    def finish(self, centre_index: float) -> Correlation | None:
        parts, new_lock, clock = self._parts, self._new_lock, self.clock
        self._start_frame()
        if not parts or clock is None:
            self.clock = clock if self._windows_s else None
            return None
        lines = np.concatenate([part.lines for part in parts], axis=2)
        parts = [replace(part, lines=lines[:0]) for part in parts]  # a long frame's are large, and now held once
        both = self._despreader.snapshots(parts, self._despreader.cancel(lines), clock, centre_index)
        self._diverse |= {item.codes[0] for item in both if item.codes[0] not in self._diverse and _has_second(item)}
        self._last = self._with_own_antennas(both)
        self.clock = clock.corrected(centre_index, carrier_step_hz=carrier_error_hz(self._last))
        return Correlation(
            self._last,
            lambda: self._with_own_antennas(self._despreader.snapshots(parts, lines, clock, centre_index)),
            new_lock,
            clock_error=clock.error,
        )

    def _with_own_antennas(self, cells: list[Snapshots]) -> list[Snapshots]:
        """A copy, so that the second antenna's values are freed."""
        return [
            item
            if item.antennas == 1 or item.codes[0] in self._diverse
            else replace(item, values=item.values[:, :1].copy())
            for item in cells
        ]

    def with_strangers(self, correlation: Correlation, fits: list[Fit]) -> Correlation | None:
        return None  # an unlisted cell is mostly traffic, which cannot be cancelled

    def unlock(self) -> None:
        self.clock, self._failed = None, (0, 0)

    def follow(self, centre_index: float, drift: float, heard: Collection[int]) -> None:
        lost = lock_is_lost(self._heard, heard)
        self.clock = self.clock.corrected(centre_index, drift) if self.clock and not lost else None
        strength = {}
        for item in (item for item in self._last if item.codes[0] in heard):
            profile = item.thinned(100).profile(0, 256)
            strength[item.codes[0]] = float(profile.max())
            late_s = wrap(peak_position(profile) / 256 * item.period_s, item.period_s)
            self._move_window(item.codes[0], self._windows_s[item.codes[0]] + late_s)
        self._heard = sorted(strength, key=lambda code: -strength[code])


def _has_second(snapshots: Snapshots) -> bool:
    """Whether a second antenna's pilot stands out where the two together are strongest."""
    if snapshots.antennas == 1:
        return False
    some = snapshots.part(slice(100))
    first, second = delay_powers(some.values.swapaxes(0, 1), some.bins, 256, some.templates[0].conj())
    top = int(np.argmax(first + second))
    # Cross-talk repeats every frame, so one frame's snapshots are all that are independent.
    floor = float(np.median(second))
    needed = floor * threshold_over_mean(min(len(some.values), BLOCKS), _SECOND_FALSE_ALARM)
    return bool(second[top] > needed and second[top] - floor > _WEAKEST_SECOND * first[top])
