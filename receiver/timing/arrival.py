"""What timing hands to positioning."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from receiver.support.arrays import Real

Seconds = TypeVar("Seconds", float, Real)


@dataclass(frozen=True, slots=True)
class Arrival:
    """When one station's pilot first reached the antenna, modulo the code period."""

    station_id: str
    toa_s: float
    sigma_s: float | None = None  # None when the measurer does not say
    snr_db: float | None = None
    # How fast it grows later, by its carrier. One unknown, the receiver's own, is common to a frame's arrivals.
    drift_ppb: float | None = None
    drift_sigma_ppb: float = 0.0
    # The sigma if the right path was timed. Positioning has its own law for an earlier path having been missed.
    own_sigma_s: float | None = None
    # What a path near its threshold adds, for it may be noise. A fix needs that; a track has other frames to go by.
    false_sigma_s: float = 0.0


def wrap(value: Seconds, period: float | None) -> Seconds:
    """Into half a period either side of zero. Without a period, the value is not ambiguous."""
    if period is None:
        return value
    if isinstance(value, np.ndarray):  # for which % is ten times slower
        return np.asarray(value - period * np.floor(value / period + 0.5))
    return (value + period / 2) % period - period / 2
