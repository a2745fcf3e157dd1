"""Competing tracks under the 2/3 rule."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

from receiver.position.fix import Fix
from receiver.position.ranging import Ranging
from receiver.tracking import rule
from receiver.tracking.motion import Motion

_SHARED_HITS_TO_MERGE = 3
_SCORE_MEMORY = 0.8


@dataclass(slots=True)
class Track:
    id: int
    motion: Motion
    last_hit_s: float
    state: int = rule.START
    length: int = 1  # in frames
    misses: int = 0  # in a row
    hits_in_a_row: int = 1
    score: float = 1.0  # recent hits, which decide the best track


class Tracker:
    def __init__(self, start_motion: Callable[[float, Fix, Ranging | None], Motion]) -> None:
        self.tracks: list[Track] = []
        self._start_motion = start_motion
        self._ids = count(1)

    def step(self, time_s: float, fix: Fix | None, ranging: Ranging | None = None) -> None:
        for track in self.tracks:
            self._advance(track, time_s, fix, ranging)
        self.tracks = [track for track in self.tracks if track.state != rule.DELETED]
        if fix is not None and not any(track.hits_in_a_row for track in self.tracks):
            self.tracks.append(Track(next(self._ids), self._start_motion(time_s, fix, ranging), time_s))
        # A frame has one observation, so tracks on a run of hits have been taking the same ones.
        rivals = [track for track in self.tracks if track.hits_in_a_row >= _SHARED_HITS_TO_MERGE]
        for loser in sorted(rivals, key=lambda track: track.length)[:-1]:
            self.tracks.remove(loser)

    def _advance(self, track: Track, time_s: float, fix: Fix | None, ranging: Ranging | None) -> None:
        hit = track.motion.advance(time_s, fix, ranging)
        coasting = (
            not hit
            and fix is None
            and rule.state_name(track.state) == "stable"
            and time_s - track.last_hit_s <= track.motion.coast_s
        )
        if not coasting:
            track.state = rule.next_state(track.state, hit)
            track.score = _SCORE_MEMORY * track.score + hit
        track.length += 1
        track.last_hit_s = time_s if hit else track.last_hit_s
        track.misses, track.hits_in_a_row = (0, track.hits_in_a_row + 1) if hit else (track.misses + 1, 0)

    def best(self) -> Track | None:
        return max(self.tracks, key=lambda track: (rule.state_name(track.state) == "stable", track.score), default=None)
