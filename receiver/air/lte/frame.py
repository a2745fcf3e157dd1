"""The downlink's grid of symbols and subcarriers (TS 36.211, 4 and 6.2).

Symbols are numbered through the radio frame. Subcarriers are numbered from the carrier: -6B to 6B - 1 for B resource
blocks, with none at DC. So the middle of the band has the same numbers whatever its width.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from receiver.support.arrays import Integers, Mask

FRAME_S = 0.01
SPACING_HZ = 15e3
SUBFRAMES = 10
PCI_COUNT = 504
SFN_COUNT = 1024
SMALLEST_FFT = 128  # prefixes are whole samples at any multiple of this


@dataclass(frozen=True, slots=True)
class Format:
    """What all the cells of one carrier share."""

    tdd: bool = False
    extended: bool = False  # the cyclic prefix
    blocks: int = 6  # at least: until a MIB is read, as many as the reference signals show
    heard_lines: tuple[int, int] = (110, 110)  # of a comb, below and above the carrier, that the radio's filter passes

    @property
    def slot_symbols(self) -> int:
        return 6 if self.extended else 7

    @property
    def subframe_symbols(self) -> int:
        return 2 * self.slot_symbols

    @property
    def frame_symbols(self) -> int:
        return SUBFRAMES * self.subframe_symbols

    def prefixes(self, size: int) -> Integers:
        """Each symbol's prefix, in samples of an FFT of this size."""
        return _symbol_places(self.extended, size)[0]

    def body_starts(self, size: int) -> Integers:
        """Samples from the start of the frame to the end of each symbol's prefix."""
        return _symbol_places(self.extended, size)[1]

    @property
    def pss_symbol(self) -> int:
        """In the first half frame; the second repeats it."""
        return self.subframe_symbols + 2 if self.tdd else self.slot_symbols - 1

    @property
    def sss_symbol(self) -> int:
        return self.pss_symbol - (3 if self.tdd else 1)

    def crs_symbols(self, port: int) -> Integers:
        in_slot = [0, self.slot_symbols - 3] if port < 2 else [1]
        return np.add.outer(np.arange(2 * SUBFRAMES) * self.slot_symbols, in_slot).ravel()

    def crs_combs(self, port: int, symbols: Integers) -> Integers:
        """Which of the two combs, three subcarriers apart, the port uses in each of its symbols."""
        slots, in_slot = np.divmod(symbols, self.slot_symbols)
        return np.asarray(((in_slot > 0 if port < 2 else slots) + port) % 2)

    def crs_mask(self, pci: int, ports: int, symbols: Integers, subcarriers: Integers) -> Mask:
        """(symbols, subcarriers): the elements that these ports' reference signals take."""
        taken = np.zeros((len(symbols), len(subcarriers)), bool)
        for port in range(ports):
            used = np.isin(symbols % self.frame_symbols, self.crs_symbols(port))
            taken |= used[:, None] & (subcarriers % 6 == comb_shift(pci, self.crs_combs(port, symbols))[:, None])
        return taken


@cache
def _symbol_places(extended: bool, size: int) -> tuple[Integers, Integers]:
    prefixes = np.tile([32] * 6 if extended else [10] + [9] * 6, 2 * SUBFRAMES) * (size // SMALLEST_FFT)
    return prefixes, np.cumsum(prefixes + size) - size


def comb_shift(pci: Integers | int, comb: Integers | int) -> Integers:
    return np.asarray((3 * comb + pci) % 6)


def bins_of(subcarriers: Integers) -> Integers:
    """Frequencies in subcarrier spacings."""
    return np.asarray(subcarriers + (subcarriers >= 0))
