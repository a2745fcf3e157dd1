"""The radio's crystal: its error in the carrier and in the sample rate."""

from dataclasses import dataclass, replace

import numpy as np

from receiver.support.arrays import Real
from receiver.timing.arrival import wrap
from receiver.timing.snapshots import SNAPSHOT_S, Snapshots

_CARRIER_SNAPSHOTS = 200  # good to a few hertz, which is all that the next frame needs
_LARGEST_ERROR = 200e-6  # beyond any crystal, so that a wild correction cannot run away


@dataclass(frozen=True, slots=True)
class Clock:
    """Maps a sample index to the transmitters' time, modulo the code period."""

    sample_rate_hz: float
    period_s: float
    carrier_hz: float = 0.0  # where the carrier lies in the samples, after any conjugation
    error: float = 0.0  # the sample clock's; positive when it runs fast
    inverted: bool = False
    anchor_index: int = 0
    anchor_s: float = 0.0

    @classmethod
    def starting_at(cls, index: int, sample_rate_hz: float, period_s: float, carrier_hz: float) -> "Clock":
        return cls(sample_rate_hz, period_s, carrier_hz, anchor_index=index, anchor_s=index / sample_rate_hz % period_s)

    @property
    def true_rate_hz(self) -> float:
        return self.sample_rate_hz * (1 + self.error)

    def time_s(self, index: Real | float) -> Real:
        return np.asarray(self.anchor_s + (index - self.anchor_index) / self.true_rate_hz)

    def origin_s(self, index: float) -> float:
        """What to add to a delay on this clock to put it on the stream's own, near `index`."""
        return wrap(index / self.sample_rate_hz % self.period_s - float(self.time_s(index)), self.period_s)

    def corrected(self, index: float, drift: float = 0.0, carrier_step_hz: float = 0.0) -> "Clock":
        """Changes the rates while keeping the time at `index`."""
        anchor = round(index)
        return replace(
            self,
            carrier_hz=self.carrier_hz + carrier_step_hz,
            error=float(np.clip(self.error + drift, -_LARGEST_ERROR, _LARGEST_ERROR)),
            anchor_index=anchor,
            anchor_s=float(self.time_s(anchor)) % self.period_s,
        )


def carrier_error_hz(snapshots: list[Snapshots]) -> float:
    """The mean turn of phase from one snapshot to the next."""
    turn = 0j
    for item in snapshots:
        values = item.values[:_CARRIER_SNAPSHOTS]
        adjacent = np.diff(item.times_s[:_CARRIER_SNAPSHOTS]) < 1.5 * SNAPSHOT_S
        turn += complex(np.vdot(values[:-1][adjacent], values[1:][adjacent]))
    return float(np.angle(turn)) / (2 * np.pi * SNAPSHOT_S)
