"""Gu, He and Gong's timing (`--method paper`): slide each pilot, square, and take the highest peak."""

from collections.abc import Iterable

import numpy as np

from receiver.support.arrays import Real
from receiver.timing.arrival import wrap
from receiver.timing.snapshots import Snapshots

SAMPLES_PER_TAP = 4  # the paper's oversampling

Points = tuple[tuple[float, float], ...]  # each a time of arrival and its power


def correlations(snapshots: list[Snapshots]) -> dict[int, tuple[Real, Real]]:
    """Equation 2 over each millisecond, square-law detected and summed over the frame: by code, times and powers."""
    profiles: dict[int, tuple[Real, Real]] = {}
    tap_s = snapshots[0].passband.tap_s
    for item in snapshots:
        size = round(item.period_s / tap_s * SAMPLES_PER_TAP)
        delays_s = wrap(np.arange(size) * item.period_s / size, item.period_s)
        near = np.abs(delays_s) <= item.reach_s
        for station, code in enumerate(item.codes):
            profile = item.profile(station, size) / (len(item.values) * item.antennas)
            profiles[code] = (item.origin_s + delays_s[near], profile[near])
    return profiles


def peak_candidates(toas_s: Real, powers: Real, pivots_s: Iterable[float], period_s: float) -> Points:
    """The highest point of all, and each that is the highest in some window that holds one of the pivots.

    Those are the points that top all before them, going either way from a pivot. There are about ten.
    """
    kept = {int(np.argmax(powers))}
    for pivot_s in pivots_s:
        order = np.argsort((toas_s - pivot_s) % period_s)
        for way in (order, order[::-1]):
            highest = np.maximum.accumulate(powers[way])
            kept.update(way[np.diff(highest, prepend=-1.0) > 0].tolist())
    return tuple((float(toas_s[at]), float(powers[at])) for at in sorted(kept) if powers[at] > 0)
