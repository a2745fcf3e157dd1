"""The control region of subframe 5, as far as it says where SIB1 is (TS 36.211, 6.7 to 6.9; TS 36.212, 5.3.3).

An element is given by its place in the subframe's grid of (symbols, 12 B), flattened.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from receiver.air.lte.coding import interleaver, to_number
from receiver.air.lte.frame import Format
from receiver.air.lte.mib import Mib
from receiver.air.lte.symbols import gold_bits
from receiver.air.lte.tables import TABLES, by_bandwidth
from receiver.support.arrays import Integers

SIB1_SUBFRAME = 5
SYSTEM_RNTI = 0xFFFF  # the only identity that is ever tried: the one for public broadcasts
CCE_ELEMENTS = 36
_COMMON_CCES = 16
_PHICH_SHARES = (1 / 6, 1 / 2, 1, 2)


@dataclass(frozen=True, slots=True)
class Grant:
    """Where SIB1 is and how it is coded."""

    blocks: tuple[tuple[int, ...], tuple[int, ...]]  # in each slot
    message_bits: int
    version: int


def control_symbols(blocks: int, cfi: int) -> int:
    return cfi + (blocks <= 10)


def _groups(form: Format, pci: int, ports: int, symbol: int) -> Integers:
    """(groups, 4): the subcarriers of each resource-element group, from the lower band edge."""
    subcarriers = np.arange(12 * form.blocks)
    return np.flatnonzero(~form.crs_mask(pci, max(ports, 2), np.array([symbol]), subcarriers)).reshape(-1, 4)


def _pcfich_groups(blocks: int, pci: int) -> Integers:
    return np.asarray((pci + np.arange(4) * blocks // 2) % (2 * blocks))


def pcfich_elements(form: Format, pci: int) -> Integers:
    return _groups(form, pci, 2, 0)[_pcfich_groups(form.blocks, pci)].ravel()


def pcfich_bits(pci: int, cfi: int, subframe: int = SIB1_SUBFRAME) -> Integers:
    word = np.resize(np.roll([0, 1, 1], cfi - 1), 32)
    return np.asarray(word ^ gold_bits(512 * (subframe + 1) * (2 * pci + 1) + pci, 32))


@lru_cache(maxsize=64)
def pdcch_elements(form: Format, pci: int, mib: Mib, cfi: int, phich_factor: int) -> Integers:
    """In the order of the bits, for the common search space. Empty if the PHICH would not fit."""
    groups = [_groups(form, pci, mib.ports, symbol) for symbol in range(control_symbols(form.blocks, cfi))]
    groups[0] = np.delete(groups[0], _pcfich_groups(form.blocks, pci), axis=0)
    units = np.arange(phich_factor * math.ceil(_PHICH_SHARES[mib.phich_size] * form.blocks / 8))
    if mib.long_phich and len(groups) < 3:
        return np.empty(0, int)
    free = [np.ones(len(part), bool) for part in groups]
    for repeat in range(3):
        count = len(groups[symbol := repeat * mib.long_phich])
        free[symbol][(pci * count // len(groups[0]) + units + repeat * count // 3) % count] = False
    rows = [
        (int(group[0]) // size * size, symbol, *(group + symbol * 12 * form.blocks))
        for symbol, part in enumerate(groups)
        for size in [4 if len(part) == 3 * form.blocks else 6]
        for group in part[free[symbol]]
    ]
    in_order = np.array(sorted(rows), int).reshape(-1, 6)[:, 2:]
    quadruplets = np.empty_like(in_order)
    quadruplets[np.roll(interleaver(len(in_order)), -pci)] = in_order
    return quadruplets.ravel()[: min(len(in_order) // 9, _COMMON_CCES) * CCE_ELEMENTS]


def pdcch_scrambling(pci: int, count: int) -> Integers:
    return gold_bits(512 * SIB1_SUBFRAME + pci, count)


def candidates(element_count: int) -> list[slice]:
    """The runs of elements in which a public message may be."""
    sizes = (4 * CCE_ELEMENTS, 8 * CCE_ELEMENTS)
    return [slice(first, first + size) for size in sizes for first in range(0, element_count - size + 1, size)]


def dci_lengths(form: Format) -> tuple[int, int]:
    """Of formats 1A and 1C."""
    return (
        by_bandwidth("dci_1a_bits_tdd" if form.tdd else "dci_1a_bits_fdd", form.blocks),
        by_bandwidth("dci_1c_bits", form.blocks),
    )


def riv_bits(blocks: int) -> int:
    return math.ceil(math.log2(blocks * (blocks + 1) / 2))


def _span(riv: int, blocks: int) -> range | None:
    """The blocks that a resource indication value names (TS 36.213, 7.1.6.3)."""
    more, first = divmod(riv, blocks)
    if more + first >= blocks:
        more, first = blocks - more, blocks - 1 - first
    return range(first, first + more + 1) if riv < blocks * (blocks + 1) // 2 else None


def _gap(blocks: int, second: bool) -> tuple[int, int, int]:
    """The gap, the size of one interleaved unit, and the number of distributed blocks (TS 36.211, 6.2.3.2)."""
    gap = by_bandwidth("gap2_rb" if second else "gap1_rb", blocks)
    unit = 2 * gap if second else 2 * min(gap, blocks - gap)
    return gap, unit, blocks // unit * unit if second else unit


def distributed(blocks: int, second_gap: bool) -> Integers:
    """(2 slots, virtual blocks): where each lies. They are written in rows of four and read by columns."""
    gap, unit, count = _gap(blocks, second_gap)
    group = by_bandwidth("group_size_rb", blocks)
    rows = math.ceil(unit / (4 * group)) * group
    filled = np.ones((rows, 4), bool)
    filled[rows - (4 * rows - unit) // 2 :, 1::2] = False
    places = (np.cumsum(filled.T) - 1).reshape(4, rows).T[filled]
    units, within = np.divmod(np.arange(count), unit)
    slots = (places[within] + np.array([[0], [unit // 2]])) % unit + unit * units
    return np.asarray(np.where(slots < unit // 2, slots, slots + gap - unit // 2))


def _placed(span: range | None, places: Integers) -> tuple[tuple[int, ...], tuple[int, ...]] | None:
    if span is None or span.stop > places.shape[1]:
        return None
    return tuple(sorted(places[0, span].tolist())), tuple(sorted(places[1, span].tolist()))


def _fields(bits: Integers, *widths: int) -> list[int]:
    return [to_number(part) for part in np.split(bits, np.cumsum(widths))[:-1]]


def parse_dci(bits: Integers, form: Format, sfn: int) -> Grant | None:
    blocks, wide = form.blocks, form.blocks >= 50
    if len(bits) == dci_lengths(form)[0]:
        is_1a, spread, riv, mcs, _, gap, version, power = _fields(
            bits, 1, 1, riv_bits(blocks), 5, 3 + form.tdd, 1, 2, 2
        )
        sizes = TABLES["block_bits_1a_tpc_odd_by_mcs" if power % 2 else "block_bits_1a_tpc_even_by_mcs"]
        places = distributed(blocks, wide and bool(gap)) if spread else np.tile(np.arange(blocks), (2, 1))
        chosen = _placed(_span(riv, blocks), places)
        return Grant(chosen, sizes[mcs], version) if is_1a and chosen and mcs < len(sizes) else None
    step = 4 if wide else 2
    gap, riv, size = _fields(bits, int(wide), len(bits) - wide - 5, 5)
    places = distributed(blocks, bool(gap))
    span = _span(riv, places.shape[1] // step)
    chosen = _placed(range(span.start * step, span.stop * step) if span else None, places)
    return Grant(chosen, TABLES["block_bits_1c"][size], cycled_version(sfn)) if chosen else None


def cycled_version(sfn: int) -> int:
    """TS 36.321, 5.3.1"""
    return (0, 2, 3, 1)[sfn // 2 % 4]
