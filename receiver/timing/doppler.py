"""Keeping only the Doppler band that the pilots occupy, which leaves out most of the noise."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import fft

from receiver.support.arrays import Complex, Integers, Real
from receiver.support.spectra import delay_powers, power
from receiver.timing.detection import threshold_over_mean
from receiver.timing.snapshots import MAX_DOPPLER_HZ, SNAPSHOT_S, Snapshots

_SIGNIFICANT_SIGMAS = 3.0  # a row's energy over the floor; one row in 700 passes by chance
FEWEST_ROWS = 3  # a mean, a slope and a bend
_FALSE_ROW = 0.03  # a band widened by chance costs a decibel or two
_WEAKEST_ROW = 1e-3  # of the strongest path's energy
_FULL_SHARE = 0.7  # of the largest group's snapshots; a judgement


@dataclass(frozen=True)
class Groups:
    """A frame's snapshots in groups of equal duration, each with a basis in order of Doppler frequency."""

    members: Integers  # (groups, size): snapshot numbers, padded with any
    member_times_s: Real  # (groups, size)
    roots: Real  # (groups, size): of the weights, which whiten the noise; zero for padding
    counts: Integers
    times_s: Real  # (groups,)
    middle: int
    _analyses: dict[int, Real] = field(default_factory=dict)

    @property
    def centre(self) -> slice:
        return slice(self.middle, self.middle + 1)

    @property
    def middle_members(self) -> Integers:
        return self.members[self.middle, : self.counts[self.middle]]

    def _bases(self, groups: slice, count: int) -> Real:
        """(groups, count, size): cosines, made orthonormal in order."""
        times_s = self.member_times_s[groups]
        ticks = np.rint((times_s - times_s[:, :1]) / SNAPSHOT_S)
        angles = np.pi * (ticks + 0.5) / (ticks.max(axis=1, keepdims=True) + 1)
        cosines = np.cos((angles[..., None] * np.arange(count)).astype(np.float32)) * self.roots[groups, :, None]
        return np.asarray(np.linalg.qr(cosines)[0].swapaxes(1, 2))

    @cached_property
    def _middle_basis(self) -> Real:
        count = int(self.counts[self.middle])
        return np.asarray(self._bases(self.centre, count)[0, :, :count])

    @cached_property
    def middle_analysis(self) -> Real:
        """(rows, the middle group's snapshots): whitens the noise and changes to the basis."""
        return np.asarray(self._middle_basis * self.roots[self.middle, : len(self._middle_basis)], np.float32)

    @cached_property
    def time_operator(self) -> Real:
        """Multiplies the middle group's rows by time."""
        basis = self._middle_basis
        return np.asarray(
            (basis * (self.member_times_s[self.middle, : len(basis)] - self.times_s[self.middle])) @ basis.T
        )

    def middle_rows(self, values: Complex) -> Complex:
        """(rows, antennas x lines) from that group's own (snapshots, antennas, lines), lowest Doppler first."""
        flat = np.ascontiguousarray(values.reshape(len(values), -1), np.complex64)
        return np.asarray(self.middle_analysis @ flat.view(np.float32)).view(np.complex64)

    def rows(self, values: Complex, groups: slice, count: int) -> Complex:
        """(groups, count x antennas, lines) from the whole frame's."""
        if count not in self._analyses:
            self._analyses[count] = (self._bases(slice(None), count) * self.roots[:, None]).astype(np.float32)
        members = np.ascontiguousarray(values.reshape(len(values), -1)[self.members[groups]], np.complex64)
        rows = np.asarray(self._analyses[count][groups] @ members.view(np.float32)).view(np.complex64)
        return rows.reshape(len(rows), -1, values.shape[-1])


def group_snapshots(times_s: Real, weights: Real, group_s: float) -> Groups:
    span_s = float(np.ptp(times_s)) + SNAPSHOT_S
    labels = ((times_s - times_s[0] + SNAPSHOT_S / 2) * max(round(span_s / group_s), 1) / span_s).astype(int)
    firsts = np.append(0, np.flatnonzero(np.diff(labels)) + 1)
    counts = np.diff(firsts, append=len(times_s))
    group_times_s, places = np.add.reduceat(times_s, firsts) / counts, np.arange(counts.max())
    # The group nearest the frame's middle, unless a gap has thinned it.
    middle = int(np.argmin(np.abs(group_times_s) + span_s * (counts < counts.max() * _FULL_SHARE)))
    members = firsts[:, None] + np.minimum(places, counts[:, None] - 1)
    roots = np.sqrt(weights[members]) * (places < counts[:, None])
    return Groups(members, times_s[members], roots, counts, group_times_s, middle)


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
    lines = rows[:widest].reshape(widest, snapshots.antennas, -1)
    size = fft.next_fast_len(round(1.3 * np.ptp(snapshots.bins)))
    profiles = delay_powers(lines, snapshots.bins, size, snapshots.templates[0].conj())
    floors = np.median(profiles, axis=1) / threshold_over_mean(snapshots.antennas, 0.5)
    floors *= threshold_over_mean(snapshots.antennas, _FALSE_ROW / profiles.size)
    above = profiles.max(axis=1) > np.maximum(floors, _WEAKEST_ROW * profiles.sum(axis=0).max())
    return min(max(int(np.max(np.flatnonzero(above), initial=0)) + 2, FEWEST_ROWS), len(rows))
