"""The root-raised-cosine chip pulse that both air interfaces use."""

import numpy as np

from receiver.arrays import Real

CHIP_RATE_HZ = 3.84e6
CHIP_S = 1 / CHIP_RATE_HZ
ROLL_OFF = 0.22
BAND_EDGE_HZ = CHIP_RATE_HZ * (1 + ROLL_OFF) / 2


def pulse_spectrum(frequency_hz: Real) -> Real:
    """The pulse's amplitude response, 1 at the band's centre."""
    into_skirt = (np.abs(frequency_hz) - CHIP_RATE_HZ * (1 - ROLL_OFF) / 2) / (CHIP_RATE_HZ * ROLL_OFF)
    return np.where(into_skirt < 1, np.cos(np.pi / 2 * np.clip(into_skirt, 0, 1)), 0.0)
