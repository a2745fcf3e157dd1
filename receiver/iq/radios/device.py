"""What each kind of radio must offer."""

from dataclasses import dataclass
from typing import Protocol

from receiver.errors import InputError
from receiver.message import Message
from receiver.support.arrays import Samples

READ_S = 0.1  # the longest that a read waits


class RadioError(InputError):
    """It cannot be opened, or has gone. The message says what to do."""


@dataclass(frozen=True, slots=True)
class Piece:
    samples: Samples
    after_overflow: bool = False
    time_ns: int | None = None  # of the first sample, by the radio's own clock


@dataclass(frozen=True, slots=True)
class Traits:
    """What a radio is and can do."""

    description: str
    gains_db: tuple[float, float]  # least and most
    safe_gain_db: float  # the most that is ever chosen for the user
    highest_hz: float  # beyond which it is deaf, though its driver may not say so
    settle_s: float  # that a setting may take to hold, once it has been sent
    antennas: tuple[str, ...] = ()
    remote: bool = False  # it streams from the moment that it is reached, and its samples may queue for long
    if_deaf: str | Message | None = None  # a likely cause, should it hear nothing


class Device(Protocol):
    traits: Traits

    def set_rate(self, rate_hz: float | None, wanted_hz: float) -> float:
        """Returns the rate that it really gives. With none stated, it is a sensible one near the wanted."""

    def tune(self, centre_hz: float) -> float:
        """Returns where it really is."""

    def set_gain(self, gain_db: float) -> float:
        """Returns the step that it took."""

    def set_antenna(self, port: str | None) -> str | None:
        """One of its `antennas`, or None for its usual one. Returns the port in use, if it has named ones."""

    def power_antenna(self) -> None:
        """Turns the bias tee on, until it is closed."""

    def read(self) -> Piece | None:
        """The first call starts the stream."""

    def close(self) -> None: ...
