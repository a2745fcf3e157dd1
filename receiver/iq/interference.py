"""Taking a DC spike and narrow interferers out of the samples."""

from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

from receiver.support.arrays import Integers, Samples
from receiver.support.fourier import transform
from receiver.support.spectra import column_energies, power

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
    pieces = samples[: _COARSE_PIECES * stride].reshape(-1, stride)[:, :size].copy()
    if abs(complex(pieces.sum())) ** 2 > _DC_SHARE * pieces.size * float(np.vdot(pieces, pieces).real):
        mean = np.complex64(samples.mean(dtype=complex))
        samples, pieces = samples - mean, pieces - mean
    window, neighbours = _coarse_tables(size)
    coarse = column_energies(transform(pieces * window)).astype(float)
    floors = np.sort(coarse[neighbours], axis=1)[:, _NEIGHBOURS // 2]
    loud = coarse > _STANDS_OUT * floors
    if not loud.any():
        return samples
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


@lru_cache(maxsize=4)
def _coarse_tables(size: int) -> tuple[Samples, Integers]:
    """A window, scaled so that the pieces add up to a sample's power; and each bin's neighbours."""
    window, around = np.hanning(size), np.arange(_NEIGHBOURS) - _NEIGHBOURS // 2
    return (window / np.sqrt(_COARSE_PIECES * window @ window)).astype(np.complex64), np.add.outer(
        range(size), around
    ) % size
