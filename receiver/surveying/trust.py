"""Whether the cells heard are those of the survey at all."""

import numpy as np

from receiver.advice import MEND_CLOCKS
from receiver.support.arrays import Integers, Real

_LEAST_KNOWN, _LEAST_TIMED = 0.2, 0.4  # of the cells heard, and of the surveyed sites among them
_FITS_SCALES, _FITTING_SHARE = 2.0, 0.6
# Over a drive through a ray-traced city, the misfit is 1.4 to 2.4 in the right town and 3.2 to 3.9 in the wrong one.
_LEVEL_WEIGHT, _SURPRISE_WEIGHT, _FARTHEST_SCALES, _PARTING = 4.0, 0.3, 4.0, 2.9
_MOST_CREDIT, _ALARM = 25.0, 5.0
_MOST_DEBT = 40.0  # a wrong town may fit by chance for a minute, which pays off about 30
_TRUSTED = 3.0  # the credit that a drive needs before a cell's clock is blamed
_ELSEWHERE = "this is another town or network"


class Trust:
    """Another town shows at once by its codes or its clocks. Where those agree, only a lasting misfit tells."""

    def __init__(self) -> None:
        self._debt = 0.0  # a cumulative sum of the misfit over _PARTING
        self._alarmed = False

    def doubt(self, heard: int, known: int, sites: int, timed: int) -> str | None:
        """Why a frame gives no fix. It has counts of cells heard and surveyed, and of their sites and those on time."""
        if heard >= 3 and not known:
            return f"none of the {heard} cells heard is in the survey: {_ELSEWHERE}"
        if sites < 3:
            return f"{heard} cell(s) heard, on {sites} surveyed site(s); a fix needs 3"
        if known < _LEAST_KNOWN * heard:
            return f"only {known} of the {heard} cells heard are in the survey: {_ELSEWHERE}"
        if timed < max(3, _LEAST_TIMED * sites):
            return f"only {timed} of the {sites} surveyed sites heard keep their timing: {_ELSEWHERE}, or {MEND_CLOCKS}"
        return None

    def starts(self, heard: int, sites: Integers, timed: int) -> bool:
        """Whether a frame too poor for a fix may start a track. `sites` has one for each surveyed cell heard."""
        return timed == len(set(sites)) == 2 and len(sites) >= _LEAST_KNOWN * heard

    def note(self, delays: Real, levels: Real, surprise: float, news: float) -> bool:
        """Returns whether enough delays fit to judge the others by.

        It takes the cells' misses in the map's scales, and -log(likelihood x late scale) of an average delay.
        """
        if len(delays) > 3:
            misfit = _misfit(delays) * len(delays) / (len(delays) - 2)  # the place has taken up two
            misfit += _LEVEL_WEIGHT * _misfit(levels) + _SURPRISE_WEIGHT * surprise
            self._debt = float(np.clip(self._debt + news * (misfit - _PARTING), -_MOST_CREDIT, _MOST_DEBT))
            self._alarmed = self._debt > (-_ALARM if self._alarmed else _ALARM)
        # In the wrong town, clocks that were learnt again would explain the misfit away.
        trusted = not self._alarmed and self._debt < -_TRUSTED
        return trusted and len(delays) > 3 and bool(np.mean(np.abs(delays) < _FITS_SCALES) > _FITTING_SHARE)

    @property
    def misfit(self) -> str | None:
        if not self._alarmed:
            return None
        return f"the cells' delays and levels fit no place in the survey: {_ELSEWHERE}, or far from its streets"


def _misfit(scales: Real) -> float:
    return float(np.mean(np.log1p(np.minimum(scales**2, _FARTHEST_SCALES**2) / 3))) if len(scales) else 0.0
