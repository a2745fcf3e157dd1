"""Reading a known cell's public broadcasts, and subtracting them once they are known."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from receiver.air.lte import coding
from receiver.air.lte.coding import crc_masks, gather, viterbi
from receiver.air.lte.control import (
    SIB1_SUBFRAME,
    SYSTEM_RNTI,
    Grant,
    candidates,
    cycled_version,
    dci_lengths,
    parse_dci,
    pcfich_bits,
    pcfich_elements,
    pdcch_elements,
    pdcch_scrambling,
)
from receiver.air.lte.diversity import precode, soft_bits
from receiver.air.lte.frame import Format
from receiver.air.lte.mib import PBCH_SUBCARRIERS, Mib, decode_mib, pbch_bits, pbch_mask, pbch_symbols
from receiver.air.lte.reference import element_noise, running_mean
from receiver.air.lte.scene import KnownCell, Scene, Transmission
from receiver.air.lte.sib1 import gather_pdsch, pdsch_bits, pdsch_elements
from receiver.air.lte.symbols import qpsk
from receiver.air.lte.turbo import turbo_decode
from receiver.support.arrays import Integers, Real
from receiver.support.spectra import power

_WEAKEST_MIB = 0.02  # over the noise in an element. Four frames of PBCH decode down to about 0.05
_LEAST_BAND_SHARE = 0.8  # SIB1's code has room for the band's edges to be missing
_NOISE_SUBCARRIERS = 25  # two blocks, since traffic comes in whole blocks


def pbch_soft(
    cell: KnownCell, port_counts: Iterable[int], frames: slice = slice(None)
) -> tuple[Integers, dict[int, Real]]:
    """The frames that hold a PBCH, and their (frames, bits) for each number of ports."""
    form = cell.symbols.baseband.form
    numbers, mask = cell.symbols.in_each_frame(pbch_symbols(form))[frames], pbch_mask(form, cell.pci)
    if not len(numbers):
        return numbers[:, 0], {}
    values, channels = cell.received(numbers.ravel(), PBCH_SUBCARRIERS)
    # The cell's own power counts as noise too, which matters only where there is no doubt anyway.
    noise, used = element_noise(values, len(PBCH_SUBCARRIERS)), np.tile(mask, (len(numbers), 1))
    soft = {ports: soft_bits(values[used], channels[:, used], noise[used], ports) for ports in port_counts}
    return numbers[:, 0] // form.frame_symbols, {ports: bits.reshape(len(numbers), -1) for ports, bits in soft.items()}


def read_mib(scene: Scene, cell: KnownCell) -> KnownCell:
    """The cell, or one in its place with the right ports. Its `mib` is set if that decodes."""
    if cell.share < _WEAKEST_MIB:
        return cell
    frames, soft = pbch_soft(cell, (1, 2, 4)[: cell.sighted.ports // 2 + 1])
    mib = decode_mib(soft, cell.pci) if soft else None
    if soft and mib is None and cell.sighted.ports < 4:
        four = KnownCell(scene.baseband, replace(cell.sighted, ports=4))
        four.borrow(cell)
        mib = decode_mib(pbch_soft(four, (1, 2, 4) if cell.sighted.ports == 1 else (4,))[1], cell.pci)
    if mib is None or mib.blocks < scene.baseband.form.blocks:
        return cell
    if mib.ports != cell.sighted.ports:
        cell = scene.add(replace(cell.sighted, ports=mib.ports))
    subtract_pbch(cell, mib.later(-int(frames[0])))
    return cell


def subtract_pbch(cell: KnownCell, mib: Mib) -> None:
    """`mib` is for frame 0."""
    cell.mib, form = mib, cell.symbols.baseband.form
    numbers, mask = cell.symbols.in_each_frame(pbch_symbols(form)), pbch_mask(form, cell.pci)
    sent = np.zeros((mib.ports, *numbers.shape, len(PBCH_SUBCARRIERS)), np.complex64)
    for at, frame in enumerate((numbers[:, 0] // form.frame_symbols).tolist()):
        sent[:, at, mask] = precode(qpsk(pbch_bits(mib.later(frame), cell.pci, 2 * int(mask.sum()))), mib.ports)
    cell.subtract("pbch", Transmission(numbers.ravel(), PBCH_SUBCARRIERS, sent.reshape(mib.ports, -1, sent.shape[-1])))


class _Subframe:
    """One subframe 5 over the carrier's whole band, flattened. What was not recorded is zero."""

    def __init__(self, cell: KnownCell, mib: Mib, numbers: Integers) -> None:
        grid = cell.symbols.baseband.grid
        self.numbers, self.mib = numbers, mib.later(int(numbers[0]) // grid.form.frame_symbols)
        values, channels = cell.received(numbers, grid.subcarriers)
        self._edges = (6 * (mib.blocks + grid.lines.start), 6 * (mib.blocks - grid.lines.stop))
        noise = running_mean(power(values), _NOISE_SUBCARRIERS) + 0.02 * float(power(values).mean()) + 1e-20
        self._values = np.pad(values, [(0, 0), self._edges]).ravel()
        self._noise = np.pad(noise, [(0, 0), self._edges], constant_values=1).ravel()
        self._channels = np.pad(channels, [(0, 0), (0, 0), self._edges]).reshape(len(channels), -1)

    def soft(self, elements: Integers) -> Real:
        return soft_bits(self._values[elements], self._channels[:, elements], self._noise[elements], self.mib.ports)

    def transmission(self, elements: Integers, bits: Integers) -> Transmission:
        flat, half = np.zeros_like(self._channels), 6 * self.mib.blocks
        flat[:, elements] = precode(qpsk(bits), self.mib.ports)
        sent = flat.reshape(len(flat), len(self.numbers), -1)
        kept = slice(self._edges[0], 2 * half - self._edges[1])
        rows = sent.any(axis=(0, 2))
        return Transmission(self.numbers[rows], np.arange(-half, half)[kept], sent[:, rows, kept])


@dataclass(frozen=True, slots=True)
class _Granted:
    subframe: _Subframe
    cfi: int
    grant: Grant
    control: tuple[Integers, Integers] | None  # the elements and bits that said so


def _read_grants(subframes: list[_Subframe], form: Format, pci: int) -> list[_Granted]:
    """Every size of control region is tried, since the PCFICH is weaker than the message that it leads to."""
    tries = []
    for subframe, cfi, factor in product(subframes, (1, 2, 3), (0, 1, 2) if form.tdd else (1,)):
        elements = pdcch_elements(form, pci, replace(subframe.mib, sfn=0), cfi, factor)
        scrambling = pdcch_scrambling(pci, 2 * len(elements))
        soft = subframe.soft(elements) * (1 - 2.0 * scrambling)
        for run in candidates(len(elements)):
            bits = slice(2 * run.start, 2 * run.stop)
            tries.append((subframe, cfi, elements[run], soft[bits], scrambling[bits]))
    best: dict[_Subframe, tuple[float, _Granted]] = {}
    for length in (bits + 16 for bits in dci_lengths(form) if tries):
        words = viterbi(np.array([gather(item[3], length) for item in tries]))
        for at in np.flatnonzero(crc_masks(words, 16) == SYSTEM_RNTI):
            subframe, cfi, elements, soft, scrambling = tries[at]
            coded, grant = coding.encode(words[at], len(soft)), parse_dci(words[at, :-16], form, subframe.mib.sfn)
            sigmas = float((1 - 2.0 * coded) @ soft / np.linalg.norm(soft))
            if grant and sigmas > best.get(subframe, (0.0, None))[0]:
                best[subframe] = (sigmas, _Granted(subframe, cfi, grant, (elements, coded ^ scrambling)))
    return [granted for _, granted in sorted(best.values(), key=lambda item: -item[0])]


def _guess_grants(subframes: list[_Subframe], read: list[_Granted], form: Format, pci: int) -> list[_Granted]:
    """Where the control message is lost, SIB1 is most likely where it was before."""
    model, guessed = read[0], []
    cycles = all(item.grant.version == cycled_version(item.subframe.mib.sfn) for item in read)
    for subframe in (item for item in subframes if all(item is not granted.subframe for granted in read)):
        soft = subframe.soft(pcfich_elements(form, pci))
        cfi = 1 + int(np.argmax([(1 - 2.0 * pcfich_bits(pci, cfi)) @ soft for cfi in (1, 2, 3)]))
        version = cycled_version(subframe.mib.sfn) if cycles else model.grant.version
        guessed.append(_Granted(subframe, cfi, replace(model.grant, version=version), None))
    return guessed


def read_sib1(cell: KnownCell) -> Integers | None:
    """The message's bits, from all its repeats. It is then subtracted, for the cells under it."""
    grid, pci, mib = cell.symbols.baseband.grid, cell.pci, cell.mib
    if mib is None or len(grid.lines) < _LEAST_BAND_SHARE * 2 * mib.blocks:
        return None
    form = replace(grid.form, blocks=mib.blocks)
    numbers = cell.symbols.in_each_frame(SIB1_SUBFRAME * form.subframe_symbols + np.arange(form.subframe_symbols))
    subframes = [_Subframe(cell, mib, row) for row in numbers if (mib.sfn + row[0] // form.frame_symbols) % 2 == 0]
    if not (read := _read_grants(subframes, form, pci)):
        return None
    read = [item for item in read if item.grant.message_bits == read[0].grant.message_bits]
    granted = read + _guess_grants(subframes, read, form, pci)
    elements = [pdsch_elements(form, pci, mib.ports, item.cfi, item.grant) for item in granted]
    repeats = [
        gather_pdsch(item.subframe.soft(own), item.grant, pci) for item, own in zip(granted, elements, strict=True)
    ]
    message = turbo_decode(
        np.concatenate([np.cumsum(repeats, axis=0), repeats[1 : len(read)] or np.array(repeats)[:0]])
    )
    if message is None:
        return None
    for at, (item, own) in enumerate(zip(granted, elements, strict=True)):
        bits = pdsch_bits(message, item.grant.version, pci, 2 * len(own))
        cell.subtract(f"sib1 {at}", item.subframe.transmission(own, bits))
        if item.control:
            cell.subtract(f"control {at}", item.subframe.transmission(*item.control))
    return message
