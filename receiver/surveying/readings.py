"""A survey's drives as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from receiver.observables.epoch import Observable
from receiver.support.arrays import Integers, Real
from receiver.support.constants import SPEED_OF_LIGHT_M_S
from receiver.surveying.model import Drive

_PAUSE_S, _PAUSE_REVISITS = 30.0, 5.0  # a longer wait than both parts a drive into pieces

_STREET_S = 20.0  # either way: about what a track remembers


class Placed(NamedTuple):
    """A frame, and where GNSS puts it."""

    time_s: float
    place_m: Real
    arrivals: Sequence[Observable]
    doubt_m: float = 0.0


def drive_of(frames: Sequence[Placed], start_unix_s: float | None, carrier_hz: float | None = None) -> Drive:
    """Each frame's arrivals are put in order of name, so that the order in which they came decides nothing."""
    frames = [frame for frame in frames if frame.arrivals]
    arrivals = [a for frame in frames for a in sorted(frame.arrivals, key=attrgetter("station_id", "toa_s"))]
    doubts_m, sites = [round(float(frame.doubt_m), 1) for frame in frames], [arrival.site for arrival in arrivals]
    sigmas_s = (arrival.own_sigma_s or arrival.sigma_s for arrival in arrivals)
    return Drive(
        start_unix_s=start_unix_s,
        times_s=[round(frame.time_s, 6) for frame in frames],
        places_m=[(round(float(frame.place_m[0]), 2), round(float(frame.place_m[1]), 2)) for frame in frames],
        counts=[len(frame.arrivals) for frame in frames],
        names=[arrival.station_id for arrival in arrivals],
        toas_s=[round(float(arrival.toa_s), 11) for arrival in arrivals],
        sigmas_s=[None if sigma_s is None else round(float(sigma_s), 11) for sigma_s in sigmas_s],
        snrs_db=[None if arrival.snr_db is None else round(float(arrival.snr_db), 1) for arrival in arrivals],
        place_doubts_m=doubts_m if any(doubts_m) else [],
        carrier_hz=carrier_hz,
        sites=sites if any(sites) else [],
    )


def frames_of(drive: Drive) -> list[Placed]:
    """What `drive_of` would make that drive from."""
    rows = zip(drive.names, drive.toas_s, drive.sigmas_s, drive.snrs_db, drive.stated_sites, strict=True)
    arrivals = (Observable(name, toa_s, sigma_s, snr_db, site=site) for name, toa_s, sigma_s, snr_db, site in rows)
    columns = zip(drive.times_s, drive.places_m, drive.counts, drive.doubts_m, strict=True)
    return [
        Placed(t_s, np.array(xy_m), list(islice(arrivals, count)), doubt_m) for t_s, xy_m, count, doubt_m in columns
    ]


@dataclass(frozen=True)
class Readings:
    # (frames,)
    times_s: Real  # each on its drive's own axis
    unix_s: Real  # NaN where the drive has no UTC
    places_m: Real
    doubts_m: Real  # of those places
    drives: Integers
    starts: Integers  # of each frame's arrivals, and then their end
    # (arrivals,)
    frames: Integers
    names: list[str]
    sites: list[str | None]  # as a table states them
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
            joined("doubts_m"),
            numbers,
            np.append(0, np.cumsum(counts)),
            np.repeat(np.arange(len(counts)), counts),
            [name for drive in drives for name in drive.names],
            [site for drive in drives for site in drive.stated_sites],
            joined("toas_s") * SPEED_OF_LIGHT_M_S,
            np.nan_to_num(joined("sigmas_s")) * SPEED_OF_LIGHT_M_S,
            joined("snrs_db"),
        )

    @property
    def epochs_s(self) -> Real:
        """One axis for all drives, as far as they allow."""
        return np.where(np.isfinite(self.unix_s), self.unix_s, self.times_s)

    def successive(self, within_s: float = np.inf) -> tuple[Integers, Integers]:
        """Each arrival and the next of its name and drive, where that follows within so long."""
        names = np.unique(self.names, return_inverse=True)[1]
        keys = self.drives[self.frames] * len(self.names) + names
        order = np.argsort(keys, kind="stable")
        waits_s = np.diff(self.times_s[self.frames[order]])
        joined = (np.diff(keys[order]) == 0) & (waits_s > 0) & (waits_s <= within_s)
        return order[:-1][joined], order[1:][joined]

    @cached_property
    def revisit_s(self) -> float:
        """How long a cell usually takes to be heard again: one frame, or a scanner's cycle through its carriers."""
        before_s, after_s = (self.times_s[self.frames[ends]] for ends in self.successive())
        return float(np.median(after_s - before_s)) if len(after_s) else 0.0

    @property
    def pause_s(self) -> float:
        return max(_PAUSE_S, _PAUSE_REVISITS * self.revisit_s)

    def street_doubts_m(self) -> Real:
        """(frames,): a track leans on a stretch of street, so a sure place among doubtful ones is worth little."""
        doubts_m = np.zeros(len(self.times_s))
        for own in members(self.drives, int(self.drives[-1]) + 1):
            times_s, sums_m2 = self.times_s[own], np.append(0, np.cumsum(self.doubts_m[own] ** 2))
            first, end = np.searchsorted(times_s, times_s - _STREET_S), np.searchsorted(times_s, times_s + _STREET_S)
            doubts_m[own] = np.sqrt((sums_m2[end] - sums_m2[first]) / (end - first))
        return doubts_m

    def under_strongest_db(self) -> Real:
        """(arrivals,): zero or less, and NaN where no level is stated."""
        return np.asarray(self.snrs_db - np.fmax.reduceat(self.snrs_db, self.starts[:-1])[self.frames])


def members(labels: Integers, count: int) -> list[Integers]:
    """For each label from 0, where it occurs, in order. Negative labels are left out."""
    order = np.argsort(labels, kind="stable")
    edges = np.searchsorted(labels[order], np.arange(count + 1))
    return [order[edges[at] : edges[at + 1]] for at in range(count)]
