"""Which correlator serves which air interface."""

from collections.abc import Callable, Sequence

from receiver import limits
from receiver.errors import InputError
from receiver.signals.interface import AirInterface
from receiver.signals.pulse import CHIP_RATE_HZ
from receiver.timing.comb import CombCorrelator
from receiver.timing.correlator import Band, Correlator
from receiver.timing.umts_correlator import UmtsCorrelator
from receiver.units import format_hz

_CORRELATORS: dict[str, Callable[[AirInterface, Sequence[int], Band], Correlator]] = {
    "gold127": CombCorrelator,
    "umts": UmtsCorrelator,
}


def check_band(band: Band) -> None:
    rate, least = format_hz(band.sample_rate_hz, "sps"), format_hz(limits.MIN_SAMPLE_RATE_HZ, "sps")
    if band.sample_rate_hz < limits.MIN_SAMPLE_RATE_HZ:
        raise InputError(f"a sample rate of {rate} cannot hold a 3.84 MHz carrier: at least {least} is needed")
    if abs(band.offset_hz) > (band.sample_rate_hz - CHIP_RATE_HZ) / 2:
        raise InputError(f"--offset {format_hz(band.offset_hz)} puts the carrier outside the band of {rate}")


def new_correlator(signal: AirInterface, codes: Sequence[int], band: Band) -> Correlator:
    check_band(band)
    return _CORRELATORS[signal.name](signal, codes, band)
