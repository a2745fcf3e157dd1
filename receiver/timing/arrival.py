"""Arrival times, which are known only modulo a period."""

from typing import TypeVar

import numpy as np

from receiver.support.arrays import Real

Seconds = TypeVar("Seconds", float, Real)


def wrap(value: Seconds, period: float | None) -> Seconds:
    """Into half a period either side of zero. Without a period, the value is not ambiguous."""
    if period is None:
        return value
    if isinstance(value, np.ndarray):  # for which % is ten times slower
        return np.asarray(value - period * np.floor(value / period + 0.5))
    return (value + period / 2) % period - period / 2
