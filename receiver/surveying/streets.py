"""The streets that were surveyed, as the lines that the drives followed."""

from itertools import pairwise

import numpy as np
import scipy

from receiver.support.arrays import Real
from receiver.surveying.readings import Readings

_STEP_M = 3.0
_LONGEST_STEP_M = 150.0  # between frames; across more, the way is not known
_TANGENT_POINTS = 2  # either side


class Streets:
    def __init__(self, readings: Readings) -> None:
        places_m = readings.places_m
        steps_m = np.linalg.norm(np.diff(places_m, axis=0), axis=1)
        breaks = np.flatnonzero((steps_m > _LONGEST_STEP_M) | (np.diff(readings.drives) != 0)) + 1
        places_m = np.column_stack([places_m, readings.street_doubts_m()])
        lines = [_line(places_m[first:end]) for first, end in pairwise([0, *breaks, len(places_m)])]
        points_m, self.tangents = (np.vstack(part) for part in zip(*lines, strict=True))
        self.points_m, self._tree = points_m[:, :2].copy(), scipy.spatial.KDTree(points_m)

    def nearest(self, places_m: Real) -> tuple[Real, Real]:
        """For (places, 2): a point of the nearest street, and its direction."""
        found = self._tree.query(on_ground(places_m), eps=0.2)[1]
        return self.points_m[found], self.tangents[found]


def on_ground(places_m: Real) -> Real:
    """For a search among places whose third axis is their doubt, so that the surer of two is the nearer."""
    return np.column_stack([places_m, np.zeros(len(places_m))])


def _line(places_m: Real) -> tuple[Real, Real]:
    """Even points along it, and their tangents. GNSS wanders at a stop, so short steps are left out."""
    kept = [places_m[0]]
    for place_m in places_m[1:]:
        if np.hypot(*(place_m - kept[-1])[:2]) > _STEP_M:
            kept.append(place_m)
    along_m = np.append(0, np.cumsum(np.linalg.norm(np.diff(kept, axis=0)[:, :2], axis=1)))
    even_m = np.arange(0, along_m[-1] + _STEP_M, _STEP_M)
    points_m = np.column_stack([np.interp(even_m, along_m, axis_m) for axis_m in np.transpose(kept)])
    at = np.arange(len(points_m))
    chords_m = points_m[np.minimum(at + _TANGENT_POINTS, at[-1])] - points_m[np.maximum(at - _TANGENT_POINTS, 0)]
    angles = np.arctan2(chords_m[:, 1], chords_m[:, 0])
    return points_m, np.column_stack([np.cos(angles), np.sin(angles)])
