"""Finding the carrier and the sample clock's error, from the comb of lines."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from receiver.air.cdma.crystal import TYPICAL_CARRIER_HZ, carrier_search_hz, coarse_drift
from receiver.air.cdma.pulse import CHIP_RATE_HZ
from receiver.air.clock import Clock, carrier_error_hz
from receiver.air.correlator import Band
from receiver.air.gold127.fold import Folder, peaks_over_mean, with_codes
from receiver.air.gold127.symbols import GOLD127
from receiver.iq.framing import Chunk
from receiver.support.arrays import Integers, Samples
from receiver.support.spectra import power
from receiver.timing.detection import effective_dof, threshold_over_mean
from receiver.timing.snapshots import MAX_DOPPLER_HZ

# Both were tuned on the simulated scenarios.
_GATHERED = 4.0  # power in the lines, over what noise would put there
_CLEAR_PEAK = 15.0  # over the mean; the cross-talk of an unlisted station stays below it
_LOCK_FALSE_ALARM = 1e-2  # a false lock only costs time: arrivals have their own test
_SPACING_HZ = 1 / GOLD127.period_s


def find_lock(folder: Folder, chunk: Chunk, dc: complex, band: Band, codes: Sequence[int]) -> Clock | None:
    """The comb gives the carrier modulo the line spacing, and the codes' peaks say which line is the middle."""
    if not codes:  # nothing is listed, and no search has found any
        return None
    reach = int(carrier_search_hz(band.centre_hz) / _SPACING_HZ + 1)
    comb_hz = _comb_offset_hz(chunk.samples - np.complex64(dc), folder.bins, band)
    centres, middle = folder.centre_indices(chunk), chunk.index + len(chunk.samples) / 2
    tries = []
    for step in sorted(range(-reach, reach + 1), key=abs):
        carrier_hz = band.offset_hz + comb_hz + step * _SPACING_HZ
        clock = Clock.starting_at(chunk.index, band.sample_rate_hz, GOLD127.period_s, carrier_hz)
        tries.append((clock, folder.snapshots(folder.fold(chunk, clock, dc), centres, clock, middle, codes)))
    peaks = np.array([peaks_over_mean(item.values[:, 0], item) for _, item in tries])
    if_noise = float(np.vdot(chunk.samples, chunk.samples).real) / len(chunk.samples) / folder.length
    gathered = power(tries[0][1].values).mean() > _GATHERED * if_noise * band.sample_rate_hz / CHIP_RATE_HZ
    if gathered and peaks.max() < _CLEAR_PEAK:  # the strongest station may not be listed
        tries = [(clock, with_codes(item, range(GOLD127.code_count))) for clock, item in tries]
        peaks = np.array([peaks_over_mean(item.thinned(6).values[:, 0], item) for _, item in tries])
    best, station = map(int, np.unravel_index(np.argmax(peaks), peaks.shape))
    clock, snapshots = tries[best]
    trials = len(codes) * len(folder.bins) * (2 * reach + 1)
    needed = threshold_over_mean(effective_dof(snapshots.values.swapaxes(0, 1)), _LOCK_FALSE_ALARM / trials)
    # Many equal stations hide each other's peaks, but their power still gathers in the lines.
    if peaks.max() < needed and not gathered:
        return None
    clock = replace(clock, carrier_hz=clock.carrier_hz + carrier_error_hz([snapshots]))
    carrier_error = (clock.carrier_hz - band.offset_hz) / (band.centre_hz or TYPICAL_CARRIER_HZ)
    return clock.corrected(middle, coarse_drift(snapshots, station, carrier_error))


def _comb_offset_hz(samples: Samples, bins: Integers, band: Band) -> float:
    """The carrier modulo the line spacing: where the spectrum, folded at that spacing, peaks."""
    rate_hz, size = band.sample_rate_hz, fft.next_fast_len(len(samples))
    spectrum = np.abs(fft.fft(samples, size))
    slots = round(_SPACING_HZ * size / rate_hz)
    offsets_hz = (np.arange(slots) - slots // 2) * _SPACING_HZ / slots
    places = np.add.outer(bins * _SPACING_HZ + band.offset_hz, offsets_hz) * size / rate_hz
    folded = spectrum[np.rint(places).astype(int) % size].sum(axis=0)  # of magnitudes, so one spur cannot win
    width = max(round(MAX_DOPPLER_HZ / 3 * size / rate_hz), 1)
    smooth = sum(np.roll(folded, shift) * (width + 1 - abs(shift)) for shift in range(-width, width + 1))
    return float(offsets_hz[np.argmax(smooth)])
