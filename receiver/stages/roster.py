"""Which cells to listen for, and where, when no list says."""

import statistics
from collections.abc import Mapping, Sequence

from receiver.timing.arrival import wrap

Neighbours = Mapping[int, Sequence[int]]  # for each code already known, those heard with it, most often first

_MOST_SOUGHT = 32
_SOUGHT_FOR_S = 300.0  # after a cell was last heard
_EXPECTED_FOR_S = 60.0  # a car has by then gone too far for the cell to be where it was


class Roster:
    def __init__(self, neighbours: Neighbours, period_s: float) -> None:
        self._neighbours, self._period_s = neighbours, period_s
        self._heard_s: dict[int, float] = {}  # when last, the latest at the end
        self._lags_s: dict[int, float] = {}  # without the receiver's clock

    def codes(self) -> list[int]:
        """Those lately heard, then their known neighbours."""
        recent = list(reversed(self._heard_s))
        near = [other for code in recent for other in self._neighbours.get(code, ())] or list(self._neighbours)
        return list(dict.fromkeys([*recent[: _MOST_SOUGHT * 2 // 3], *near, *recent]))[:_MOST_SOUGHT]

    def note(self, time_s: float, toas_s: Mapping[int, float]) -> None:
        steps_s = [toa_s - self._lags_s[code] for code, toa_s in toas_s.items() if code in self._lags_s]
        if toas_s and not steps_s:
            self._lags_s.clear()  # nothing ties the clock to what it was
        clock_s = steps_s[0] + statistics.median_low(self._near_zero(s - steps_s[0]) for s in steps_s) if steps_s else 0
        for code, toa_s in toas_s.items():
            self._heard_s.pop(code, None)
            self._heard_s[code], self._lags_s[code] = time_s, toa_s - clock_s
        self._heard_s = {code: at_s for code, at_s in self._heard_s.items() if time_s - at_s < _SOUGHT_FOR_S}
        self._lags_s = {
            code: lag_s
            for code, lag_s in self._lags_s.items()
            if code in self._heard_s and time_s - self._heard_s[code] < _EXPECTED_FOR_S
        }

    def expected_lag_s(self, strongest_code: int, weak_code: int) -> float | None:
        if strongest_code not in self._lags_s or weak_code not in self._lags_s:
            return None
        return self._near_zero(self._lags_s[weak_code] - self._lags_s[strongest_code])

    def _near_zero(self, lag_s: float) -> float:
        return wrap(lag_s, self._period_s)
