"""What the user says about a source. Kept free of NumPy, for the command line."""

from dataclasses import dataclass

from receiver.errors import InputError
from receiver.message import Option
from receiver.support.units import checked_rate_hz

_LOWEST_CENTRE_HZ = 1e4


@dataclass(frozen=True, slots=True)
class SourceOptions:
    """Each value overrides what the source says of itself."""

    sample_rate_hz: float | None = None
    datatype: str | None = None  # a SigMF datatype
    centre_hz: float | None = None
    channel: int | None = None
    conjugate: bool = False
    gain_db: float | None = None  # a radio's; by default it follows the level
    antenna: str | None = None  # a radio's port, by its driver's name for it
    bias_tee: bool = False  # a radio powers an amplifier through the antenna's cable
    wanted_rate_hz: float = 7.68e6  # of a radio that is given none: enough for W-CDMA, and 5 MHz of LTE

    def refuse_radio_settings(self, name: object) -> None:
        """For a source that is no radio."""
        given = {
            Option("--gain"): self.gain_db is not None,
            Option("--antenna"): self.antenna is not None,
            Option("--bias-tee"): self.bias_tee,
        }
        if option := next((option for option, is_given in given.items() if is_given), None):
            raise InputError(option, f" is for radios, and {name} is not one")

    def __post_init__(self) -> None:
        if self.sample_rate_hz is not None:
            checked_rate_hz(self.sample_rate_hz, Option("--rate"))
        if self.gain_db is not None and not abs(self.gain_db) < 200:
            raise InputError(Option("--gain"), f" {self.gain_db:g} is not a gain in dB")
        if self.centre_hz and not self.centre_hz >= _LOWEST_CENTRE_HZ:
            raise InputError(Option("--freq"), f" {self.centre_hz:g} is in Hz. Did you mean {abs(self.centre_hz):g}M?")
