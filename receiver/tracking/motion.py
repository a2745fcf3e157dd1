"""The seam between the 2/3 rule and whatever follows one track's motion."""

from dataclasses import dataclass
from typing import Protocol

from receiver.position.fix import Fix
from receiver.position.ranging import Ranging
from receiver.report import SMOOTHED_FRAMES
from receiver.support.arrays import Real

HISTORY_FRAMES = SMOOTHED_FRAMES


@dataclass(frozen=True, slots=True)
class Estimate:
    state: Real  # x, y, vx, vy
    covariance_m2: Real  # of x and y


class Motion(Protocol):
    coast_s: float  # for how long frames without a fix are not held against a stable track

    def advance(self, time_s: float, fix: Fix | None, ranging: Ranging | None) -> bool:
        """Moves on to a frame, and says whether it fell in the gate."""

    def estimate(self) -> Estimate: ...

    def smoothed(self) -> Real:
        """Rows of time, x, y, vx, vy for the recent frames, up to the last hit."""
