"""What state the samples are in: junk, clipping, level and spectrum."""

from dataclasses import dataclass

import numpy as np

from receiver.iq.block import Fact, StreamCounters, StreamInfo
from receiver.support.arrays import Real, Samples

_JUNK_OVER_RMS = 12.0  # Gaussian noise at the top of a Rayleigh fade stays under this
_LEVEL_STRIDE = 61
_SPECTRUM_BINS = 512
_SPECTRUM_AVERAGES = 128
_FLOOR_POWER = 1e-30
_LARGEST_VALUE = 1e12  # its square, summed over a frame, still fits float32


def clean(samples: Samples, clip_level: float | None, counters: StreamCounters) -> Samples:
    """Zeroes samples that are not numbers or stand far above the rest, and counts clipped ones."""
    values = samples.view(np.float32)
    peak = max(float(values.max()), -float(values.min()))
    # The median ignores the junk itself. For Gaussian I and Q, it is 0.674 of each one's rms.
    some = np.abs(values[:: len(values) // 512 | 1])
    typical = float(np.nan_to_num(np.partition(some, len(some) // 2)[len(some) // 2], posinf=0.0))
    limit = min(_JUNK_OVER_RMS * np.sqrt(2) * typical / 0.674 or _LARGEST_VALUE, _LARGEST_VALUE)
    if peak <= limit and (clip_level is None or peak < clip_level):
        return samples
    size = np.maximum(np.abs(samples.real), np.abs(samples.imag))
    invalid = ~(size <= _LARGEST_VALUE)
    loud = size > limit
    if np.count_nonzero(loud) < len(samples) // 100:  # more than that is a signal switching on
        invalid |= loud
    counters.invalid_samples += int(np.count_nonzero(invalid))
    if clip_level is not None:
        counters.clipped_samples += int(np.count_nonzero((size >= clip_level) & ~invalid))
    return np.where(invalid, np.complex64(0), samples) if invalid.any() else samples


@dataclass(frozen=True, slots=True)
class Health:
    level_dbfs: float
    clipped_share: float
    occupied_hz: float | None  # None when nothing stands above the floor
    occupied_centre_hz: float
    spectrum_db: Real  # from -rate/2 to +rate/2, in dBFS a bin


def inspect(samples: Samples, info: StreamInfo) -> Health:
    count = min(len(samples) // _SPECTRUM_BINS, _SPECTRUM_AVERAGES)
    power = np.full(_SPECTRUM_BINS, _FLOOR_POWER)
    if count:
        stride = len(samples) // count
        window = np.hanning(_SPECTRUM_BINS).astype(np.float32)
        pieces = samples[: count * stride].reshape(count, stride)[:, :_SPECTRUM_BINS] * window
        power += np.fft.fftshift(np.mean(np.abs(np.fft.fft(pieces)) ** 2, axis=0)) / (
            _SPECTRUM_BINS * np.sum(window**2)
        )
    some = np.abs(samples.view(np.float32)[::_LEVEL_STRIDE])
    # Float samples have no stated full scale, but clipping piles them up on their largest value.
    clipped = float(np.mean(some >= (info.clip_level or some.max() or 1.0)))
    if info.clip_level is None and clipped * len(some) < 4:
        clipped = 0.0
    bin_hz = info.sample_rate_hz / _SPECTRUM_BINS
    floor, top = np.percentile(power, [3, 90])
    occupied = np.flatnonzero(power > max(2 * floor, top / 10))
    wide = len(occupied) > _SPECTRUM_BINS // 50
    centre_hz = (float(np.mean(occupied)) - _SPECTRUM_BINS / 2) * bin_hz if wide else 0.0
    level_dbfs = 10 * float(np.log10(power.sum()))
    return Health(level_dbfs, clipped, len(occupied) * bin_hz if wide else None, centre_hz, 10 * np.log10(power))


def health_facts(health: Health) -> list[Fact]:
    occupied = "no band stands above the noise floor"
    if health.occupied_hz:
        occupied = f"{health.occupied_hz / 1e6:.2f} MHz around {health.occupied_centre_hz / 1e6:+.2f} MHz"
    level = f"{health.level_dbfs:.1f} dBFS" if health.level_dbfs > -250 else "silence"
    values = {
        "level": level,
        "clipping": f"{100 * health.clipped_share:.2f} % of values",
        "occupied bandwidth": occupied,
    }
    return [Fact(name, value, "measured") for name, value in values.items()]
