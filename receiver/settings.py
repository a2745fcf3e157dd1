"""How the receiver is to work."""

from dataclasses import dataclass

from receiver.air import checked_signal
from receiver.errors import InputError
from receiver.message import Option
from receiver.support import limits

METHODS = ("joint", "paper")


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    signal: str | None = None  # by default what the list or the stream says, or else what is heard
    method: str = "joint"
    frame_s: float = 1.0
    offset_hz: float = 0.0  # of the carrier in the band, from the source's options
    height_m: float | None = None  # the mobile's, on the same scale as the stations'
    paper_stations: int = 3
    excluded: frozenset[str] = frozenset()
    period_s: float | None = None  # of measured arrivals

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"unknown method {self.method!r}: choose {' or '.join(METHODS)}", option="method")
        if self.signal is not None:
            checked_signal(self.signal)
        if not limits.MIN_FRAME_S <= self.frame_s <= limits.MAX_FRAME_S:
            raise InputError(
                Option("--frame"), f" {self.frame_s:g} is outside {limits.MIN_FRAME_S:g} to {limits.MAX_FRAME_S:g} s"
            )
        if self.period_s is not None and not limits.MIN_PERIOD_S <= self.period_s <= limits.MAX_PERIOD_S:
            raise InputError(
                Option("--period"),
                f" {self.period_s:g} is outside {limits.MIN_PERIOD_S:g} to {limits.MAX_PERIOD_S:g} s",
            )
        if self.paper_stations < 3:
            raise InputError(Option("--paper-stations"), f" {self.paper_stations} is too few: a fix needs 3")
        if not abs(self.height_m or 0.0) <= limits.MAX_COORDINATE_M:
            raise InputError(Option("--height"), f" {self.height_m} is not a height in metres")
