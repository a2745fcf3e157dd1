"""Whether excess delays last from one frame to the next. Which are late is judged by the fixes, not by a track."""

from dataclasses import dataclass

import numpy as np

from receiver.position.geometry import Geometry
from receiver.position.ranging import Ranging
from receiver.support.arrays import Mask, Real
from receiver.timing.arrival import wrap

_SAME_MAST_M, _SAME_DIRECTION = 0.2, 2e-3  # in radians: a transmitter that moves, such as a satellite
_TYPICAL = 30  # the percentile of a frame's excesses that is most likely a clear or nearly clear path
_LATE_SIGMAS = 3.0
# A delay has lasted if it changed by under this share of itself. Fresh ones in the paper's channel do 16 % of the time.
_SAME_SHARE, _SAME_BY_CHANCE = 0.2, 0.17
_LASTING_SHARE = 0.015  # of all arrivals, beyond chance. The cities give 0.03 to 0.2, and fresh delays under 0
_PINNED_LATES, _PINNED_SHARE = 0.01, 0.15  # under a metre in a town; and what it adds to that share if every fix is
_YOUNG_FIXES = 16.0  # until then, one finely pinned fix takes back the guess at a street. Later it is only a square
_CLEAN_FRAME, _LISTED_WEIGHT = 0.15, 20.0  # arrivals' worth against, from a frame with nothing late
_RELUCTANCE = 0.5  # arrivals' worth, against a change of mind
_MEMORY = 0.98  # a frame
_FIRST_LASTED = 0.5  # arrivals' worth of belief in a street, if the first fix cannot vouch for its paths


@dataclass(frozen=True, slots=True)
class Before:
    """An arrival in the last frame."""

    mast_m: Real
    pseudorange_m: float
    sigma_m: float
    excess_m: float  # over the range from the track


def delays_at(geometry: Geometry, xy_m: Real) -> tuple[Real, float]:
    """Each arrival's delay if the mobile is there, and the clock that they are counted from."""
    excess_m = geometry.excesses_m(xy_m)
    clock_m = float(np.sort(excess_m)[len(excess_m) * _TYPICAL // 100])
    return excess_m - clock_m, clock_m


class Delays:
    def __init__(self, ranging: Ranging, xy_m: Real) -> None:
        self._last: list[Before] = []
        delays_m = delays_at(ranging.geometry, xy_m)[0]
        vouched = _is_pinned(ranging, delays_m) or (len(delays_m) > 3 and not _late(ranging.geometry, delays_m).any())
        self.last = not vouched
        self._lasted, self._compared, self._pinned, self._fixes = _FIRST_LASTED * self.last, 0.0, 0.0, 0.0

    def before(self, geometry: Geometry, xy_m: Real) -> list[Before | None]:
        """A delay belongs to a direction, whatever the cell is called."""
        if not self._last:
            return [None] * len(geometry.masts_m)
        apart_m = np.linalg.norm(geometry.masts_m[:, None] - [item.mast_m for item in self._last], axis=2)
        near = apart_m.min(axis=1) < np.maximum(_SAME_MAST_M, _SAME_DIRECTION * geometry.ranges(xy_m)[0])
        return [self._last[at] if found else None for at, found in zip(apart_m.argmin(axis=1), near, strict=True)]

    def note(self, ranging: Ranging, track_m: Real, fix_m: Real | None, before: list[Before | None]) -> None:
        geometry = ranging.geometry
        own_m = geometry.pseudoranges_m - geometry.distances(track_m)
        changes_m = own_m - [item.excess_m if item else np.nan for item in before]
        if fix_m is not None and np.count_nonzero(np.isfinite(changes_m)) > 2:
            self._judge(ranging, changes_m, delays_at(geometry, fix_m)[0])
        self._last = list(map(Before, geometry.masts_m, geometry.pseudoranges_m, geometry.sigmas_m, own_m))

    def _judge(self, ranging: Ranging, changes_m: Real, delays_m: Real) -> None:
        """A change is NaN for an arrival that the last frame lacked."""
        geometry, compared = ranging.geometry, np.isfinite(changes_m)
        changes_m = wrap(changes_m - changes_m[compared][0], geometry.period_m)
        changes_m = np.abs(changes_m - np.median(changes_m[compared]))
        late, pinned = _late(geometry, delays_m), _is_pinned(ranging, delays_m)
        # The median's own station would always seem to have lasted.
        same = (changes_m < _SAME_SHARE * np.abs(delays_m))[compared & late & (changes_m > 0)]
        self._lasted = _MEMORY * self._lasted + float(np.sum(same - _SAME_BY_CHANCE))
        self._pinned = _MEMORY * self._pinned + pinned
        self._fixes = _MEMORY * self._fixes + 1
        self._compared = _MEMORY * self._compared + int(compared.sum())
        if not late.any():
            # Nothing is late, or the list's own stated error explains all that is.
            self._lasted -= _CLEAN_FRAME * (1 + _LISTED_WEIGHT * np.median(ranging.lasting_m / geometry.sigmas_m))
        # Lasting delays do little harm while four clear paths pin most fixes.
        spare = self._lasted - _PINNED_SHARE * self._pinned / self._fixes * self._compared
        needed = -_RELUCTANCE if self.last else _RELUCTANCE + _LASTING_SHARE * self._compared
        if self.last and self._fixes < _YOUNG_FIXES and pinned and _is_fine(ranging):
            self._lasted = spare = min(spare, -2 * _RELUCTANCE)
        self.last = spare > needed

    def forget(self) -> None:
        """After a frame that the track did not take."""
        self._last = []


def _is_pinned(ranging: Ranging, delays_m: Real) -> bool:
    return bool(np.count_nonzero(np.abs(delays_m) < _PINNED_LATES * ranging.late_m) > 3)


def _is_fine(ranging: Ranging) -> bool:
    """Four arrivals are finer than the particles can use."""
    return bool(np.sort(ranging.geometry.sigmas_m)[3] < _PINNED_LATES * ranging.late_m)


def _late(geometry: Geometry, delays_m: Real) -> Mask:
    return np.asarray(np.abs(delays_m) > _LATE_SIGMAS * np.hypot(geometry.sigmas_m, np.median(geometry.sigmas_m)))
