"""What positioning hands to tracking."""

from dataclasses import dataclass

from receiver.support.arrays import Real


@dataclass(frozen=True, slots=True)
class Fix:
    xy_m: Real
    covariance_m2: Real
    dop: float


class NoFixError(Exception):
    """The frame has no fix, for the reason given."""
