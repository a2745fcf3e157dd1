"""Facts of the chips in an RTL-SDR, however it is reached."""

from dataclasses import dataclass

import numpy as np

from receiver.errors import InputError
from receiver.iq.datatypes import datatype
from receiver.message import Option
from receiver.support.arrays import Samples
from receiver.support.units import format_hz

USUAL_RATE_HZ = 1.92e6  # LTE's smallest, and under the 2.4 Msps beyond which samples are dropped
_CRYSTAL_STEPS = 28_800_000 * 2**22
_RATES_HZ = ((225_001, 300_000), (900_001, 3_200_000))
# For the librtlsdr/librtlsdr fork, which otherwise leaves an R82xx's IF amplifier to the RTL2832's AGC even at a manual
# gain. It is step 8, or 16 dB, where Osmocom's library fixes it.
FIXED_IF_MODE = 10_008
V4_ADVICE = (
    "an RTL-SDR Blog V4 is tuned wrongly, with no error, by a librtlsdr as old as Debian 12's 0.6. "
    "Update it, or open the radio as rtlsdr:"
)
_R82XX_GAINS_DB = (
    *(0.0, 0.9, 1.4, 2.7, 3.7, 7.7, 8.7, 12.5, 14.4, 15.7, 16.6, 19.7, 20.7, 22.9, 25.4),
    *(28.0, 29.7, 32.8, 33.8, 36.4, 37.2, 38.6, 40.2, 42.1, 43.4, 43.9, 44.5, 48.0, 49.6),
)
_E4000_GAINS_DB = (-1.0, 1.5, 4.0, 6.5, 9.0, 11.5, 14.0, 16.5, 19.0, 21.5, 24.0, 29.0, 34.0, 42.0)
_FC0013_GAINS_DB = (
    *(-9.9, -7.3, -6.5, -6.3, -6.0, -5.8, -5.4, 5.8, 6.1, 6.3, 6.5, 6.7),
    *(6.8, 7.0, 7.1, 17.9, 18.1, 18.2, 18.4, 18.6, 18.8, 19.1, 19.7),
)


@dataclass(frozen=True, slots=True)
class TunerChip:
    name: str
    highest_hz: float  # the libraries report success well beyond it
    gains_db: tuple[float, ...]

    @property
    def is_r82xx(self) -> bool:
        return self.name.startswith("R82")

    def step_db(self, gain_db: float) -> float:
        """The nearest. Left to itself, the library would take the next higher."""
        return min(self.gains_db, key=lambda step_db: abs(step_db - gain_db))


TUNERS = {
    1: TunerChip("E4000", 2.2e9, _E4000_GAINS_DB),
    2: TunerChip("FC0012", 948.6e6, (-9.9, -4.0, 7.1, 17.9, 19.2)),
    3: TunerChip("FC0013", 1.1e9, _FC0013_GAINS_DB),
    4: TunerChip("FC2580", 924e6, (0.0,)),
    5: TunerChip("R820T", 1.77e9, _R82XX_GAINS_DB),
    6: TunerChip("R828D", 1.77e9, _R82XX_GAINS_DB),
}


def tuner_chip(number: int) -> TunerChip:
    """By librtlsdr's number for it."""
    return TUNERS.get(number, TunerChip("unknown", 2**32 - 1, _R82XX_GAINS_DB))


def true_rate_hz(rate_hz: float, name: str) -> float:
    """Its resampler divides the crystal by a number whose last two bits are zero."""
    if not any(low_hz <= rate_hz <= high_hz for low_hz, high_hz in _RATES_HZ):
        raise InputError(
            f"{name} cannot give {format_hz(rate_hz, 'sps')}: an RTL-SDR's ", Option("--rate"), " is 0.9M to 3.2M"
        )
    return _CRYSTAL_STEPS / (_CRYSTAL_STEPS // round(rate_hz) & ~3)


def samples_of(data: bytes) -> Samples:
    return datatype("cu8").decode(np.frombuffer(data, np.uint8))
