"""Gu, He and Gong's timing (`--method paper`): slide each pilot, square, and take the highest peak."""

import math
from collections.abc import Callable, Collection

import numpy as np

from receiver.timing.arrival import wrap
from receiver.timing.joint import Heard
from receiver.timing.snapshots import Snapshots

SAMPLES_PER_TAP = 4  # the paper's oversampling
# The paper states no uncertainty. The strongest path is often an echo about this much late.
NOMINAL_SIGMA_S = 60 / 3e8

# For the strongest code and another: the RTD between them and the most that geometry can add, or None.
Allowed = Callable[[int, int], tuple[float, float] | None]


def strongest_peaks(
    snapshots: list[Snapshots], codes: Collection[int], allowed: Allowed, period_s: float
) -> list[Heard]:
    """Equation 2 over each millisecond, square-law detected and summed over the frame. Strongest first."""
    profiles, tap_s = {}, snapshots[0].passband.tap_s
    for item in snapshots:
        size = round(item.period_s / tap_s * SAMPLES_PER_TAP)
        delays_s = wrap(np.arange(size) * item.period_s / size, item.period_s)
        near = np.abs(delays_s) <= item.reach_s
        for station, code in ((at, code) for at, code in enumerate(item.codes) if code in codes):
            profile = item.profile(station, size) / (len(item.values) * item.antennas)
            profiles[code] = (profile[near], item.origin_s + delays_s[near])
    serving = max(profiles, key=lambda code: profiles[code][0].max())
    serving_s = profiles[serving][1][np.argmax(profiles[serving][0])]
    peaks = []
    for code, (profile, toas_s) in profiles.items():
        inside = np.ones(len(profile), bool)
        if code != serving and (window := allowed(serving, code)):
            inside = np.abs(wrap(toas_s - serving_s - window[0], period_s)) <= window[1] + tap_s
        if inside.any() and profile.any():
            top = int(np.argmax(profile * inside))
            peaks.append((float(profile[top]), Heard(code, float(toas_s[top]), NOMINAL_SIGMA_S, math.nan)))
    return [heard for _, heard in sorted(peaks, key=lambda peak: -peak[0])]
