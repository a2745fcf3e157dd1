"""What a correlator makes of a frame: the pilots' spectrum, once a millisecond."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from receiver.arrays import Complex, Integers, Real, Samples
from receiver.signals.pulse import BAND_EDGE_HZ

SNAPSHOT_S = 1e-3  # short enough to stay coherent up to MAX_DOPPLER_HZ
MAX_DOPPLER_HZ = 300.0


@dataclass(frozen=True, slots=True)
class Snapshots:
    """values[m, k] = sum over paths of a[m] templates[station, k] exp(-2 pi j bins[k] delay / period) + noise.

    The noise is white across k. Stations whose pilots share their lines share one Snapshots.
    """

    values: Samples
    times_s: Real  # from the middle of the frame
    weights: Real  # inversely as each snapshot's noise power
    bins: Integers
    period_s: float  # delays are known modulo this
    codes: tuple[int, ...]
    templates: Complex
    origin_s: float = 0.0  # the time of arrival that delay 0 stands for

    @property
    def frequencies_hz(self) -> Real:
        return self.bins / self.period_s

    def part(self, chosen: Integers | slice) -> "Snapshots":
        return replace(self, values=self.values[chosen], times_s=self.times_s[chosen], weights=self.weights[chosen])

    def thinned(self, count: int) -> "Snapshots":
        """About `count` snapshots, spread over the frame."""
        return self.part(slice(None, None, max(len(self.values) // count, 1)))

    def without_drift(self, drift: float) -> "Snapshots":
        """Undoes a delay that grows by `drift` seconds a second."""
        if not drift:
            return self
        return replace(self, values=self.values * line_phasors(self.times_s * drift / self.period_s, self.bins))

    def responses(self, station: int, size: int) -> Complex:
        """Each snapshot's sliding correlation with one pilot, at `size` delays across the period."""
        return to_delays(self.values * self.templates[station].conj().astype(np.complex64), self.bins, size)


def phasors(turns: Real) -> Samples:
    """exp(2 pi j turns), several times faster than the complex exponential."""
    return _from_radians(((turns - np.rint(turns)) * (2 * np.pi)).astype(np.float32))


def line_phasors(turns: Real, bins: Integers) -> Samples:
    """exp(2 pi j turns[..., None] bins). A few hundred lines lose nothing that matters to single precision."""
    return _from_radians(
        ((turns - np.rint(turns)) * (2 * np.pi)).astype(np.float32)[..., None] * bins.astype(np.float32)
    )


def _from_radians(radians: Real) -> Samples:
    result = np.empty(radians.shape, np.complex64)
    np.cos(radians, out=result.real)
    np.sin(radians, out=result.imag)
    return result


def to_delays(lines: Complex, bins: Integers, size: int) -> Complex:
    """sum over k of lines[..., k] exp(2 pi j bins[k] n / size), for n below `size`."""
    padded = np.zeros((*lines.shape[:-1], size), lines.dtype)
    padded[..., bins] = lines
    return np.asarray(fft.ifft(padded, norm="forward", overwrite_x=True))


def power(values: Complex) -> Real:
    return np.asarray(values.real**2 + values.imag**2)


def peak_position(profile: Real) -> float:
    """The highest point of a circular profile, between samples, by a parabola through three."""
    top = int(np.argmax(profile))
    before, at, after = np.sqrt(profile[[top - 1, top, (top + 1) % len(profile)]])
    bend = before - 2 * at + after
    return top + (float((before - after) / (2 * bend)) if bend < 0 else 0.0)


def usable_band_hz(sample_rate_hz: float) -> float:
    """Below 4.68 Msps the pulse's skirts alias, and only the band inside them is clean."""
    return min(BAND_EDGE_HZ, sample_rate_hz - BAND_EDGE_HZ)
