"""The radio's crystal: its error in the carrier and in the sample rate."""

from dataclasses import dataclass, replace

import numpy as np

from receiver.arrays import Real
from receiver.arrival import wrap
from receiver.signals.pulse import CHIP_S
from receiver.timing.snapshots import SNAPSHOT_S, Snapshots, power

MAX_CRYSTAL_ERROR = 28e-6  # the stated 25 ppm, and a margin
TYPICAL_CARRIER_HZ = 2.14e9  # assumed when a recording does not say
_SEARCH_CARRIER_HZ = 2.7e9  # the highest W-CDMA band
_PLAUSIBLE_SCORE = 0.9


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
            error=float(np.clip(self.error + drift, -4 * MAX_CRYSTAL_ERROR, 4 * MAX_CRYSTAL_ERROR)),
            anchor_index=anchor,
            anchor_s=float(self.time_s(anchor)) % self.period_s,
        )


def carrier_search_hz(centre_hz: float | None) -> float:
    """How far either side of its nominal place the carrier may lie."""
    return MAX_CRYSTAL_ERROR * min(max(centre_hz or 0.0, _SEARCH_CARRIER_HZ), 6e9)


def carrier_error_hz(snapshots: list[Snapshots]) -> float:
    """The mean turn of phase from one snapshot to the next."""
    turn = 0j
    for item in snapshots:
        values = item.values[:200]
        adjacent = np.diff(item.times_s[:200]) < 1.5 * SNAPSHOT_S
        turn += complex(np.vdot(values[:-1][adjacent], values[1:][adjacent]))
    return float(np.angle(turn)) / (2 * np.pi * SNAPSHOT_S)


def coarse_drift(snapshots: Snapshots, station: int, carrier_error: float) -> float:
    """The sample clock's error, as the slope along which one station's peak piles up highest.

    Fading echoes make the peak wander, so an exact clock, or one crystal for both carrier and
    samples, is believed whenever it does nearly as well as the best slope.
    """
    size, step_s = 1024, snapshots.period_s / 1024
    profiles = power(snapshots.responses(station, size))
    centre = int(np.argmax(profiles.sum(axis=0)))
    span_s = max(float(np.ptp(snapshots.times_s)), SNAPSHOT_S)
    slopes = np.arange(-1.5 * MAX_CRYSTAL_ERROR, 1.5 * MAX_CRYSTAL_ERROR, CHIP_S / 8 / span_s)
    slopes = np.concatenate([[0.0, -carrier_error], slopes])
    reach = round((MAX_CRYSTAL_ERROR * span_s + CHIP_S) / step_s)
    delays = centre + np.arange(-reach, reach + 1)
    rows = np.arange(len(profiles))[:, None]
    shifts = np.rint(np.outer(slopes, snapshots.times_s) / step_s).astype(int)
    scores = np.array([profiles[rows, (delays + shift[:, None]) % size].sum(axis=0).max() for shift in shifts])
    likely = int(np.argmax(scores[:2]))
    return float(slopes[likely if scores[likely] >= _PLAUSIBLE_SCORE * scores.max() else np.argmax(scores)])
