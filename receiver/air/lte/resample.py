"""From the radio's samples to the transmitters' time scale, at any ratio of rates, by a polyphase filter."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from receiver.air.clock import Clock
from receiver.iq.framing import Chunk
from receiver.support.arrays import Real, Samples
from receiver.support.kernels import kernel
from receiver.support.spectra import phasors

# Kaiser's rule for 55 dB: the window's beta, and its length times the width of the filter's skirt.
_BETA, _LENGTH_SKIRTS = 5.1, 3.3
_SKIRT_SHARE = 1 / 18  # of the new rate, which the subcarriers in use leave free
_PHASES = 512  # between two new samples. Taking the nearest errs 58 dB under the signal
_TAPS_AT_ONCE = 32  # so that no loop over them ends part-way through a vector
_BLOCK_INPUTS = 4096  # which stay in cache


def resample(chunk: Chunk, clock: Clock, rate_hz: float, low_hz: float, high_hz: float) -> Samples:
    """The band from `low_hz` to `high_hz` around the carrier, without DC. Sample 0 stays where it is.

    y[m] = exp(2 pi j middle m / rate) sum over n of h(m r - n) x[n] exp(-2 pi j (carrier + middle) n / old rate),
    where r is the ratio of rates, and h a low-pass filter half as wide as the band.
    """
    ratio, middle_hz = clock.true_rate_hz / rate_hz, (low_hz + high_hz) / 2
    taps = _filter(clock.sample_rate_hz, rate_hz, high_hz - low_hz)
    carrier_turns, middle_turns = clock.carrier_hz / clock.sample_rate_hz, middle_hz / rate_hz
    down_turns, hop = carrier_turns + middle_turns / ratio, max(int(_BLOCK_INPUTS / ratio), 1)
    down = phasors(np.arange(math.ceil(hop * ratio) + taps.shape[1] + 2) * -down_turns)
    result, samples = np.empty(round(len(chunk.samples) / ratio), np.complex64), np.ascontiguousarray(chunk.samples)
    turns = np.array([-(chunk.index - clock.anchor_index) * carrier_turns % 1, -down_turns, middle_turns])
    up, sense = phasors(np.arange(hop) * middle_turns), -1.0 if clock.inverted else 1.0
    _mix_and_filter(samples.view(np.float32), sense, turns, down.real.copy(), down.imag.copy(), up, taps, ratio, result)
    return result


@lru_cache(maxsize=8)
def _filter(old_hz: float, new_hz: float, width_hz: float) -> Real:
    """(phases + 1, taps): h for a new sample that lies each share of the way from one old sample to the next."""
    skirt_hz = _SKIRT_SHARE * min(old_hz, new_hz)
    half = _TAPS_AT_ONCE * math.ceil(_LENGTH_SKIRTS * old_hz / skirt_hz / _TAPS_AT_ONCE) // 2
    lags = np.arange(1 - half, half + 1) - np.linspace(0, 1, math.ceil(_PHASES * new_hz / old_hz) + 1)[:, None]
    passed = min((width_hz + skirt_hz) / old_hz, 1.0)
    window = special.i0(_BETA * np.sqrt(1 - (lags / half) ** 2)) / special.i0(_BETA)
    return np.asarray(passed * np.sinc(passed * lags) * window, np.float32)


@kernel("f4[:] f4 f8[:] f4[:] f4[:] c8[:] f4[:,:] f8 c8[:]!")
def _mix_and_filter(
    values: Real,
    sense: float,
    turns: Real,
    down_i: Real,
    down_q: Real,
    up: Samples,
    taps: Real,
    ratio: float,
    result: Samples,
) -> None:
    """`turns` are the mixers': at sample 0, for each old sample and for each new one. Their tables serve one block."""
    count, phases, length = len(values) // 2, len(taps) - 1, taps.shape[1]
    sum_i = sum_q = 0.0
    for at in range(count):
        sum_i += values[2 * at]
        sum_q += values[2 * at + 1]
    dc_i, dc_q = np.float32(sum_i / count), np.float32(sum_q / count)
    mixed_i, mixed_q = np.empty(len(down_i), np.float32), np.empty(len(down_i), np.float32)
    for first in range(0, len(result), len(up)):
        whole = int(first * ratio)
        start = whole + 1 - length // 2
        low, high = max(-start, 0), min(count - start, len(down_i))
        if high - low < len(down_i):
            mixed_i[:], mixed_q[:] = 0, 0
        given, cosines, sines = values[2 * (start + low) :], down_i[low:], down_q[low:]
        into_i, into_q = mixed_i[low:], mixed_q[low:]
        for at in range(high - low):
            i, q = given[2 * at] - dc_i, sense * (given[2 * at + 1] - dc_q)
            into_i[at], into_q[at] = i * cosines[at] - q * sines[at], i * sines[at] + q * cosines[at]
        turn = np.complex64(np.exp(2j * np.pi * (turns[0] + turns[1] * start + turns[2] * first)))
        last = min(len(up), len(result) - first) - 1
        for one in range(0, last + 1, 2):  # two at once keep the processor busy
            two = min(one + 1, last)
            place, other = (first + one) * ratio - whole, (first + two) * ratio - whole
            old, phase = np.uint64(place), np.uint64((place - int(place)) * phases + 0.5)
            other_old, other_phase = np.uint64(other), np.uint64((other - int(other)) * phases + 0.5)
            one_i = one_q = two_i = two_q = np.float32(0)
            for tap in range(np.uint64(length)):
                one_i += taps[phase, tap] * mixed_i[old + tap]
                one_q += taps[phase, tap] * mixed_q[old + tap]
                two_i += taps[other_phase, tap] * mixed_i[other_old + tap]
                two_q += taps[other_phase, tap] * mixed_q[other_old + tap]
            result[first + one] = np.complex64(complex(one_i, one_q)) * (turn * up[one])
            result[first + two] = np.complex64(complex(two_i, two_q)) * (turn * up[two])
