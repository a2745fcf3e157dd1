"""Taking the receiver's clock out of the arrivals roughly, and telling which belong to one cell.

A piece is a run of frames through which the clock can be followed. A stretch is a run of one name's arrivals, in one
piece, with no jump. A cell is one or more stretches: the same name further on, at another timing, is another cell.
"""

import math
import statistics
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy

from receiver.support.arrays import Integers, Mask, Real
from receiver.surveying.readings import Readings
from receiver.surveying.rough_clock import SAME_TIMING_M, clock_steps
from receiver.timing.arrival import wrap

_MOST_DRIFT_M_S, _MOST_DRIFTED_M = 30.0, 2e4  # two stations, each 50 ppb out
_STRETCH_GAPS = 4.0  # pauses for which a cell may go unheard within a stretch
_REUSE_M = 3000.0  # a code is not used again nearer than this at the same timing
SAME_STREET_M = 150.0  # nor nearer than this at any timing
_FEWEST_ARRIVALS = 3  # of a stretch; fewer may be noise
_OUTLINE_POINTS = 60


@dataclass(slots=True)
class _Stretch:
    name: str
    piece: int
    arrivals: list[int] = field(default_factory=list)
    last_frame: int = 0
    last_m: float = 0.0


@dataclass(frozen=True, slots=True)
class Stretches:
    # (frames,)
    clocks_m: Real  # rough, and unwrapped within a piece
    carried: Mask  # the clock has not jumped since the frame before
    # (arrivals,)
    lags_m: Real  # pseudorange less that clock, unwrapped within a cell
    numbers: Integers  # of the stretch, or -1
    # (stretches,), in order of time
    cells: Integers
    middle_frames: Integers
    # (cells,)
    names: list[str]

    @property
    def arrival_cells(self) -> Integers:
        """(arrivals,): the cell, or -1."""
        return np.where(self.numbers >= 0, self.cells[self.numbers], -1)


def consensus(values_m: Sequence[float], within_m: float, period_m: float | None) -> list[float]:
    """The largest group that agree, unwrapped together. Of equal groups, that nearest zero."""
    values_m = sorted((wrap(value_m, period_m) for value_m in values_m), key=abs)
    best: list[float] = []
    for centre_m in values_m:
        group = [centre_m + step_m for v in values_m if abs(step_m := wrap(v - centre_m, period_m)) < within_m]
        best = max(best, group, key=len)
        if 2 * len(best) > len(values_m):
            break
    return best


def find_stretches(readings: Readings, period_m: float | None) -> Stretches:
    follower = _Follower(readings, period_m)
    stretches = [item for item in follower.stretches if len(item.arrivals) >= _FEWEST_ARRIVALS]
    joiner = _Joiner(readings, period_m, stretches, follower.lags_m)
    shifts_m = joiner.join_pieces(follower.pieces[-1] + 1)
    numbers = np.full(len(readings.names), -1)
    for number, stretch in enumerate(stretches):
        numbers[stretch.arrivals] = number
    clocks_m = np.array(follower.clocks_m) + shifts_m[follower.pieces]
    middles = readings.frames[[stretch.arrivals[len(stretch.arrivals) // 2] for stretch in stretches]]
    return Stretches(clocks_m, follower.steps.carried, follower.lags_m, numbers, joiner.cells, middles, joiner.names)


def _allowed_m(moved_m: float, waited_s: float) -> float:
    """By how much one cell's lag may change."""
    return SAME_TIMING_M + 2 * moved_m + min(_MOST_DRIFT_M_S * abs(waited_s), _MOST_DRIFTED_M)


class _Follower:
    """Takes the frames in order. Across a jump, the clock moves as most of the frame's own cells do."""

    def __init__(self, readings: Readings, period_m: float | None) -> None:
        self._period_m, self._pause_s = period_m, readings.pause_s
        self._times_s, self._places_m = readings.times_s.tolist(), readings.places_m.tolist()
        self.stretches: list[_Stretch] = []
        self.pieces: list[int] = []
        self.clocks_m: list[float] = []
        self.steps = clock_steps(readings, period_m)
        self.lags_m = np.zeros(len(readings.names))
        self._open: dict[str, list[_Stretch]] = {}
        pseudoranges_m, starts = readings.pseudoranges_m.tolist(), readings.starts.tolist()
        for frame, first in enumerate(starts[:-1]):
            heard = {at: (readings.names[at], pseudoranges_m[at]) for at in range(first, starts[frame + 1])}
            self._step_clock(frame, list(heard.values()))
            for at, (name, pseudorange_m) in heard.items():
                self._add(frame, at, name, pseudorange_m - self.clocks_m[-1])

    def _step_clock(self, frame: int, heard: list[tuple[str, float]]) -> None:
        if not (self.steps.carried[frame] or self.steps.spanned[frame]):
            self._open = {}
            self.pieces.append(self.pieces[-1] + 1 if frame else 0)
            self.clocks_m.append(self.clocks_m[-1] if frame else 0.0)  # right for a disciplined clock
            return
        clock_m = self.clocks_m[-1] + float(self.steps.advances_m[frame])
        if not self.steps.carried[frame]:
            jumps_m = [
                pseudorange_m - stretch.last_m - clock_m
                for name, pseudorange_m in heard
                for stretch in self._open.get(name, ())
                if self._times_s[frame] - self._times_s[stretch.last_frame] <= self._pause_s
            ]
            clock_m += statistics.median(consensus(jumps_m, SAME_TIMING_M / 2, self._period_m) or [0.0])
        self.pieces.append(self.pieces[-1])
        self.clocks_m.append(clock_m)

    def _add(self, frame: int, at: int, name: str, lag_m: float) -> None:
        time_s, stretches = self._times_s[frame], self._open.setdefault(name, [])
        stretches[:] = [s for s in stretches if time_s - self._times_s[s.last_frame] < _STRETCH_GAPS * self._pause_s]
        for stretch in stretches:
            moved_m = math.dist(self._places_m[frame], self._places_m[stretch.last_frame])
            step_m = wrap(lag_m - stretch.last_m, self._period_m)
            if abs(step_m) < _allowed_m(moved_m, time_s - self._times_s[stretch.last_frame]):
                lag_m = stretch.last_m + step_m
                break
        else:
            stretch = _Stretch(name, self.pieces[-1])
            stretches.append(stretch)
            self.stretches.append(stretch)
        stretch.arrivals.append(at)
        stretch.last_frame, stretch.last_m, self.lags_m[at] = frame, lag_m, lag_m


class _Joiner:
    """Puts the pieces on one clock by the cells that they share, those that share most first. It shifts `lags_m`."""

    def __init__(self, readings: Readings, period_m: float | None, stretches: list[_Stretch], lags_m: Real) -> None:
        self._period_m, self._stretches, self._lags_m = period_m, stretches, lags_m
        self._places_m, self._epochs_s = readings.places_m[readings.frames], readings.epochs_s[readings.frames]
        self._joined: dict[str, list[int]] = defaultdict(list)
        self.cells = np.full(len(stretches), -1)
        self.names: list[str] = []

    def join_pieces(self, count: int) -> Real:
        """Returns what was added to each piece's clock."""
        own: list[list[int]] = [[] for _ in range(count)]
        holders: dict[str, list[int]] = defaultdict(list)
        for number, stretch in enumerate(self._stretches):
            own[stretch.piece].append(number)
            holders[stretch.name].append(stretch.piece)
        shared, shifts_m = np.zeros(count), np.zeros(count)
        for _ in range(count):
            piece = int(np.argmax(shared))
            shared[piece] = -np.inf
            votes_m = [step_m for number in own[piece] for _, _, step_m, _ in self._meetings(number)[:1]]
            shifts_m[piece] = statistics.median(consensus(votes_m, SAME_TIMING_M, self._period_m) or [0.0])
            for number in own[piece]:
                stretch = self._stretches[number]
                self._lags_m[stretch.arrivals] -= shifts_m[piece]
                if not self._joined[stretch.name]:
                    shared[holders[stretch.name]] += 1
                self._join(number)
        return shifts_m

    def _meetings(self, number: int) -> list[tuple[float, int, float, float]]:
        """With joined stretches of that name, nearest first: the distance, which, and the step of lag and of time."""
        own, meetings = self._outline(number), []
        for other in self._joined[self._stretches[number].name]:
            theirs = self._outline(other)
            distances_m, nearest = scipy.spatial.KDTree(self._places_m[theirs]).query(self._places_m[own])
            close = np.argsort(distances_m, kind="stable")[:5]
            here, there = own[close], theirs[nearest[close]]
            if (apart_m := float(distances_m[close[0]])) < _REUSE_M:
                step_m = float(np.median(self._lags_m[here] - self._lags_m[there]))
                meetings.append((apart_m, other, step_m, float(self._epochs_s[here[0]] - self._epochs_s[there[0]])))
        return sorted(meetings)

    def _outline(self, number: int) -> Integers:
        arrivals = self._stretches[number].arrivals
        return np.array([*arrivals[:: len(arrivals) // _OUTLINE_POINTS + 1], arrivals[-1]])

    def _join(self, number: int) -> None:
        stretch = self._stretches[number]
        for apart_m, other, step_m, waited_s in self._meetings(number):
            near_m = wrap(step_m, self._period_m)
            if apart_m < SAME_STREET_M or abs(near_m) < _allowed_m(apart_m, waited_s):
                self.cells[number] = self.cells[other]
                self._lags_m[stretch.arrivals] -= step_m - near_m
                break
        else:
            self.cells[number] = len(self.names)
            self.names.append(stretch.name)
        self._joined[stretch.name].append(number)
