"""What the user says about a source, checked. Kept free of NumPy, for the command line."""

import math
from dataclasses import dataclass

from receiver.errors import InputError
from receiver.message import Option
from receiver.options import SOURCE, SourceFields
from receiver.support.units import checked_rate_hz

_LOWEST_CENTRE_HZ = 1e4


@dataclass(frozen=True, slots=True)
class SourceOptions(SourceFields):
    wanted_rate_hz: float = 7.68e6  # of a radio that is given none: enough for W-CDMA, and 5 MHz of LTE

    def refuse_radio_settings(self, name: object) -> None:
        """For a source that is no radio."""
        if stated := self.stated(option for option in SOURCE if option.only_for == "radio"):
            raise InputError(Option(stated[0].flag), f" is for radios, and {name} is not one")

    def __post_init__(self) -> None:
        if self.sample_rate_hz is not None:
            checked_rate_hz(self.sample_rate_hz, Option("--rate"))
        if not math.isfinite(self.offset_hz):
            raise InputError(Option("--offset"), f" {self.offset_hz} is not a frequency")
        if self.gain_db is not None and not abs(self.gain_db) < 200:
            raise InputError(Option("--gain"), f" {self.gain_db:g} is not a gain in dB")
        if self.centre_hz and not self.centre_hz >= _LOWEST_CENTRE_HZ:
            raise InputError(Option("--freq"), f" {self.centre_hz:g} is in Hz. Did you mean {abs(self.centre_hz):g}M?")
