"""Folding: a short code's periods are added up each millisecond, which leaves a few lines that hold every station."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from receiver.air.cdma.pulse import PASSBAND, usable_band_hz
from receiver.air.clock import Clock
from receiver.air.gold127.symbols import GOLD127
from receiver.iq.framing import Chunk
from receiver.support.arrays import Complex, Integers, Real, Samples
from receiver.support.fourier import transform
from receiver.support.spectra import delay_powers, line_phasors, phasors
from receiver.timing.snapshots import SNAPSHOT_S, Snapshots

_LINE_GUARD_HZ = 3 / SNAPSHOT_S  # DC this near a line spoils it
_PROFILE_SIZE = 320  # 2.5 delays a chip


@cache
def _all_lines() -> Complex:
    return np.array([GOLD127.lines(GOLD127.pilot_chips(code)) for code in range(GOLD127.code_count)])


def with_codes(snapshots: Snapshots, codes: Iterable[int]) -> Snapshots:
    codes = tuple(codes)
    kept = np.isin(GOLD127.harmonics, snapshots.bins)
    return replace(snapshots, codes=codes, templates=_all_lines()[list(codes)][:, kept])


def peaks_over_mean(rows: Samples, snapshots: Snapshots) -> Real:
    """For each of the snapshots' codes, its highest correlation with the (rows, lines) over the mean of all."""
    matched = snapshots.templates.conj().astype(np.complex64)
    profiles = delay_powers(rows * matched[:, None], snapshots.bins, _PROFILE_SIZE)
    return np.asarray(profiles.max(axis=1) / max(float(profiles.mean()), 1e-35))


class Folder:
    """Each sample is touched once, whatever the number of stations."""

    def __init__(self, sample_rate_hz: float) -> None:
        period_s, harmonics = GOLD127.period_s, GOLD127.harmonics
        self.bins = harmonics[np.abs(harmonics) / period_s < usable_band_hz(sample_rate_hz)]
        # A snapshot is `repeats` rows of `row_samples`; a row is the fewest periods that are whole samples.
        periods, period_samples = 2 * round(SNAPSHOT_S / period_s / 2), period_s * sample_rate_hz
        divisors = [count for count in range(1, periods + 1) if periods % count == 0]
        whole = [count for count in divisors if abs(count * period_samples - round(count * period_samples)) < 1e-4]
        self._row_periods = whole[0] if whole else periods
        self._row_samples = round(self._row_periods * period_samples)
        self._repeats = periods // self._row_periods
        self.length = self._repeats * self._row_samples
        self._transform: Samples | None = None
        if not whole:
            self._transform = phasors(-np.outer(np.arange(self.length) - self.length / 2, self.bins / period_samples))
        with np.errstate(divide="ignore"):
            spacing = 2 * np.pi * np.subtract.outer(self.bins, self.bins) / period_s
            self._slope_leak = (-1j * np.where(spacing == 0, 0, 1 / spacing)).astype(np.complex64)
        self._mixer: tuple[Clock, Samples, Samples] | None = None

    def centre_indices(self, chunk: Chunk) -> Integers:
        """Twice each snapshot's middle index, which keeps it a whole number."""
        return 2 * np.arange(chunk.index, chunk.index + len(chunk.samples), self.length) + self.length

    def fold(self, chunk: Chunk, clock: Clock, dc: complex) -> Samples:
        """(snapshots, lines): the mean over each snapshot of (x[n] - dc) exp(-2 pi j (carrier + line) n / rate)."""
        turns_per_sample = clock.carrier_hz / clock.sample_rate_hz
        if self._mixer is None or self._mixer[0] is not clock:
            by_row = phasors(-turns_per_sample * self._row_samples * np.arange(self._repeats))
            by_sample = phasors(-turns_per_sample * np.arange(self._row_samples)) / np.float32(self.length)
            self._mixer = (clock, by_row, by_sample)
        _, by_row, by_sample = self._mixer
        rows = chunk.samples.reshape(-1, self._repeats, self._row_samples)
        folded = by_row @ rows if self._repeats > 1 else rows[:, 0] * by_row
        folded -= np.complex64(dc * by_row.sum())
        folded *= by_sample
        if self._transform is not None:
            return np.asarray(folded @ self._transform)
        return np.asarray(transform(folded)[:, self.bins * self._row_periods])

    def snapshots(
        self, lines: Samples, centres: Integers, clock: Clock, centre_index: float, codes: Sequence[int]
    ) -> Snapshots:
        """Folded lines, put on one carrier phase and on the code's own time."""
        period_s = GOLD127.period_s
        times_s = (centres / 2 - centre_index) / clock.true_rate_hz
        to_code_time = line_phasors(-clock.time_s(centres / 2) / period_s, self.bins)
        lines = lines * phasors((centres - centres[0]) * (-clock.carrier_hz / clock.sample_rate_hz / 2))[:, None]
        values = lines * to_code_time
        if len(values) > 2:
            # Fading within a snapshot leaks each line into the others, at -44 dB: enough to hide far stations.
            slopes = np.gradient(values, axis=0) / np.gradient(times_s).astype(np.float32)[:, None]
            values -= ((slopes * to_code_time.conj()) @ self._slope_leak) * to_code_time
        keep = np.abs(self.bins / period_s + clock.carrier_hz) > _LINE_GUARD_HZ
        blank = Snapshots(
            values[:, None, keep],
            times_s,
            np.ones(len(values)),
            self.bins[keep],
            period_s,
            (),
            values[:0],
            PASSBAND,
            clock.origin_s(centre_index),
        )
        return with_codes(blank, codes)
