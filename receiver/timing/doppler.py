"""Keeping only the Doppler band that the pilots occupy, which leaves out most of the noise."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from receiver.support.arrays import Complex, Integers, Real
from receiver.support.spectra import power, to_delays
from receiver.timing.detection import threshold_over_mean
from receiver.timing.snapshots import MAX_DOPPLER_HZ, SNAPSHOT_S, Snapshots

_SIGNIFICANT_SIGMAS = 3.0  # a row's energy over the floor; one row in 700 passes by chance
FEWEST_ROWS = 3  # a mean, a slope and a bend
_FALSE_ROW = 0.03  # a band widened by chance costs a decibel or two
_WEAKEST_ROW = 1e-3  # of the strongest path's energy
_FULL_SHARE = 0.7  # of the largest group's snapshots; a judgement


@dataclass(frozen=True, slots=True)
class Groups:
    """A frame's snapshots in groups of equal duration, each with a basis in order of Doppler frequency."""

    members: Integers  # (groups, size): snapshot numbers, padded with any
    analysis: Real  # (groups, size, size): whitens the noise and changes to the basis; zero for padding
    counts: Integers
    times_s: Real  # (groups,)
    time_operator: Real  # multiplies the middle group's rows by time
    middle: int

    @property
    def centre(self) -> slice:
        return slice(self.middle, self.middle + 1)

    def rows(self, values: Complex, groups: slice = slice(None), count: int | None = None) -> Complex:
        """(groups, count x antennas, lines) from (snapshots, antennas, lines), lowest Doppler first."""
        members = np.ascontiguousarray(values.reshape(len(values), -1)[self.members[groups]], np.complex64)
        rows = np.asarray(self.analysis[groups, :count] @ members.view(np.float32)).view(np.complex64)
        return rows.reshape(len(rows), -1, values.shape[-1])


def group_snapshots(times_s: Real, weights: Real, group_s: float) -> Groups:
    span_s = float(np.ptp(times_s)) + SNAPSHOT_S
    labels = ((times_s - times_s[0] + SNAPSHOT_S / 2) * max(round(span_s / group_s), 1) / span_s).astype(int)
    parts = np.split(np.arange(len(times_s)), np.flatnonzero(np.diff(labels)) + 1)
    counts = np.array([len(part) for part in parts])
    group_times_s = np.array([times_s[part].mean() for part in parts])
    # The group nearest the frame's middle, unless a gap has thinned it.
    middle = int(np.argmin(np.abs(group_times_s) + span_s * (counts < counts.max() * _FULL_SHARE)))
    members = np.zeros((len(parts), counts.max()), int)
    analysis = np.zeros((len(parts), counts.max(), counts.max()), np.float32)
    time_operator = np.empty(0)
    for number, part in enumerate(parts):
        ticks = np.rint((times_s[part] - times_s[part[0]]) / SNAPSHOT_S)
        basis = _cosine_basis(tuple(ticks.tolist()), tuple(weights[part].tolist()))
        members[number, : len(part)] = part
        analysis[number, : len(part), : len(part)] = basis * np.sqrt(weights[part])
        if number == middle:
            time_operator = (basis * (times_s[part] - group_times_s[middle])) @ basis.T
    return Groups(members, analysis, counts, group_times_s, time_operator, middle)


@lru_cache(maxsize=32)
def _cosine_basis(ticks: tuple[float, ...], weights: tuple[float, ...]) -> Real:
    cosines = np.cos(np.pi * np.outer((np.array(ticks) + 0.5) / (ticks[-1] + 1), np.arange(len(ticks))))
    return np.asarray(np.linalg.qr(cosines * np.sqrt(weights)[:, None])[0].T)


def occupied_rows(rows: Complex) -> int:
    """How many of one group's (rows, values), lowest Doppler first, hold more than noise."""
    size = len(rows)
    widest = min(round(2 * MAX_DOPPLER_HZ * SNAPSHOT_S * size) + 2, size)
    energy = power(rows).sum(axis=1)
    noise = np.median(energy[-max(size // 4, 1) :])
    above = energy[:widest] > noise * (1 + _SIGNIFICANT_SIGMAS / np.sqrt(rows.shape[1]))
    # Two in a row, or one far above, so that chance seldom widens the band.
    above &= np.roll(above, 1) | (energy[:widest] > 2 * noise)
    return max(min(FEWEST_ROWS, size), int(np.max(np.flatnonzero(above), initial=-1)) + 1)


def rows_with_paths(rows: Complex, snapshots: Snapshots) -> int:
    """How many of one station's (Doppler rows, antennas x lines) hold a peak at some delay.

    Other stations' pilots repeat, and so fill some rows with cross-talk; but that has no peak.
    """
    widest = min(round(2 * MAX_DOPPLER_HZ * SNAPSHOT_S * len(rows)) + 2, len(rows))
    lines = rows[:widest].reshape(widest, snapshots.antennas, -1) * snapshots.templates[0].conj().astype(np.complex64)
    size = fft.next_fast_len(round(1.3 * np.ptp(snapshots.bins)))
    profiles = power(to_delays(lines, snapshots.bins, size)).sum(axis=1)
    floors = np.median(profiles, axis=1) / threshold_over_mean(snapshots.antennas, 0.5)
    floors *= threshold_over_mean(snapshots.antennas, _FALSE_ROW / profiles.size)
    above = profiles.max(axis=1) > np.maximum(floors, _WEAKEST_ROW * profiles.sum(axis=0).max())
    return min(max(int(np.max(np.flatnonzero(above), initial=0)) + 2, FEWEST_ROWS), len(rows))
