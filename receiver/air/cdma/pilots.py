"""Periodic pilots, as chips and as spectral lines."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from receiver.air.cdma.pulse import BAND_EDGE_HZ, CHIP_S, pulse_spectrum
from receiver.support.arrays import Complex, Integers, Real, Samples


@dataclass(frozen=True, slots=True)
class Pilots:
    period_chips: int
    code_count: int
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
        """The Fourier series, over `harmonics`, of each row's period of chips after pulse shaping."""
        harmonics = self.harmonics
        shape: Real = pulse_spectrum(harmonics / self.period_s)
        return np.asarray(np.fft.fft(chips)[..., harmonics] * (shape / self.period_chips))
