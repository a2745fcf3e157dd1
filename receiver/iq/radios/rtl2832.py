"""Facts of the chip in an RTL-SDR, however it is reached."""

import numpy as np

from receiver.errors import InputError
from receiver.iq.datatypes import datatype
from receiver.support.arrays import Samples
from receiver.support.units import format_hz

USUAL_RATE_HZ = 1.92e6  # LTE's smallest, and under the 2.4 Msps beyond which samples are dropped
_CRYSTAL_STEPS = 28_800_000 * 2**22
_RATES_HZ = ((225_001, 300_000), (900_001, 3_200_000))


def true_rate_hz(rate_hz: float, name: str) -> float:
    """Its resampler divides the crystal by a number whose last two bits are zero."""
    if not any(low_hz <= rate_hz <= high_hz for low_hz, high_hz in _RATES_HZ):
        raise InputError(f"{name} cannot give {format_hz(rate_hz, 'sps')}: an RTL-SDR's --rate is 0.9M to 3.2M")
    return _CRYSTAL_STEPS / (_CRYSTAL_STEPS // round(rate_hz) & ~3)


def whole_hz(centre_hz: float, name: str) -> int:
    if not centre_hz < 2**32:
        raise InputError(f"{name} cannot tune to {format_hz(centre_hz)}")
    return round(centre_hz)


def samples_of(data: bytes) -> Samples:
    return datatype("cu8").decode(np.frombuffer(data, np.uint8))
