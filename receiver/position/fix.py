"""What positioning hands to tracking."""

from dataclasses import dataclass

from receiver.support.arrays import Real


@dataclass(frozen=True, slots=True)
class Alternatives:
    """A position for each guess at which paths were blocked. A track can tell which guess was right."""

    weights: Real
    positions_m: Real  # (guesses, 2)
    covariances_m2: Real


@dataclass(frozen=True, slots=True)
class Fix:
    xy_m: Real
    covariance_m2: Real
    dop: float
    alternatives: Alternatives


class NoFixError(Exception):
    """The frame has no fix, for the reason given."""
