"""The sample rate, from what repeats in any LTE downlink: each symbol's prefix, and each frame's reference signals."""

import numpy as np
from scipy import fft

from receiver.air.lte.frame import FRAME_S, SMALLEST_FFT, SPACING_HZ
from receiver.support.arrays import Real, Samples
from receiver.support.spectra import power

_WRONG_BY = 4.0  # the most by which the stated rate is taken to be too high or too low
_MOST_SAMPLES = 2**21
_UNCLIPPED = 0.98  # of the spectrum's bins; a spur would otherwise lift every lag
# Peaks over the median power of the lags around. The shared recordings reach 2,000 and 20 at the least.
_FRAME_PEAK, _PREFIX_PEAK = 40.0, 10.0
_AROUND = 64
_MOST_PEAKS, _MOST_RATES = 40, 2
_BODIES_PER_FRAME = round(SPACING_HZ * FRAME_S)


def sample_rates_hz(samples: Samples, stated_hz: float) -> list[float]:
    """Those at which the samples seem to hold LTE, wherever in the band, the likeliest first.

    The autocorrelation peaks at a lag of one frame, which gives the rate to half a sample in 10 ms, and at one
    symbol's body, which tells that lag from its multiples. Fading can wipe out the first peak, and then only the
    stated rate can be confirmed.
    """
    shortest = round(max(stated_hz / _WRONG_BY, 0.99 * SMALLEST_FFT * SPACING_HZ) * FRAME_S)
    powers = _autocorrelation_powers(samples[:_MOST_SAMPLES], round(stated_hz * _WRONG_BY * FRAME_S))

    def has_prefix(body: float) -> bool:
        """A tone or a short code would peak again at twice the lag."""
        peak, again = (powers[int(lag) :][:2].max(initial=0.0) for lag in (body, 2 * body))
        around = powers[int(body) - _AROUND // 2 :][:_AROUND]
        return bool(len(around) and peak > _PREFIX_PEAK * np.median(around) and again < peak / 2)

    blocks = powers[shortest : shortest + max(len(powers) - shortest, 0) // _AROUND * _AROUND].reshape(-1, _AROUND)
    tops, rates_hz = blocks.max(axis=1), list[float]()
    standing = np.flatnonzero(tops > _FRAME_PEAK * np.median(blocks, axis=1))
    for block in standing[np.argsort(-tops[standing])[:_MOST_PEAKS]]:
        lag = int(shortest + block * _AROUND + blocks[block].argmax())
        if has_prefix(lag / _BODIES_PER_FRAME) and all(abs(lag / FRAME_S / hz - 1) > 0.02 for hz in rates_hz):
            rates_hz.append(lag / FRAME_S)
    return rates_hz[:_MOST_RATES] or [stated_hz] * has_prefix(stated_hz / SPACING_HZ)


def _autocorrelation_powers(samples: Samples, count: int) -> Real:
    size = fft.next_fast_len(len(samples) + count)
    spectrum = power(fft.fft(samples / (np.abs(samples).max() or 1), size))
    spectrum = np.minimum(spectrum, np.quantile(spectrum[::7], _UNCLIPPED))
    return np.asarray(power(fft.ifft(spectrum)[: min(count, len(samples))]), float)
