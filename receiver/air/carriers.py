"""Where in a wide band carriers seem to lie, by the edges that their guard bands leave in its spectrum."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from receiver.air.correlator import Band
from receiver.air.interface import AirInterface
from receiver.support.arrays import Real, Samples
from receiver.support.spectra import power

_BIN_HZ, _MOST_PIECES = 20e3, 600
_INSIDE_HZ, _OUTSIDE_HZ = 200e3, 100e3  # over which the level is taken on each side of an edge
_LEAST_EDGE_DB = 1.0  # a carrier 6 dB under the noise
_USABLE_SHARE = 0.46  # of the rate, either side; beyond it the radio's own filter makes an edge


@dataclass(frozen=True, slots=True)
class Candidate:
    signal: AirInterface
    offset_hz: float
    width_hz: float
    edge_db: float


def candidates(samples: Samples, band: Band, signals: Iterable[AirInterface]) -> list[Candidate]:
    """Those with both edges in sight first, and then by how sharp the lesser edge is."""
    bins_hz, powers = _spectrum(samples, band)
    levels_db = 10 * np.log10(powers + 1e-30)
    inside_db, outside_db = (
        ndimage.median_filter(levels_db, round(span_hz / _BIN_HZ) | 1, mode="nearest")
        for span_hz in (_INSIDE_HZ, _OUTSIDE_HZ)
    )

    def edges_db(edges_hz: Real, side: int, skirt_hz: float) -> Real:
        """NaN for one that is out of sight."""
        in_hz, out_hz = edges_hz - side * (skirt_hz + _INSIDE_HZ / 2), edges_hz + side * (skirt_hz + _OUTSIDE_HZ / 2)
        steps_db = np.interp(in_hz, bins_hz, inside_db) - np.interp(out_hz, bins_hz, outside_db)
        return np.where(np.abs(out_hz) < _USABLE_SHARE * band.sample_rate_hz, steps_db, np.nan)

    found = []
    for signal in signals:
        reach = int(signal.furthest_hz(band) / _BIN_HZ)
        offsets_hz = np.arange(-reach, reach + 1) * _BIN_HZ
        for width_hz in signal.widths_hz:
            low_db, high_db = (edges_db(offsets_hz + side * width_hz / 2, side, signal.skirt_hz) for side in (-1, 1))
            scores_db = np.nan_to_num(np.fmin(low_db, high_db))
            runs, count = ndimage.label(scores_db > _LEAST_EDGE_DB)
            for run in (np.flatnonzero(runs == number + 1) for number in range(count)):
                top = run[scores_db[run] > 0.7 * scores_db[run].max()]
                middle = round(float(top.mean()))
                both = bool(np.isfinite(low_db[middle] + high_db[middle]))
                found.append(
                    (both, Candidate(signal, float(offsets_hz[middle]), width_hz, float(scores_db[run].max())))
                )
    return [item for _, item in sorted(found, key=lambda pair: (not pair[0], -pair[1].edge_db))]


def blind_offsets_hz(band: Band, signal: AirInterface) -> list[float]:
    """Where to search so that, with the centre, every carrier whose middle is in the band is within reach of one."""
    most_hz, step_hz = signal.furthest_hz(band), signal.search_step_hz
    steps = np.arange(1, np.ceil(most_hz / step_hz + 0.5))
    return [side * offset_hz for offset_hz in np.minimum(steps * step_hz, most_hz).tolist() for side in (-1, 1)]


def power_around(samples: Samples, band: Band, offset_hz: float, width_hz: float) -> float:
    bins_hz, powers = _spectrum(samples, band)
    return float(powers[np.abs(bins_hz - offset_hz) < width_hz / 2].mean())


def _spectrum(samples: Samples, band: Band) -> tuple[Real, Real]:
    size = fft.next_fast_len(round(band.sample_rate_hz / _BIN_HZ))
    pieces = samples[: len(samples) // size * size].reshape(-1, size)
    pieces = pieces[:: len(pieces) // _MOST_PIECES + 1] * np.hanning(size).astype(np.float32)
    powers = fft.fftshift(power(fft.fft(pieces)).mean(axis=0, dtype=float))
    return fft.fftshift(fft.fftfreq(size, 1 / band.sample_rate_hz)), powers
