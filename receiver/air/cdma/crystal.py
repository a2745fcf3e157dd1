"""How far a radio's crystal may be off, and a first estimate of that."""

import numpy as np

from receiver.air.cdma.pulse import CHIP_S
from receiver.timing.snapshots import SNAPSHOT_S, Snapshots

MAX_CRYSTAL_ERROR = 28e-6  # the stated 25 ppm, and a margin
TYPICAL_CARRIER_HZ = 2.14e9  # assumed when a recording does not say
_SEARCH_CARRIER_HZ = 2.7e9  # the highest W-CDMA band
_PLAUSIBLE_SCORE = 0.9  # of the best slope's; fading alone costs the true slope about this much


def carrier_search_hz(centre_hz: float | None) -> float:
    """How far either side of its nominal place the carrier may lie."""
    return MAX_CRYSTAL_ERROR * min(max(centre_hz or 0.0, _SEARCH_CARRIER_HZ), 6e9)


def coarse_drift(snapshots: Snapshots, station: int, carrier_error: float) -> float:
    """The sample clock's error, as the slope along which one station's peak piles up highest.

    Fading echoes make the peak wander, so an exact clock, or one crystal for both carrier and
    samples, is believed whenever it does nearly as well as the best slope.
    """
    size, step_s = 1024, snapshots.period_s / 1024
    profiles = snapshots.profiles(station, size)
    centre = int(np.argmax(profiles.sum(axis=0)))
    span_s = max(float(np.ptp(snapshots.times_s)), SNAPSHOT_S)
    slopes = np.arange(-1.5 * MAX_CRYSTAL_ERROR, 1.5 * MAX_CRYSTAL_ERROR, CHIP_S / 8 / span_s)
    slopes = np.concatenate([[0.0, -carrier_error], slopes])
    reach = round((MAX_CRYSTAL_ERROR * span_s + CHIP_S) / step_s)
    delays = centre + np.arange(-reach, reach + 1)
    rows = np.arange(len(profiles))[:, None]
    shifts = np.rint(np.outer(slopes, snapshots.times_s) / step_s).astype(int)
    scores = np.array([profiles[rows, (delays + shift[:, None]) % size].sum(axis=0).max() for shift in shifts])
    likely = int(np.argmax(scores[:2]))
    return float(slopes[likely if scores[likely] >= _PLAUSIBLE_SCORE * scores.max() else np.argmax(scores)])
