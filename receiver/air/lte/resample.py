"""From the radio's samples to the transmitters' time scale, at any ratio of rates (Bluestein's chirp transform)."""

import numpy as np
from scipy import fft

from receiver.air.clock import Clock
from receiver.iq.framing import Chunk
from receiver.support.arrays import Integers, Real, Samples
from receiver.support.spectra import phasors

_BLOCK_S = 2e-3  # small enough to stay in cache
_TAPER_HZ = 45e3
_MARGIN_S = 100e-6  # by which the taper's ringing is 50 dB down
_BLOCKS_AT_ONCE = 8


def resample(chunk: Chunk, clock: Clock, rate_hz: float, low_hz: float, high_hz: float) -> Samples:
    """The band from `low_hz` to `high_hz` around the carrier, without DC. Sample 0 stays where it is.

    y[m] = sum over b of X[b] exp(2 pi j b (u + m r) / L) / L in each block of L samples, which starts u before its
    first output; r is the ratio of rates. With b m = (b^2 + m^2 - (m - b)^2) / 2, that sum is a convolution.
    """
    ratio, hop = clock.true_rate_hz / rate_hz, round(_BLOCK_S * rate_hz)
    count, margin = round(len(chunk.samples) / ratio), round(_MARGIN_S * clock.sample_rate_hz)
    length = fft.next_fast_len(int(hop * ratio) + 2 * margin + 2)
    bins, taper = _passed_bins(length, clock, low_hz, high_hz)
    size, turns = fft.next_fast_len(len(bins) + hop), ratio / length / 2
    lags, outputs = np.arange(size), np.arange(hop)
    kernel = fft.fft(phasors(-turns * np.where(lags < hop, lags, lags - size) ** 2.0))
    before = phasors(turns * (bins - bins[0]) ** 2.0) * (taper / length).astype(np.float32)
    carrier_turns = clock.carrier_hz / clock.sample_rate_hz
    after = phasors(turns * outputs**2.0 + outputs * ratio * (bins[0] / length - carrier_turns))
    places = np.arange(-(-count // hop)) * hop * ratio
    padded = np.zeros(int(places[-1]) + length + margin, np.complex64)
    inside = padded[margin : margin + len(chunk.samples)]
    inside[:] = chunk.samples[: len(inside)] - chunk.samples.mean()
    if clock.inverted:
        np.conjugate(inside, out=inside)
    result = np.empty((len(places), hop), np.complex64)
    for first in range(0, len(places), _BLOCKS_AT_ONCE):
        some = places[first : first + _BLOCKS_AT_ONCE]
        spectra = fft.fft([padded[int(place) : int(place) + length] for place in some], overwrite_x=True)[:, bins]
        mixer_turns = (chunk.index - clock.anchor_index + some) * carrier_turns
        spectra *= before * phasors(np.outer(margin + some % 1, bins / length) - mixer_turns[:, None])
        result[first : first + len(some)] = fft.ifft(fft.fft(spectra, size) * kernel, overwrite_x=True)[:, :hop] * after
    return result.ravel()[:count]


def _passed_bins(length: int, clock: Clock, low_hz: float, high_hz: float) -> tuple[Integers, Real]:
    bins = np.arange(-(length // 2), (length + 1) // 2)
    tuned_hz = bins * (clock.sample_rate_hz / length)
    inside_hz = np.minimum(tuned_hz - clock.carrier_hz - low_hz, high_hz + clock.carrier_hz - tuned_hz) + _TAPER_HZ
    inside_hz = np.minimum(inside_hz, clock.sample_rate_hz / 2 - np.abs(tuned_hz))
    kept = inside_hz > 0
    return bins[kept], np.sin(np.pi / 2 * np.minimum(inside_hz[kept] / _TAPER_HZ, 1)) ** 2
