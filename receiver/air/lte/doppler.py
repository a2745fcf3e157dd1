"""How far a cell's carrier lies from the clock's: its own error, and the Doppler shift of its strongest path."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from receiver.air.lte.frame import SPACING_HZ
from receiver.air.lte.reference import element_noise
from receiver.air.lte.scene import KnownCell
from receiver.support.arrays import Complex, Real
from receiver.support.fourier import fast_size
from receiver.support.spectra import delay_powers, peak_position, phasors, power
from receiver.timing.arrival import wrap
from receiver.timing.snapshots import SNAPSHOT_S, Snapshots

_FLOOR_HZ = 0.3  # a still receiver's cells differ by about this from one 80 ms to the next
_SIGNIFICANT = 6.0  # a Doppler bin's power over the noise


class Tone(NamedTuple):
    hz: float
    sigma_hz: float


def carrier_of(snapshots: Snapshots) -> Tone:
    delay_s = snapshots.thinned(200).strongest_delay_s(0)
    steering = snapshots.templates[0].conj() * phasors(snapshots.frequencies_hz * delay_s)
    return _fit_tone(snapshots.values @ steering.astype(np.complex64), snapshots.times_s, snapshots.weights, SNAPSHOT_S)


def carrier_by_symbols(cell: KnownCell, delay_s: float) -> Tone:
    """Of the path at that delay. Whole subframes would not do for TDD, where they may lie 5 ms apart."""
    (combs, left), times_s = cell.combs(), cell.references.times_s
    gains = np.zeros((len(times_s), min(cell.sighted.ports, 2)), np.complex64)
    weights = np.zeros(len(times_s))
    for comb, part in zip(combs[:4], left, strict=False):
        precisions = 1 / element_noise(part)
        steering = phasors(comb.bins * SPACING_HZ * delay_s)
        gains[comb.rows, comb.port] = (comb.values * precisions) @ steering / precisions.sum(axis=1)
        weights[comb.rows] += precisions.sum(axis=1)
    used = weights > 0
    return _fit_tone(
        gains[used], times_s[used], weights[used], SNAPSHOT_S / cell.symbols.baseband.form.subframe_symbols
    )


def _fit_tone(gains: Complex, times_s: Real, weights: Real, tick_s: float) -> Tone:
    """The best fit to (times, ports), within half the rate of subframes. The times are whole ticks apart.

    Its variance is the Cramer-Rao bound for a tone, plus the spread of whatever fading the tone leaves, plus the
    squared distance to every other peak of the spectrum S, weighted by its likelihood exp(S / noise).
    """
    weights, span_s = weights / weights.sum(), float(np.ptp(times_s)) + tick_s
    ticks = np.rint((times_s - times_s[0]) / tick_s).astype(int)
    fine, coarse = (fast_size(per_bin * (int(ticks[-1]) + 1)) for per_bin in (8, 2))

    def spectrum(series: Complex, size: int) -> tuple[Real, Real]:
        return fft.fftfreq(size, tick_s), delay_powers((series * weights[:, None]).T.conj(), ticks, size)

    frequencies_hz, powers = spectrum(gains, fine)
    sought = np.abs(frequencies_hz) <= 0.5 / SNAPSHOT_S
    tone_hz = float(wrap(peak_position(powers * sought) / fine, 1.0)) / tick_s
    tone = phasors(tone_hz * times_s)[:, None]
    amplitudes = weights @ (gains * tone.conj())
    (rest_hz, rest), strength = spectrum(gains - amplitudes * tone, coarse), float(power(amplitudes).sum()) + 1e-30
    noise = float(np.median(rest)) + 1e-30
    fading = np.where((rest > _SIGNIFICANT * noise) & (np.abs(rest_hz) <= 0.5 / SNAPSHOT_S), rest, 0) / 2
    total = strength + float(fading.sum())
    # The tone is another ray's, and so this far off, only as often as the fading outweighs it.
    spread_hz2 = float(fading @ (rest_hz - tone_hz) ** 2) / total * (1 - strength / total) ** 2
    bound_hz2 = 6 * noise / (2 * np.pi * span_s) ** 2 / strength
    likelihoods = np.exp((powers[sought].astype(float) - powers[sought].max()) / noise)
    apart_hz = frequencies_hz[sought] - tone_hz
    others_hz2 = float(likelihoods @ (apart_hz**2 * (np.abs(apart_hz) * span_s > 1)) / likelihoods.sum())
    return Tone(tone_hz, float(np.sqrt(bound_hz2 + spread_hz2 + others_hz2 + _FLOOR_HZ**2)))
