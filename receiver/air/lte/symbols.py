"""The known symbols: synchronisation signals and cell-specific reference signals (TS 36.211, 6.10, 6.11 and 7.2)."""

from functools import cache, lru_cache

import numpy as np

from receiver.air.lte.frame import PCI_COUNT, Format
from receiver.air.sequences import shift_register
from receiver.support.arrays import Integers, Real, Samples

SYNC_SUBCARRIERS = np.arange(-31, 31)
PSS_ROOTS = (25, 29, 34)  # by PCI modulo 3
CRS_MIDDLE = 110  # the reference sequence's element on the first comb line above the carrier
_GOLD_SKIP = 1600


@lru_cache(maxsize=256)
def gold_bits(c_init: int, count: int) -> Integers:
    x = shift_register([1] + [0] * 30, (0, 3), _GOLD_SKIP + count)
    y = shift_register([c_init >> bit & 1 for bit in range(31)], (0, 1, 2, 3), _GOLD_SKIP + count)
    return np.asarray((x ^ y)[_GOLD_SKIP:])


def qpsk(bits: Integers) -> Samples:
    """Pairs along the last axis."""
    return np.ascontiguousarray((1 - 2 * bits.astype(np.float32)) * np.float32(np.sqrt(0.5))).view(np.complex64)


@cache
def pss(root: int) -> Samples:
    n = np.delete(np.arange(63), 31)
    return np.asarray(np.exp(-1j * np.pi * root * n * (n + 1) / 63), np.complex64)


@cache
def sss_table(n2: int) -> Real:
    """(168 groups, 2 half frames, 62) for PCI = 3 group + n2."""
    s, t, z = (1 - 2.0 * shift_register([0, 0, 0, 0, 1], taps, 31) for taps in ((0, 2), (0, 3), (0, 1, 2, 4)))
    groups, n = np.arange(PCI_COUNT // 3), np.arange(31)
    p = groups // 30
    q = (groups + p * (p + 1) // 2) // 30
    m = groups + q * (q + 1) // 2
    first = np.stack([m % 31, (m % 31 + m // 31 + 1) % 31], axis=1)[..., None]
    table = np.empty((len(groups), 2, 62), np.float32)
    table[..., 0::2] = s[(n + first) % 31] * t[(n + n2) % 31]
    table[..., 1::2] = s[(n + first[:, ::-1]) % 31] * t[(n + n2 + 3) % 31] * z[(n + first % 8) % 31]
    return table


@cache
def _crs_basis() -> tuple[Integers, Real]:
    """The Gold sequence is linear in c_init: its bits for zero, and what each of c_init's bits adds."""
    zero = gold_bits(0, 4 * CRS_MIDDLE)
    return zero, np.array([gold_bits(1 << bit, len(zero)) ^ zero for bit in range(31)], np.float32)


def crs(pcis: Integers, extended: bool, symbols: Integers, lines: range) -> Samples:
    """(PCIs, symbols, lines). Line m is on subcarrier 6 m plus the comb's shift."""
    slots, in_slot = np.divmod(symbols, 6 if extended else 7)
    pcis = pcis[:, None]
    c_init = 1024 * (7 * (slots + 1) + in_slot + 1) * (2 * pcis + 1) + 2 * pcis + (not extended)
    zero, basis = _crs_basis()
    wanted = slice(2 * (CRS_MIDDLE + lines.start), 2 * (CRS_MIDDLE + lines.stop))
    sums = (c_init[..., None] >> np.arange(31) & 1).astype(np.float32) @ basis[:, wanted]
    return qpsk((sums.astype(np.uint8) ^ zero[wanted]) & 1)


@lru_cache(maxsize=256)
def all_crs(pci: int, extended: bool, ports: int, lines: range) -> Samples:
    """`cell_crs` for the first two ports, and under it that for any others."""
    return np.vstack([cell_crs(pci, extended, late > 0, lines) for late in range(0, ports, 2)])


def cell_crs(pci: int, extended: bool, late_ports: bool, lines: range) -> Samples:
    """(symbols, lines) in one frame, for ports 0 and 1, or with `late_ports` for 2 and 3."""
    return np.asarray(crs(np.array([pci]), extended, Format(extended=extended).crs_symbols(2 * late_ports), lines)[0])
