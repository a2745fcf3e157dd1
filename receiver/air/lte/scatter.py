"""A cell's power by Doppler shift and delay, from its reference elements."""

from dataclasses import dataclass

import numpy as np

from receiver.air.lte.frame import SPACING_HZ
from receiver.air.lte.reference import REACH_S, Comb
from receiver.support.arrays import Real, Samples
from receiver.support.fourier import fast_size
from receiver.support.kernels import kernel
from receiver.support.spectra import delay_powers, peak_position, power
from receiver.timing.detection import threshold_over_mean

_DELAYS_PER_TAP = 1.6  # the worst delay between them loses 1.4 dB
_MEDIAN_OF_MEAN = {1: 0.693, 2: 0.839, 4: 0.918}  # of the gamma law, by the number of ports added
_FLOOR_DELAYS = 256  # whose median is the floor
_FALSE_ROW = 1e-5  # for each delay of a Doppler bin, whose noise would hide a weak path
_FALSE_POINT = 1e-4  # a point taken for signal by chance costs only a little noise


@dataclass(frozen=True, slots=True)
class Scatter:
    dopplers_hz: Real
    delays_s: Real  # within REACH_S, in order
    powers: Real  # (ports, Dopplers, delays), in the units of one element's power
    total: Real  # over the ports
    floors: Real  # (Dopplers,): of that sum, where there is no path
    cover: float  # of one path by one point. Neighbouring points see the same path, so this is under 1

    def signal(self) -> Real:
        """(ports, Dopplers, delays): each point's part in an element's power, or zero if it may be noise."""
        ports, floors = len(self.powers), self.floors[:, None]
        real = self.total > floors * threshold_over_mean(ports, _FALSE_POINT)
        return np.asarray(np.maximum(self.powers - floors / ports, 0) * (real * np.float32(self.cover)))

    def strongest_path(self) -> tuple[float, float]:
        """Its delay, and the Doppler shift at which it is strongest."""
        excess = self.total - self.floors[:, None]
        tops, noise = excess.max(axis=1), self.floors * (threshold_over_mean(len(self.powers), _FALSE_ROW) - 1)
        profile = np.maximum(excess[tops >= np.clip(noise, tops.max() / 10, tops.max())].sum(axis=0), 0)
        top = int(np.clip(np.argmax(profile), 1, len(profile) - 2))
        place = top - 1 + (peak_position(profile[top - 1 : top + 2]) if top == np.argmax(profile) else 1)
        delay_s = float(np.interp(place, np.arange(len(profile)), self.delays_s))
        return delay_s, float(self.dopplers_hz[np.argmax(excess[:, top])])


def scatter(combs: list[Comb], noises: list[Real], dopplers_hz: Real, per_tap: float = _DELAYS_PER_TAP) -> Scatter:
    """|sum of w value exp(-2 pi j (doppler t - bin spacing delay))|^2 / (sum of w)^2, with w = 1 / noise.

    The floor is the larger of what white noise would give and what the delays show. Other cells' signals repeat
    every frame, and so gather at a few Doppler shifts.
    """
    bins, ports = np.concatenate([comb.bins for comb in combs[:2]]), len(combs) // 2
    size = fast_size(per_tap * (np.ptp(bins) + 3))
    step_hz = float(np.ptp(dopplers_hz)) / max(len(dopplers_hz) - 1, 1)
    lines, white = np.empty((ports, len(dopplers_hz), 2, len(bins) // 2), np.complex64), 0.0
    for port in range(ports):
        own = range(2 * port, 2 * port + 2)
        weighted = [np.empty_like(combs[at].values) for at in own]
        sums = [_weigh(combs[at].values, noises[at], part) for at, part in zip(own, weighted, strict=True)]
        total = sums[0][0] + sums[1][0] or 1.0
        white += (sums[0][1] + sums[1][1]) / total**2
        for at, part in zip(own, weighted, strict=True):
            turns = _tones(combs[at].times_s, -dopplers_hz[0], -step_hz, len(dopplers_hz), 1 / total)
            np.matmul(turns, part, out=lines[port, :, combs[at].half])
    whole, reach = delay_powers(lines.reshape(ports, -1, 1, len(bins)), bins, size), int(REACH_S * SPACING_HZ * size)
    powers = np.concatenate([whole[..., size - reach :], whole[..., : reach + 1]], axis=2)
    spread = np.sort(whole[..., :: max(size // _FLOOR_DELAYS, 1)].sum(axis=0), axis=1)
    floors = np.maximum(spread[:, spread.shape[1] // 2] / _MEDIAN_OF_MEAN[ports], white + 1e-30)
    times_s = np.concatenate([comb.times_s for comb in combs[:2]])
    cover = float(np.ptp(times_s) * step_hz * np.ptp(bins) / size) if len(times_s) else 0.0
    delays_s = np.arange(-reach, reach + 1) / (size * SPACING_HZ)
    return Scatter(dopplers_hz, delays_s, powers, powers.sum(axis=0), floors, cover)


@kernel("c8[:,:] f4[:,:] c8[:,:]!")
def _weigh(values: Samples, noise: Real, weighted: Samples) -> tuple[float, float]:
    """Returns the sum of the weights, and the weighted values' energy."""
    flat, noises, result = values.ravel(), noise.ravel(), weighted.ravel()
    total = energy = 0.0
    for at in range(len(flat)):
        weight = np.float32(1) / noises[at]
        i, q = flat[at].real * weight, flat[at].imag * weight
        result[at] = complex(i, q)
        total += weight
        energy += float(i) * i + float(q) * q
    return total, energy


@kernel("f8[:] f8 f8 i8 f8")
def _tones(times_s: Real, first_hz: float, step_hz: float, count: int, gain: float) -> Samples:
    """(count, times): gain exp(2 pi j (first + row step) time)."""
    tones, steps = np.empty((count, len(times_s)), np.complex64), np.empty(len(times_s), np.complex64)
    for at in range(len(times_s)):
        tones[0, at] = gain * np.exp(2j * np.pi * first_hz * times_s[at])
        steps[at] = np.exp(2j * np.pi * step_hz * times_s[at])
    for row in range(1, count):
        last, tone = tones[row - 1], tones[row]
        for at in range(len(steps)):
            tone[at] = last[at] * steps[at]
    return tones


def doppler_grid(length_s: float, low_hz: float, high_hz: float, per_bin: float = 1.5) -> Real:
    step_hz = 1 / (per_bin * length_s)
    return np.arange(np.floor(low_hz / step_hz), np.ceil(high_hz / step_hz) + 1) * step_hz


def independent_bins(times_s: Real, step_hz: float, count: int) -> float:
    """How many independent powers the mean of `count` Doppler bins is worth. TDD's pauses make bins alike.

    That is count^2 over the sum of |W(f_i - f_j)|^2 for all pairs, where W is the spectrum of the symbols' times.
    """
    alike = power(_tones(times_s, 0.0, step_hz, count, 1 / max(len(times_s), 1)).sum(axis=1))
    return count**2 / max(2 * float(alike @ np.arange(count, 0, -1)) - count, count)
