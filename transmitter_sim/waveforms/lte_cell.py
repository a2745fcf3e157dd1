"""What one LTE cell sends: reference and synchronisation signals, MIB, SIB1, and random traffic."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache

import numpy as np

from receiver.air.identity import Identity
from receiver.air.lte import coding
from receiver.air.lte.coding import to_bits, with_crc
from receiver.air.lte.control import (
    SIB1_SUBFRAME,
    SYSTEM_RNTI,
    candidates,
    cycled_version,
    dci_lengths,
    distributed,
    parse_dci,
    pcfich_bits,
    pcfich_elements,
    pdcch_elements,
    pdcch_scrambling,
    riv_bits,
)
from receiver.air.lte.diversity import precode
from receiver.air.lte.frame import SFN_COUNT, SUBFRAMES, Format, comb_shift
from receiver.air.lte.mib import PBCH_SUBCARRIERS, Mib, pbch_bits, pbch_mask, pbch_symbols
from receiver.air.lte.sib1 import pdsch_bits, pdsch_elements
from receiver.air.lte.symbols import PSS_ROOTS, SYNC_SUBCARRIERS, cell_crs, pss, qpsk, sss_table
from receiver.air.lte.tables import TABLES
from receiver.support.arrays import Integers, Mask, Samples
from receiver.support.kernels import kernel
from transmitter_sim.draws import Draw, generator
from transmitter_sim.scenario import Lte, Scenario

_CFI = 3
_SPECIAL_SYMBOLS = 10  # of a TDD special subframe that are downlink: configuration 7
_SIB1_BITS = 144
_SIB1_BLOCKS = 4
_SIB1_CYCLE = 8  # frames, after which its redundancy version repeats


def downlink_symbols(lte: Lte) -> Integers:
    """How many at the start of each subframe carry anything."""
    whole = 12 if lte.extended_prefix else 14
    kinds = TABLES["tdd_subframes_by_configuration"][lte.tdd_configuration] if lte.duplex == "tdd" else "D" * SUBFRAMES
    lengths = {"D": whole, "S": _SPECIAL_SYMBOLS - 2 * lte.extended_prefix, "U": 0}
    return np.array(
        [2 if at in lte.mbsfn_subframes and kind == "D" else lengths[kind] for at, kind in enumerate(kinds)]
    )


def _packed(fields: Iterable[tuple[int, int]], length: int) -> Integers:
    """Values with their widths, then zeros."""
    bits = np.concatenate([to_bits(value, width) for value, width in fields])
    return np.pad(bits, (0, length - len(bits)))


def sib1_message(identity: Identity) -> Integers:
    """The fields that a SIB1 must have (TS 36.331, 6.2.2): a cell that is not barred, and schedules one message."""
    network = [(1, 1), *((int(digit), 4) for digit in identity.mcc), (len(identity.mnc) - 2, 1)]
    network += [*((int(digit), 4) for digit in identity.mnc), (1, 1)]
    access = [(0b01, 2), (0, 4), (0, 3), *network, (identity.area, 16), (identity.cell, 28), (0b100, 3)]
    return _packed([*access, (0, 1), (6, 6), (0, 6), (0, 5), (1, 3), (0, 5), (4, 3), (0, 5)], _SIB1_BITS)


def _riv(first: int, count: int, blocks: int) -> int:
    return (
        blocks * (count - 1) + first if count - 1 <= blocks // 2 else blocks * (blocks - count + 1) + blocks - 1 - first
    )


@kernel("u8[:,:,:] b1[:,:] b1[:,:] u1[:,:,:] u8 u8[:,:,:]!")
def _with_traffic(fixed: Integers, free: Mask, busy: Mask, drawn: Integers, point: int, grid: Integers) -> None:
    """The middle subcarriers. `free` is by symbol and `busy` by subframe.

    Values come as their bits, so that the loop is vectorised: a drawn byte's top two are the signs of the point.
    """
    first = (fixed.shape[2] - grid.shape[2]) // 2
    for port in range(len(grid)):
        for symbol in range(len(free)):
            known, open_ = fixed[port, symbol, first:], free[symbol, first:]
            used = busy[symbol * len(busy) // len(free), first:]
            choices, result = drawn[port, symbol, first:], grid[port, symbol]
            for at in range(len(result)):
                choice, plain = np.uint64(choices[at]), known[at]
                signs = (choice >> np.uint64(7)) << np.uint64(31) | (choice >> np.uint64(6)) << np.uint64(63)
                result[at] = np.uint64(point) ^ signs if open_[at] & used[at] else plain


class LteTransmitter:
    def __init__(self, scenario: Scenario, station: int) -> None:
        self._scenario, lte, site = scenario, scenario.lte, scenario.sites()[station]
        self.pci, self.form = (
            scenario.stations[station].code,
            Format(lte.duplex == "tdd", lte.extended_prefix, lte.bandwidth_rb),
        )
        self.identity = Identity(lte.mcc, lte.mnc, lte.tac, 256 * (1000 + site) + 1 + station - site)
        self.mib = Mib(lte.bandwidth_rb, lte.ports, int(generator(scenario.seed, Draw.DATA, site).integers(SFN_COUNT)))
        self._symbols, self._subcarriers = (
            np.arange(self.form.frame_symbols),
            np.arange(-6 * lte.bandwidth_rb, 6 * lte.bandwidth_rb),
        )
        subframes, within = np.divmod(self._symbols, self.form.subframe_symbols)
        self._sending = within < downlink_symbols(lte)[subframes]
        self._fixed, self._free = self._fixed_signals()
        self._point = int((qpsk(np.zeros(2, int)) / np.float32(np.sqrt(lte.ports))).view(np.uint64)[0])
        rows, columns = np.nonzero(pbch_mask(self.form, self.pci))
        self._pbch = pbch_symbols(self.form)[rows], PBCH_SUBCARRIERS[columns]
        self._sib1 = cache(self._sib1_elements)

    def _fixed_signals(self) -> tuple[Samples, Mask]:
        """(ports, symbols, subcarriers) of what is the same in every frame, and the elements left for traffic."""
        form, pci, ports, middle = self.form, self.pci, self.mib.ports, 6 * self.form.blocks
        grid = np.zeros((ports, len(self._symbols), len(self._subcarriers)), np.complex64)
        free = ~form.crs_mask(pci, ports, self._symbols, self._subcarriers)
        for port in range(ports):
            symbols = form.crs_symbols(port)
            columns = 6 * np.arange(2 * form.blocks) + comb_shift(pci, form.crs_combs(port, symbols))[:, None]
            grid[port, symbols[:, None], columns] = cell_crs(
                pci, form.extended, port > 1, range(-form.blocks, form.blocks)
            )
        for half in range(2):
            secondary, primary = np.array([form.sss_symbol, form.pss_symbol]) + half * form.frame_symbols // 2
            grid[0, secondary, middle + SYNC_SUBCARRIERS] = sss_table(pci % 3)[pci // 3, half]
            grid[0, primary, middle + SYNC_SUBCARRIERS] = pss(PSS_ROOTS[pci % 3])
            free[np.ix_([secondary, primary], middle + PBCH_SUBCARRIERS)] = False
        free[np.ix_(pbch_symbols(form), middle + PBCH_SUBCARRIERS)] = False
        for subframe, first in enumerate(range(0, form.frame_symbols, form.subframe_symbols)):
            elements = pcfich_elements(form, pci)
            grid[:, first, elements], free[first, elements] = (
                precode(qpsk(pcfich_bits(pci, _CFI, subframe)), ports),
                False,
            )
        return grid * self._sending[:, None], free & self._sending[:, None]

    def frame(self, number: int, half: int) -> Samples:
        """(ports, symbols, subcarriers): `half` subcarriers either side of the carrier.

        An element of traffic has unit power over all ports, as a reference has.
        """
        form, mib, middle = self.form, self.mib.later(number), 6 * self.form.blocks
        random = generator(self._scenario.seed, Draw.DATA, self.pci, number)
        first = middle - half
        kept = slice(first, 2 * middle - first)
        busy = (random.random((SUBFRAMES, form.blocks)) < self._scenario.load).repeat(12, axis=1)
        drawn = random.bit_generator.random_raw(self._fixed.size // 8).view(np.uint8).reshape(self._fixed.shape)
        grid = np.empty((*self._fixed.shape[:2], kept.stop - first), np.complex64)
        _with_traffic(self._fixed.view(np.uint64), self._free, busy, drawn, self._point, grid.view(np.uint64))
        symbols, subcarriers = self._pbch
        grid[:, symbols, half + subcarriers] = precode(qpsk(pbch_bits(mib, self.pci, 2 * len(symbols))), mib.ports)
        for elements, sent in self._sib1(mib.sfn % _SIB1_CYCLE) if mib.sfn % 2 == 0 else ():
            rows, columns = np.divmod(elements, len(self._subcarriers))
            inside = (columns >= kept.start) & (columns < kept.stop)
            grid[:, SIB1_SUBFRAME * form.subframe_symbols + rows[inside], columns[inside] - first] = sent[:, inside]
        return np.asarray(grid)

    def _dci(self, sfn: int) -> Integers:
        form, kind, (long, short) = self.form, self._scenario.lte.grant, dci_lengths(self.form)
        if kind == "1c":
            step = 4 if form.blocks >= 50 else 2
            riv = _riv(0, _SIB1_BLOCKS // step, distributed(form.blocks, False).shape[1] // step)
            return _packed([(riv, short - 5), (TABLES["block_bits_1c"].index(_SIB1_BITS), 5)], short)
        count = max(_SIB1_BLOCKS, 6 * (form.blocks == 6))
        riv = _riv(self.pci % max(form.blocks // 2 - count, 1), count, form.blocks)
        fields = [
            (1, 1),
            (kind != "1a", 1),
            (riv, riv_bits(form.blocks)),
            (2, 5),
            (0, 4 + form.tdd),
            (cycled_version(sfn), 2),
            (1, 2),
        ]
        return _packed(fields, long)

    def _sib1_elements(self, sfn: int) -> list[tuple[Integers, Samples]]:
        """The elements of its control message and what each port sends in them, and then the same for itself."""
        form, lte, dci, ports = self.form, self._scenario.lte, self._dci(sfn), self.mib.ports
        factor = TABLES["tdd_phich_factor_subframe_5"][lte.tdd_configuration] if form.tdd else 1
        control = pdcch_elements(form, self.pci, replace(self.mib, sfn=0), _CFI, factor)
        control = control[max(candidates(len(control)), key=lambda run: run.stop - 2 * run.start)]
        told = coding.encode(with_crc(dci, 16, SYSTEM_RNTI), 2 * len(control)) ^ pdcch_scrambling(
            self.pci, 2 * len(control)
        )
        grant = parse_dci(dci, form, sfn)
        assert grant is not None
        elements = pdsch_elements(form, self.pci, ports, _CFI, grant)
        bits = pdsch_bits(sib1_message(self.identity), grant.version, self.pci, 2 * len(elements))
        return [(control, precode(qpsk(told), ports)), (elements, precode(qpsk(bits), ports))]
