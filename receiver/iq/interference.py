"""Taking a DC spike and narrow interferers out of the samples."""

import numpy as np
from scipy import fft, ndimage

from receiver.support.arrays import Samples
from receiver.support.spectra import power

_DC_SHARE = 0.03  # of the power; less costs under 0.15 dB
# The first look is too coarse to resolve a short code's lines, which are 30 kHz apart.
_COARSE_HZ, _COARSE_PIECES, _NEIGHBOURS = 60e3, 48, 21
_STANDS_OUT = 20.0  # over its neighbours. One busy block in an idle LTE carrier stays under this
_WORTH_REMOVING = 0.2  # of the rest of the power: a notch bends every pilot a little
_FINE_HZ, _SKIRT, _WIDEST_HZ, _MOST_NOTCHES = 1e3, 3.0, 400e3, 8


def without_interference(samples: Samples, sample_rate_hz: float) -> Samples:
    size = fft.next_fast_len(max(round(sample_rate_hz / _COARSE_HZ), _NEIGHBOURS))
    if len(samples) < _COARSE_PIECES * size:
        return samples
    stride = len(samples) // _COARSE_PIECES
    pieces = samples[: _COARSE_PIECES * stride].reshape(-1, stride)[:, :size].astype(complex)
    if abs(pieces.mean()) ** 2 > _DC_SHARE * power(pieces).mean():
        mean = samples.mean(dtype=complex)
        samples, pieces = samples - np.complex64(mean), pieces - mean
    window = np.hanning(size)
    coarse = power(fft.fft(pieces * window)).mean(axis=0) / np.sum(window**2)
    if coarse.max() <= _STANDS_OUT * np.partition(coarse, size // 4)[size // 4]:
        return samples
    floors = ndimage.median_filter(coarse, _NEIGHBOURS, mode="wrap")
    loud = coarse > _STANDS_OUT * floors
    rest = float(np.where(ndimage.maximum_filter1d(loud, 5, mode="wrap"), floors, coarse).mean())
    if coarse[loud].sum() / size <= _WORTH_REMOVING * rest:
        return samples
    spectrum = fft.fft(samples, fft.next_fast_len(len(samples)))
    width = max(round(_FINE_HZ / sample_rate_hz * len(spectrum)), 8)
    starts = np.arange(0, len(spectrum), width)
    fine = np.add.reduceat(power(spectrum).astype(float), starts) / (width * len(samples))
    under = np.rint(starts * size / len(spectrum)).astype(int) % size
    steps = np.arange(1, max(round(_WIDEST_HZ / 2 / sample_rate_hz * len(fine)), 2))
    gains = np.ones(len(fine), np.float32)
    for _ in range(_MOST_NOTCHES):
        top = int(np.argmax(fine * gains * loud[under]))
        # The notch is as wide as the interferer and its skirts.
        above = [
            np.append(fine.take(top + side * steps, mode="wrap") > _SKIRT * floors[under[top]], False)
            for side in (-1, 1)
        ]
        notch = np.arange(top - np.argmin(above[0]), top + np.argmin(above[1]) + 1) % len(fine)
        if (fine * gains)[notch].sum() / len(fine) < _WORTH_REMOVING * rest / 2:
            break
        gains[notch] = 0
    spectrum *= np.repeat(gains, width)[: len(spectrum)]
    return np.asarray(fft.ifft(spectrum, overwrite_x=True)[: len(samples)])
