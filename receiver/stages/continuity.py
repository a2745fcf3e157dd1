"""Keeping a frame to one side of a break, and telling the user that samples are missing."""

import logging
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from receiver.air.correlator import SHORTEST_S
from receiver.iq.block import StreamCounters
from receiver.support.arrays import Real
from receiver.timing.arrival import wrap
from receiver.timing.breaks import find_break
from receiver.timing.joint import Heard
from receiver.timing.snapshots import SNAPSHOT_S, Correlation, Snapshots

log = logging.getLogger("eotd")

_MOST_BREAKS = 4  # in a frame
_SMALL_SHIFT_S = 0.7e-6  # which leaves every pilot well inside its window
_RARE_LOSS = 1e-4  # the share of losses that may go unreported for looking like fading
_JUMP_S, _JUMP_RATE = 1e-6, 2e-6  # beyond a change of first path, and what a new lock may misjudge of the clock


@dataclass(frozen=True, slots=True)
class Unbroken:
    """The part of a frame that may be timed. Times are from the middle of the whole frame."""

    correlation: Correlation | None
    middle_s: float = 0.0
    length_s: float = math.inf
    shift: tuple[float, float] | None = None  # the time and size of a jump that was seen
    lost_from_s: float | None = None  # from then on the pilots must be found again


def unbroken_part(correlation: Correlation, sample_s: float, seams_s: Sequence[float] = ()) -> Unbroken:
    """`seams_s` end gaps of guessed length. A guess may be out by too little to show, and still spoil a fix."""
    cells, first_s, last_s = correlation.cancelled, -math.inf, math.inf
    shift = lost_from_s = None
    for _ in range(_MOST_BREAKS):
        if not cells or (found := find_break(cells, sample_s)) is None:
            break
        times_s, early = max((item.times_s for item in cells), key=len), found.heard_before
        if found.shift_s is not None:
            shift = found.after_s, found.shift_s
        if found.shift_s is not None and abs(found.shift_s) < _SMALL_SHIFT_S:
            early = bool(np.sum(times_s <= found.before_s) >= np.sum(times_s >= found.after_s))
        elif early:
            lost_from_s = lost_from_s or found.after_s
        first_s, last_s = (first_s, found.before_s) if early else (found.after_s, last_s)
        cells = _within(correlation.cancelled, first_s, last_s, 0.0)
    else:
        cells = []
    if cells and (side_s := _longest_side(max((item.times_s for item in cells), key=len), seams_s)):
        first_s, last_s = max(first_s, side_s[0]), min(last_s, side_s[1])
        cells = _within(correlation.cancelled, first_s, last_s, 0.0)
    if cells is correlation.cancelled:
        return Unbroken(correlation)
    if not cells:
        return Unbroken(None, 0.0, 0.0, shift, lost_from_s)
    times_s = max((item.times_s for item in cells), key=len)
    middle_s = float(times_s.mean())
    part = replace(
        correlation,
        cancelled=_within(correlation.cancelled, first_s, last_s, middle_s, correlation.clock_error),
        plain=lambda: _within(correlation.plain(), first_s, last_s, middle_s, correlation.clock_error),
    )
    return Unbroken(part, middle_s, len(times_s) * SNAPSHOT_S, shift, lost_from_s)


def _longest_side(times_s: Real, seams_s: Sequence[float]) -> tuple[float, float] | None:
    """The seams around the most snapshots, if any seam lies among them."""
    sides = np.searchsorted(seams_s, times_s)
    if sides[0] == sides[-1]:
        return None
    edges_s, best = [-math.inf, *seams_s, math.inf], int(np.argmax(np.bincount(sides)))
    return edges_s[best], edges_s[best + 1]


def is_likely_loss(shift_s: float, period_s: float) -> bool:
    """Pilots that come a little later would have lost all but that of a period. If it is long, the channel changed."""
    return not 0 < shift_s < min(_SMALL_SHIFT_S, _RARE_LOSS * period_s)


def _within(
    cells: list[Snapshots], first_s: float, last_s: float, middle_s: float, error: float = 0.0
) -> list[Snapshots]:
    kept = (item.part(slice(np.sum(item.times_s < first_s), np.sum(item.times_s <= last_s))) for item in cells)
    return [
        replace(item, times_s=item.times_s - middle_s, origin_s=item.origin_s + error * middle_s)
        for item in kept
        if len(item.times_s) * SNAPSHOT_S >= SHORTEST_S
    ]


class LossWatch:
    """Counts each loss once: a source's own gap, a frame number and the pilots may all tell of the same."""

    def __init__(self, counters: StreamCounters, period_s: float, sample_rate_hz: float) -> None:
        self._counters, self._period_s, self._rate_hz = counters, period_s, sample_rate_hz
        self._last: tuple[float, float, dict[int, float]] | None = None  # time, clock error, and arrivals by code
        self.silent_from_s = -math.inf  # when the pilots last left their windows
        self._told_s = -math.inf  # of the last loss that has been counted

    @property
    def codes(self) -> list[int]:
        """Of the last frame, strongest first."""
        return list(self._last[2]) if self._last else []

    def jump_s(self, time_s: float, heard: Sequence[Heard], fewest: int = 2) -> float:
        """By how much the pilots have jumped together since the last frame, if they have."""
        last_s, error, toas_s = self._last or (0.0, 0.0, {})
        steps_s = [item.toa_s - toas_s[item.code] - error * (time_s - last_s) for item in heard if item.code in toas_s]
        steps_s = [wrap(step_s, self._period_s) for step_s in steps_s]
        limit_s = _JUMP_S + _JUMP_RATE * (time_s - last_s)
        jumped_s = [step_s for step_s in steps_s if abs(step_s) > limit_s]
        return statistics.median_low(jumped_s) if len(jumped_s) >= max(len(steps_s) // 2 + 1, fewest) else 0.0

    def note_frame(self, time_s: float, clock_error: float, heard: Sequence[Heard]) -> None:
        if jump_s := self.jump_s(time_s, heard):
            seen = self._last and self._last[0] < self.silent_from_s < time_s
            self.note_loss(self.silent_from_s if seen else time_s, shift_s=jump_s)
        if heard:
            self._last = time_s, clock_error, {h.code: h.toa_s for h in sorted(heard, key=lambda h: -h.snr_db)}

    def note_gap(self, time_s: float) -> None:
        """One that the source has counted. Its length may be a guess."""
        self._told_s = time_s

    def note_loss(self, time_s: float, shift_s: float = 0.0, lost_s: float = 0.0) -> None:
        """`lost_s` is the whole of it, where a frame number has shown that."""
        if self._told_s > -math.inf and (not self._last or self._told_s > self._last[0]):
            return
        count, self._told_s = round((lost_s or -shift_s % self._period_s) * self._rate_hz), time_s
        self._counters.note_gap(count)
        self._counters.unmarked_gaps += 1
        if not lost_s:
            log.warning(
                "the pilots jumped at %.3f s: about %d sample(s) missing, modulo a period of %.4g ms",
                *(time_s, count, self._period_s * 1e3),
            )
