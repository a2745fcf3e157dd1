"""The correlator for a short code, whose few spectral lines hold every station at once."""

import logging
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import fft

from receiver.arrays import Complex, Integers, Real, Samples
from receiver.iq.framing import Chunk
from receiver.signals.interface import AirInterface
from receiver.signals.pulse import CHIP_RATE_HZ
from receiver.timing.clock import TYPICAL_CARRIER_HZ, Clock, carrier_error_hz, carrier_search_hz, coarse_drift
from receiver.timing.correlator import Band, Correlation, FitTuning, Guess
from receiver.timing.detection import effective_dof, threshold_over_mean
from receiver.timing.path_model import Fit
from receiver.timing.snapshots import (
    MAX_DOPPLER_HZ,
    SNAPSHOT_S,
    Snapshots,
    line_phasors,
    phasors,
    power,
    to_delays,
    usable_band_hz,
)

log = logging.getLogger("eotd")

_GATHERED = 4.0  # power in the lines, over what noise would put there
_CLEAR_PEAK = 15.0
_STRANGER_FALSE_ALARM = 1e-5
_WEAKEST_STRANGER = 1e-5
_MOST_STRANGERS, _LOOK_EVERY_FRAMES = 16, 10
_LOCK_FALSE_ALARM = 1e-2  # a false lock only costs time: arrivals have their own test
_LOST_BELOW = 0.15  # of the last frame's share of power in the lines
_RETRY_S = 0.1
_LINE_GUARD_HZ = 3 / SNAPSHOT_S  # DC this near a line spoils it


@cache
def _all_lines(signal: AirInterface) -> Complex:
    return np.array([signal.lines(signal.pilot_chips(code)) for code in range(signal.code_count)])


def _peaks_over_mean(rows: Samples, snapshots: Snapshots) -> Real:
    """For each of the snapshots' codes, its highest correlation with the rows over the mean of all."""
    matched = snapshots.templates.conj().astype(np.complex64)
    profiles = power(to_delays(rows * matched[:, None], snapshots.bins, 320)).sum(axis=1)
    return np.asarray(profiles.max(axis=1) / max(float(profiles.mean()), 1e-35))


class CombCorrelator:
    """Adds up the code periods of each millisecond, so each sample is touched once whatever the stations."""

    chunk_s = 0.02
    tuning = FitTuning(group_s=0.05, model_error_db=-55.0, weakest_first_path_db=-25.0, sigma_floor_s=1e-10)

    def __init__(self, signal: AirInterface, codes: Sequence[int], band: Band) -> None:
        self.clock: Clock | None = None
        self._signal, self._codes, self._band = signal, tuple(codes), band
        inside = np.abs(signal.harmonics) / signal.period_s < usable_band_hz(band.sample_rate_hz)
        self._bins = signal.harmonics[inside]
        self._lines_of = _all_lines(signal)[:, inside]
        self._listed, self._frames_since_look = len(codes), 0
        # A snapshot is `repeats` rows of `row_samples`; a row is the fewest periods that are whole samples.
        self._periods = 2 * round(SNAPSHOT_S / signal.period_s / 2)
        period_samples = signal.period_s * band.sample_rate_hz
        divisors = [count for count in range(1, self._periods + 1) if self._periods % count == 0]
        whole = [count for count in divisors if abs(count * period_samples - round(count * period_samples)) < 1e-4]
        self._row_periods = whole[0] if whole else self._periods
        self._row_samples = round(self._row_periods * period_samples)
        self._repeats = self._periods // self._row_periods
        self._length = self._repeats * self._row_samples
        self._transform: Samples | None = None
        if not whole:
            turns = np.outer(np.arange(self._length) - self._length / 2, self._bins / period_samples)
            self._transform = phasors(-turns)
        with np.errstate(divide="ignore"):
            spacing = 2 * np.pi * np.subtract.outer(self._bins, self._bins) / signal.period_s
            self._slope_leak = (-1j * np.where(spacing == 0, 0, 1 / spacing)).astype(np.complex64)
        self._coherence = 0.0
        self._retry_index = 0
        self._start_frame()

    def _start_frame(self) -> None:
        self._lines: list[Samples] = []
        self._centres: list[Integers] = []
        self._rest = Chunk(np.empty(0, np.complex64), 0)
        self._new_lock = False
        self._dc = 0j
        self._mixer: tuple[Clock, Samples, Samples] | None = None

    def feed(self, chunk: Chunk, guess: Guess) -> None:
        chunk = chunk.after(self._rest)
        usable = len(chunk.samples) // self._length * self._length
        self._rest = Chunk(chunk.samples[usable:], chunk.index + usable)
        if not usable:
            return
        chunk = Chunk(chunk.samples[:usable], chunk.index)
        if self._lines and self.clock:
            lines = self._fold(chunk, self.clock)
        elif (first := self._check_lock(chunk)) is None:
            return
        else:
            lines = first
        self._lines.append(lines)
        self._centres.append(self._centre_indices(chunk))

    def _check_lock(self, chunk: Chunk) -> Samples | None:
        """A frame's first lines, after finding the carrier again if the power has left them."""
        if not self.clock and chunk.index < self._retry_index:
            return None
        self._dc = complex(chunk.samples.mean())
        total = float(np.vdot(chunk.samples, chunk.samples).real) / len(chunk.samples) - abs(self._dc) ** 2
        lines = self._fold(chunk, self.clock) if self.clock else None
        if lines is None or power(lines).sum() / len(lines) <= _LOST_BELOW * self._coherence * total:
            self.clock, self._new_lock = self._acquire(chunk), True
            self._retry_index = chunk.index + round(_RETRY_S * self._band.sample_rate_hz) * (self.clock is None)
            lines = self._fold(chunk, self.clock) if self.clock else None
        if lines is not None:
            self._coherence = float(power(lines).sum()) / len(lines) / max(total, 1e-30)
        return lines

    def _centre_indices(self, chunk: Chunk) -> Integers:
        """Twice each snapshot's middle index, which keeps it a whole number."""
        return 2 * np.arange(chunk.index, chunk.index + len(chunk.samples), self._length) + self._length

    def _fold(self, chunk: Chunk, clock: Clock) -> Samples:
        turns_per_sample = clock.carrier_hz / clock.sample_rate_hz
        if self._mixer is None or self._mixer[0] is not clock:
            by_row = phasors(-turns_per_sample * self._row_samples * np.arange(self._repeats))
            by_sample = phasors(-turns_per_sample * np.arange(self._row_samples)) / np.float32(self._length)
            self._mixer = (clock, by_row, by_sample)
        _, by_row, by_sample = self._mixer
        rows = chunk.samples.reshape(-1, self._repeats, self._row_samples)
        folded = by_row @ rows if self._repeats > 1 else rows[:, 0] * by_row
        folded -= np.complex64(self._dc * by_row.sum())
        folded *= by_sample
        if self._transform is not None:
            return np.asarray(folded @ self._transform)
        return np.asarray(fft.fft(folded, overwrite_x=True)[:, self._bins * self._row_periods])

    def _snapshots(self, lines: Samples, centres: Integers, clock: Clock, centre_index: float) -> Snapshots:
        period_s, rate_hz = self._signal.period_s, clock.sample_rate_hz
        times_s = (centres / 2 - centre_index) / clock.true_rate_hz
        to_code_time = line_phasors(-clock.time_s(centres / 2) / period_s, self._bins)
        lines = lines * phasors((centres - centres[0]) * (-clock.carrier_hz / rate_hz / 2))[:, None]
        values = lines * to_code_time
        if len(values) > 2:
            # Fading within a snapshot leaks each line into the others, at -44 dB: enough to hide far stations.
            slopes = np.gradient(values, axis=0) / np.gradient(times_s).astype(np.float32)[:, None]
            values -= ((slopes * to_code_time.conj()) @ self._slope_leak) * to_code_time
        keep = np.abs(self._bins / period_s + clock.carrier_hz) > _LINE_GUARD_HZ
        return Snapshots(
            values[:, keep],
            times_s,
            np.ones(len(values)),
            self._bins[keep],
            period_s,
            self._codes,
            self._lines_of[list(self._codes)][:, keep],
            clock.origin_s(centre_index),
        )

    def _acquire(self, chunk: Chunk) -> Clock | None:
        band, spacing_hz = self._band, 1 / self._signal.period_s
        reach = int(carrier_search_hz(band.centre_hz) / spacing_hz + 1)
        comb_hz = self._comb_offset_hz(chunk.samples)
        centres, middle = self._centre_indices(chunk), chunk.index + len(chunk.samples) / 2
        tries = []
        for step in sorted(range(-reach, reach + 1), key=abs):
            carrier_hz = band.offset_hz + comb_hz + step * spacing_hz
            clock = Clock.starting_at(chunk.index, band.sample_rate_hz, self._signal.period_s, carrier_hz)
            tries.append((clock, self._snapshots(self._fold(chunk, clock), centres, clock, middle)))
        peaks = np.array([_peaks_over_mean(item.values, item) for _, item in tries])
        if_noise = float(np.vdot(chunk.samples, chunk.samples).real) / len(chunk.samples) / self._length
        gathered = power(tries[0][1].values).mean() > _GATHERED * if_noise * band.sample_rate_hz / CHIP_RATE_HZ
        if gathered and peaks.max() < _CLEAR_PEAK:  # the strongest station may not be listed
            tries = [(clock, self._with_codes(item, range(self._signal.code_count))) for clock, item in tries]
            peaks = np.array([_peaks_over_mean(item.thinned(6).values, item) for _, item in tries])
        best, station = map(int, np.unravel_index(np.argmax(peaks), peaks.shape))
        clock, snapshots = tries[best]
        trials = len(self._codes) * len(self._bins) * (2 * reach + 1)
        needed = threshold_over_mean(effective_dof(snapshots.values[None]), _LOCK_FALSE_ALARM / trials)
        # Many equal stations hide each other's peaks, but their power still gathers in the lines.
        if peaks.max() < needed and not gathered:
            return None
        clock = replace(clock, carrier_hz=clock.carrier_hz + carrier_error_hz([snapshots]))
        carrier_error = (clock.carrier_hz - band.offset_hz) / (band.centre_hz or TYPICAL_CARRIER_HZ)
        return clock.corrected(middle, coarse_drift(snapshots, station, carrier_error))

    def _comb_offset_hz(self, samples: Samples) -> float:
        """The carrier modulo the line spacing: where the power spectrum, folded at that spacing, peaks."""
        rate_hz, spacing_hz = self._band.sample_rate_hz, 1 / self._signal.period_s
        size = fft.next_fast_len(len(samples))
        spectrum = np.abs(fft.fft(samples - np.complex64(self._dc), size))
        slots = round(spacing_hz * size / rate_hz)
        offsets_hz = (np.arange(slots) - slots // 2) * spacing_hz / slots
        places = np.add.outer(self._bins * spacing_hz + self._band.offset_hz, offsets_hz) * size / rate_hz
        folded = spectrum[np.rint(places).astype(int) % size].sum(axis=0)  # of magnitudes, so one spur cannot win
        width = max(round(MAX_DOPPLER_HZ / 3 * size / rate_hz), 1)
        smooth = sum(np.roll(folded, shift) * (width + 1 - abs(shift)) for shift in range(-width, width + 1))
        return float(offsets_hz[np.argmax(smooth)])

    def finish(self, centre_index: float) -> Correlation | None:
        lines, centres, new_lock = self._lines, self._centres, self._new_lock
        self._start_frame()
        self._retry_index = 0
        if not lines or self.clock is None:
            return None
        snapshots = [self._snapshots(np.concatenate(lines), np.concatenate(centres), self.clock, centre_index)]
        self.clock = self.clock.corrected(centre_index, carrier_step_hz=carrier_error_hz(snapshots))
        return Correlation(snapshots, lambda: snapshots, new_lock)

    def _with_codes(self, snapshots: Snapshots, codes: Iterable[int]) -> Snapshots:
        codes = tuple(codes)
        return replace(
            snapshots, codes=codes, templates=self._lines_of[list(codes)][:, np.isin(self._bins, snapshots.bins)]
        )

    def with_strangers(self, correlation: Correlation, fits: list[Fit]) -> Correlation | None:
        self._frames_since_look += 1
        if not correlation.new_lock and self._frames_since_look < _LOOK_EVERY_FRAMES:
            return None
        self._frames_since_look, rows = 0, fits[0].residual[len(fits[0].residual) // 2].astype(np.complex64)
        others = self._with_codes(
            correlation.cancelled[0], sorted(set(range(self._signal.code_count)) - set(self._codes))
        )
        if not others.codes or len(self._codes) >= self._listed + _MOST_STRANGERS:
            return None
        needed = threshold_over_mean(0.7 * effective_dof(rows[None]), _STRANGER_FALSE_ALARM / others.templates.size)
        # Far enough under the fitted stations, what is left is their own model error.
        fitted = float(power(fits[0].problem.rows[len(fits[0].residual) // 2]).sum())
        needed = max(needed, _WEAKEST_STRANGER * fitted * rows.shape[1] / max(float(power(rows).sum()), 1e-35))
        peaks = _peaks_over_mean(rows, others)
        found = [others.codes[at] for at in np.argsort(-peaks)[:4] if peaks[at] > max(needed, peaks.max() / 2)]
        if not found:
            return None
        log.warning("cancelling code %s, which is on the air but not listed", ", ".join(map(str, found)))
        self._codes += tuple(found)
        snapshots = [self._with_codes(correlation.cancelled[0], self._codes)]
        return Correlation(snapshots, lambda: snapshots, new_lock=True)

    def follow(self, centre_index: float, drift: float, heard: Collection[int]) -> None:
        # A carrier one line off still shows false peaks, so a poor frame sends the search round again.
        healthy = len(heard) >= min(3, len(self._codes))
        self.clock = self.clock.corrected(centre_index, drift) if self.clock and healthy else None
