"""The root-raised-cosine chip pulse."""

import numpy as np

from receiver.support.arrays import Real
from receiver.timing.snapshots import Passband

CHIP_RATE_HZ = 3.84e6
CHIP_S = 1 / CHIP_RATE_HZ
MIN_RATE_HZ = 4e6  # below this, aliasing leaves too little of the band
ROLL_OFF = 0.22
BAND_EDGE_HZ = CHIP_RATE_HZ * (1 + ROLL_OFF) / 2


def pulse_spectrum(frequency_hz: Real) -> Real:
    """The pulse's amplitude response, 1 at the band's centre."""
    into_skirt = (np.abs(frequency_hz) - CHIP_RATE_HZ * (1 - ROLL_OFF) / 2) / (CHIP_RATE_HZ * ROLL_OFF)
    return np.where(into_skirt < 1, np.cos(np.pi / 2 * np.clip(into_skirt, 0, 1)), 0.0)


def usable_band_hz(sample_rate_hz: float) -> float:
    """Below 4.68 Msps the pulse's skirts alias, and only the band inside them is clean."""
    return min(BAND_EDGE_HZ, sample_rate_hz - BAND_EDGE_HZ)


PASSBAND = Passband(CHIP_RATE_HZ, BAND_EDGE_HZ, pulse_spectrum)
