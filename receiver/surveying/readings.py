"""A survey's drives as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from receiver.support.arrays import Integers, Real
from receiver.support.constants import SPEED_OF_LIGHT_M_S
from receiver.surveying.model import Drive
from receiver.timing.arrival import Arrival

_PAUSE_S, _PAUSE_STEPS = 30.0, 5.0  # a longer wait than both parts a drive into pieces

Placed = tuple[float, Real, Sequence[Arrival]]  # a frame's time, its place by GNSS, and what was heard


def drive_of(frames: Sequence[Placed], start_unix_s: float | None) -> Drive:
    frames = [frame for frame in frames if frame[2]]
    arrivals = [arrival for _, _, heard in frames for arrival in heard]
    sigmas_s = (arrival.own_sigma_s or arrival.sigma_s for arrival in arrivals)
    return Drive(
        start_unix_s=start_unix_s,
        times_s=[round(time_s, 6) for time_s, _, _ in frames],
        places_m=[(round(float(xy_m[0]), 2), round(float(xy_m[1]), 2)) for _, xy_m, _ in frames],
        counts=[len(heard) for _, _, heard in frames],
        names=[arrival.station_id for arrival in arrivals],
        toas_s=[round(float(arrival.toa_s), 11) for arrival in arrivals],
        sigmas_s=[None if sigma_s is None else round(float(sigma_s), 11) for sigma_s in sigmas_s],
        snrs_db=[None if arrival.snr_db is None else round(float(arrival.snr_db), 1) for arrival in arrivals],
    )


@dataclass(frozen=True, slots=True)
class Readings:
    # (frames,)
    times_s: Real  # each on its drive's own axis
    unix_s: Real  # NaN where the drive has no UTC
    places_m: Real
    drives: Integers
    starts: Integers  # of each frame's arrivals, and then their end
    # (arrivals,)
    frames: Integers
    names: list[str]
    pseudoranges_m: Real
    sigmas_m: Real  # zero where none is stated
    snrs_db: Real  # NaN where none is stated

    @classmethod
    def of(cls, drives: Sequence[Drive]) -> "Readings":
        def joined(column: str) -> Real:
            return np.concatenate([np.array(getattr(drive, column), float) for drive in drives])

        counts = joined("counts").astype(int)
        numbers = np.repeat(np.arange(len(drives)), [len(drive.counts) for drive in drives])
        return cls(
            joined("times_s"),
            joined("times_s") + np.array([drive.start_unix_s for drive in drives], float)[numbers],
            joined("places_m"),
            numbers,
            np.append(0, np.cumsum(counts)),
            np.repeat(np.arange(len(counts)), counts),
            [name for drive in drives for name in drive.names],
            joined("toas_s") * SPEED_OF_LIGHT_M_S,
            np.nan_to_num(joined("sigmas_s")) * SPEED_OF_LIGHT_M_S,
            joined("snrs_db"),
        )

    @property
    def epochs_s(self) -> Real:
        """One axis for all drives, as far as they allow."""
        return np.where(np.isfinite(self.unix_s), self.unix_s, self.times_s)

    @property
    def pause_s(self) -> float:
        steps_s = np.diff(self.times_s)
        return max(_PAUSE_S, _PAUSE_STEPS * float(np.median(steps_s[steps_s > 0])) if np.any(steps_s > 0) else 0.0)

    def under_strongest_db(self) -> Real:
        """(arrivals,): zero or less, and NaN where no level is stated."""
        return np.asarray(self.snrs_db - np.fmax.reduceat(self.snrs_db, self.starts[:-1])[self.frames])


def members(labels: Integers, count: int) -> list[Integers]:
    """For each label from 0, where it occurs, in order. Negative labels are left out."""
    order = np.argsort(labels, kind="stable")
    edges = np.searchsorted(labels[order], np.arange(count + 1))
    return [order[edges[at] : edges[at + 1]] for at in range(count)]
