"""What each kind of radio must offer."""

from dataclasses import dataclass
from typing import Protocol

from receiver.errors import InputError
from receiver.support.arrays import Samples

READ_S = 0.1  # the longest that a read waits


class RadioError(InputError):
    """It cannot be opened, or has gone. The message says what to do."""


@dataclass(frozen=True, slots=True)
class Piece:
    samples: Samples
    after_overflow: bool = False
    time_ns: int | None = None  # of the first sample, by the radio's own clock


class Device(Protocol):
    description: str
    gains_db: tuple[float, float]  # least and most
    settle_s: float  # of samples that may be on their way when a setting changes

    def set_rate(self, rate_hz: float | None, wanted_hz: float) -> float:
        """Returns the rate that it really gives. With none stated, it is a sensible one near the wanted."""

    def tune(self, centre_hz: float) -> float:
        """Returns where it really is."""

    def set_gain(self, gain_db: float) -> None: ...

    def read(self) -> Piece | None:
        """The first call starts the stream."""

    def close(self) -> None: ...
