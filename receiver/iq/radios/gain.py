"""Choosing a radio's gain from its samples. Its own automatic gain would pump with every burst of traffic."""

import math

import numpy as np

from receiver.support.arrays import Samples

_WANTED_PEAK_DB, _SLACK_DB = -7.0, (-14.0, 5.5)  # the peak's level, and how far it may stray either way
_CLIPPED, _CLIPPED_STEP_DB = 0.95, -12.0
_PEAK_PERCENT = 99.8
_STRIDE = 13


class GainControl:
    def __init__(self, gains_db: tuple[float, float]) -> None:
        self._gains_db, self.gain_db = gains_db, gains_db[0] + 0.6 * (gains_db[1] - gains_db[0])
        self._peak = 0.0

    def note(self, samples: Samples) -> None:
        some = np.abs(samples.view(np.float32)[::_STRIDE])
        at = int(len(some) * _PEAK_PERCENT / 100)
        self._peak = max(self._peak, float(np.partition(some, at)[at]))

    def forget(self) -> None:
        self._peak = 0.0

    def change(self) -> bool:
        """By the samples since it last forgot."""
        peak = self._peak
        over_db = 20 * math.log10(max(peak, 1e-3)) - _WANTED_PEAK_DB
        step_db = _CLIPPED_STEP_DB if peak > _CLIPPED else 0.0 if _SLACK_DB[0] < over_db < _SLACK_DB[1] else -over_db
        before_db, self.gain_db = self.gain_db, float(np.clip(self.gain_db + step_db, *self._gains_db))
        return self.gain_db != before_db
