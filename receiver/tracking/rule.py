"""The paper's seven-state "2/3 rule". Its diagram is lost; this reading fits its words."""

from receiver.report import TrackState

START = 1
DELETED = 0
#         s1 s2 s3 s4 s5 s6 s7
_ON_HIT = (2, 5, 2, 2, 5, 5, 5)
_ON_MISS = (3, 3, 4, DELETED, 6, 7, DELETED)


def next_state(state: int, hit: bool) -> int:
    return (_ON_HIT if hit else _ON_MISS)[state - 1]


def state_name(state: int) -> TrackState:
    return "start" if state == START else "tentative" if state < 5 else "stable"
