"""What state the samples are in: junk, clipping, level and spectrum."""

import logging
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from receiver.errors import InputError
from receiver.iq.block import Fact, StreamCounters, StreamInfo
from receiver.message import Message, Option
from receiver.support.arrays import Real, Samples
from receiver.support.kernels import kernel

log = logging.getLogger("eotd")

_JUNK_OVER_RMS = 12.0  # Gaussian noise at the top of a Rayleigh fade stays under this
_SIDES = np.arange(1, 129) * np.array([[-1], [1]])  # LTE's shortest symbol has 137 samples
_LOUDEST_BURST = 1e4  # over the limit for junk: beyond any converter's range
_AT_PEAK = 0.999
_FORMAT_SAMPLES = 4096
_OTHER_KIND = {"i": "u", "u": "i"}
_HOLLOW_SHARE = 0.72  # of values in the outer half of the range. Noise has under 1/2 there, and a full-scale tone 2/3
_LEVEL_STRIDE = 61
_SPECTRUM_BINS = 512
_SPECTRUM_AVERAGES = 128
_FLOOR_POWER = 1e-30
_LARGEST_VALUE = 1e12  # its square, summed over a frame, still fits float32


def clean(samples: Samples, clip_level: float | None, counters: StreamCounters) -> Samples:
    """Zeroes samples that are not numbers or stand far above the rest, and counts clipped ones."""
    values = samples.view(np.float32)
    peak = float(np.int32(_largest_size(values.view(np.int32))).view(np.float32))
    # The median ignores the junk itself. For Gaussian I and Q, it is 0.674 of each one's rms.
    some = np.abs(values[:: len(values) // 512 | 1])
    typical = float(np.sort(some)[len(some) // 2])
    typical = typical if math.isfinite(typical) else 0.0
    limit = min(_JUNK_OVER_RMS * math.sqrt(2) * typical / 0.674 or _LARGEST_VALUE, _LARGEST_VALUE)
    if peak < (clip_level or np.inf) and _is_piled_up(some, peak):
        clip_level = peak * _AT_PEAK
    if peak <= limit and (clip_level is None or peak < clip_level):
        return samples
    size = np.maximum(np.abs(samples.real), np.abs(samples.imag))
    invalid = ~(size <= _LARGEST_VALUE)
    loud = np.flatnonzero(size > limit)
    if len(loud) < len(samples) // 100:  # more than that is a signal switching on
        # A burst is loud for a symbol or more on one side at least, and junk for a few samples.
        around = np.nan_to_num(size).take(loud[:, None, None] + _SIDES, mode="clip")
        around *= (loud[:, None, None] + _SIDES >= 0) & (loud[:, None, None] + _SIDES < len(size))
        local = np.median(around, axis=2).max(axis=1, initial=0.0)
        invalid[loud[(size[loud] > _JUNK_OVER_RMS * local) | (size[loud] > _LOUDEST_BURST * limit)]] = True
    counters.invalid_samples += int(np.count_nonzero(invalid))
    if clip_level is not None:
        counters.clipped_samples += int(np.count_nonzero((size >= clip_level) & ~invalid))
    return np.where(invalid, np.complex64(0), samples) if invalid.any() else samples


@kernel("i4[:]")
def _largest_size(bits: NDArray[np.int32]) -> np.int32:
    """Without their signs, floats are in the order of their bits, and NaN is last."""
    largest = np.int32(0)
    for at in range(len(bits)):
        largest = max(largest, np.int32(bits[at] & 0x7FFFFFFF))
    return largest


def _is_piled_up(sizes: Real, peak: float) -> bool:
    """Clipping under the format's full scale, as with 12 bits in 16, leaves more on the peak than on the next level."""
    on_peak = sizes >= peak * _AT_PEAK
    if np.count_nonzero(on_peak) < 4 or on_peak.all():
        return False
    below = sizes[~on_peak]
    return bool(below.max() > 0.95 * peak and np.count_nonzero(on_peak) > 3 * np.count_nonzero(below == below.max()))


def check_format(samples: Samples, name: str, datatype: str) -> None:
    """Integers that are read as floats have their signs and sizes taken for exponents.

    Unsigned ones read as signed, or the reverse, lie near both ends of the range, and not round its middle.
    """
    sizes = np.abs(samples[:_FORMAT_SAMPLES].view(np.float32))
    if datatype[1] in _OTHER_KIND and len(sizes) > 100 and _is_hollow(samples[:_FORMAT_SAMPLES].view(np.float32)):
        other = f"c{_OTHER_KIND[datatype[1]]}{datatype[2:]}"
        log.warning(
            Message(f"{name} seems to hold {other}, and not {datatype}: give ", Option("--format"), f" {other}")
        )
    tiny, huge = np.mean((sizes < 1e-15) & (sizes > 0)), np.mean(~(sizes < 1e15))
    if len(sizes) > 100 and min(tiny, huge) > 0.05:
        raise InputError(
            f"{name} does not hold {datatype}: read so, its values are of every size. Give its real ",
            Option("--format"),
            ", such as ci16_le, ci8 or cu8",
        )


def _is_hollow(values: Real) -> bool:
    """Clipping fills the two end values alone, so they are left out."""
    inner = np.abs(values[(values > values.min()) & (values < values.max())])
    return bool(np.mean(inner > 0.5) > _HOLLOW_SHARE if len(inner) > len(values) / 20 else False)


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
    peak = float(some.max())
    clipped = float(np.mean(some >= (peak * _AT_PEAK if _is_piled_up(some, peak) else info.clip_level or np.inf)))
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
