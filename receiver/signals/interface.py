"""The seam between an air interface and everything else."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from receiver.arrays import Complex, Integers, Real, Samples
from receiver.signals.pulse import BAND_EDGE_HZ, CHIP_S, pulse_spectrum


@dataclass(frozen=True, slots=True)
class AirInterface:
    """A family of periodic pilots."""

    name: str
    period_chips: int
    code_count: int
    synchronised: bool  # whether a station with no stated RTD may be taken to have none
    pilot_chips: Callable[[int], Samples]  # one period of a code, at unit power

    @property
    def period_s(self) -> float:
        return self.period_chips * CHIP_S

    @property
    def harmonics(self) -> Integers:
        """A periodic pilot is a comb of lines, at these multiples of 1 / period."""
        highest = int(BAND_EDGE_HZ * self.period_s)
        return np.arange(-highest, highest + 1)

    def lines(self, chips: Complex) -> Complex:
        """The Fourier series, over `harmonics`, of one period of chips after pulse shaping."""
        harmonics = self.harmonics
        shape: Real = pulse_spectrum(harmonics / self.period_s)
        return np.asarray(np.fft.fft(chips)[harmonics] * (shape / self.period_chips))


def shift_register(first_bits: list[int], taps: tuple[int, ...], length: int) -> Integers:
    """The sequence s[n + len(first_bits)] = XOR of s[n + tap] over the taps."""
    bits = np.zeros(length, np.uint8)
    order = known = len(first_bits)
    bits[:order] = first_bits
    while known < length:
        # Squaring a polynomial over GF(2) doubles every lag, so ever longer runs can be made at once.
        stride = 1 << ((known // order).bit_length() - 1)
        count = min((order - max(taps)) * stride, length - known)
        for tap in taps:
            start = known - (order - tap) * stride
            bits[known : known + count] ^= bits[start : start + count]
        known += count
    return bits
