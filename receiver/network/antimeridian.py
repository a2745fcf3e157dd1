"""Cutting lines and outlines at 180 degrees, across which GeoJSON has no short way (RFC 7946, 3.1.9)."""

import math
from collections.abc import Sequence
from itertools import pairwise

LonLat = tuple[float, float]


def crossing(start: LonLat, end: LonLat) -> LonLat | None:
    """Where the short way between them meets that meridian, named from the start's side."""
    if abs(end[0] - start[0]) <= 180:
        return None
    edge = math.copysign(180.0, start[0])
    span = end[0] + 2 * edge - start[0]
    return edge, round(start[1] + (end[1] - start[1]) * ((edge - start[0]) / span if span else 0.0), 8)


def cut_ring(ring: Sequence[LonLat]) -> list[list[LonLat]]:
    """A convex outline as one closed ring, or as one on each side."""
    sides: list[list[LonLat]] = [[], []]
    side = 0
    for start, end in pairwise([*ring, ring[0]]):
        sides[side].append(start)
        if edge := crossing(start, end):
            sides[side].append(edge)
            side = 1 - side
            sides[side].append((-edge[0], edge[1]))
    return [[*part, part[0]] for part in sides if part]
