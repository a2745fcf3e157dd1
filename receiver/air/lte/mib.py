"""The master information block, and the PBCH that carries it (TS 36.331; TS 36.211, 6.6)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np

from receiver.air.lte import coding
from receiver.air.lte.coding import convolve, crc_masks, gather, to_bits, to_number, viterbi, with_crc
from receiver.air.lte.frame import SFN_COUNT, Format
from receiver.air.lte.symbols import gold_bits
from receiver.air.lte.tables import BANDWIDTHS_RB
from receiver.support.arrays import Integers, Mask, Real

PBCH_SUBCARRIERS = np.arange(-36, 36)
_PORT_MASKS = {1: 0x0000, 2: 0xFFFF, 4: 0x5555}
_WORD_BITS = 40
# Blind tries pass a 16-bit checksum by chance, so a word must also fit. Noise fits the best of 2^40 words to about
# 7.3 sigmas, and a clean signal gives 10.9. Frames outside the word's own are a fresh test.
_SURE_SIGMAS, _CONFIRMING_SIGMAS = 8.2, 3.0


@dataclass(frozen=True, slots=True)
class Mib:
    blocks: int
    ports: int
    sfn: int
    long_phich: bool = False
    phich_size: int = 2  # Ng is 1/6, 1/2, 1 or 2
    spare: int = 0  # later releases use these ten bits

    def later(self, frames: int) -> "Mib":
        return replace(self, sfn=(self.sfn + frames) % SFN_COUNT)

    def word(self) -> Integers:
        fields = BANDWIDTHS_RB.index(self.blocks) << 21 | self.long_phich << 20 | self.phich_size << 18
        return with_crc(to_bits(fields | self.sfn // 4 << 10 | self.spare, 24), 16, _PORT_MASKS[self.ports])


def parse_mib(word: Integers, ports: int, quarter: int) -> Mib | None:
    value = to_number(word[:24])
    if value >> 21 >= len(BANDWIDTHS_RB) or crc_masks(word, 16) != _PORT_MASKS[ports]:
        return None
    sfn = (value >> 10 & 255) * 4 + quarter
    return Mib(BANDWIDTHS_RB[value >> 21], ports, sfn, bool(value >> 20 & 1), value >> 18 & 3, value & 1023)


def pbch_symbols(form: Format) -> Integers:
    return form.slot_symbols + np.arange(4)


@lru_cache(maxsize=128)
def pbch_mask(form: Format, pci: int) -> Mask:
    """(4, 72). It leaves room for four ports, however many there are."""
    return ~form.crs_mask(pci, 4, pbch_symbols(form), PBCH_SUBCARRIERS)


@lru_cache(maxsize=128)
def _scrambling(pci: int, frame_bits: int) -> Integers:
    return gold_bits(pci, 4 * frame_bits).reshape(4, frame_bits)


def pbch_bits(mib: Mib, pci: int, frame_bits: int) -> Integers:
    """What is sent in the frame numbered `mib.sfn`."""
    return np.asarray(_coded(replace(mib, sfn=mib.sfn & ~3), pci, frame_bits)[mib.sfn % 4])


@lru_cache(maxsize=128)
def _coded(mib: Mib, pci: int, frame_bits: int) -> Integers:
    """(4 frames, bits)"""
    return np.asarray(coding.encode(mib.word(), 4 * frame_bits).reshape(4, frame_bits) ^ _scrambling(pci, frame_bits))


def match_sigmas(soft: Real, mibs: Sequence[Mib], pci: int) -> float:
    """How well (frames, bits) fit what those frames should hold, in standard deviations of chance."""
    signs = 1 - 2.0 * np.array([pbch_bits(mib, pci, soft.shape[1]) for mib in mibs])
    return float(np.vdot(signs, soft) / max(np.linalg.norm(soft), 1e-30))


def _gathered(soft: Real, pci: int) -> Real:
    """(frames, 4 quarters, 3, 40): each frame's coded bits, if it is that quarter of its word."""
    signs, bits = 1 - 2 * _scrambling(pci, soft.shape[1]).astype(np.float32), soft.shape[1]
    sums = (soft * signs[:, None]) @ _gathering(bits)
    return np.asarray(sums.swapaxes(0, 1).reshape(len(soft), 4, 3, _WORD_BITS))


@cache
def _gathering(bits: int) -> Real:
    """(4 quarters, bits, 3 x 40)"""
    return np.array([[gather(row, _WORD_BITS, at * bits).ravel() for row in np.eye(bits)] for at in range(4)])


def decode_each(soft: Real, ports: int, pci: int) -> list[Mib | None]:
    """Every one of the (frames, bits) by itself. Now and then noise gives a word."""
    words = viterbi(_gathered(soft, pci).reshape(-1, 3, _WORD_BITS)).reshape(-1, 4, _WORD_BITS)
    checked = crc_masks(words, 16) == _PORT_MASKS[ports]
    return [
        next(filter(None, (parse_mib(row[at], ports, at) for at in np.flatnonzero(own).tolist())), None)
        for row, own in zip(words, checked, strict=True)
    ]


def decode_mib(soft_by_ports: Mapping[int, Real], pci: int) -> Mib | None:
    """For the first of the consecutive (frames, bits), given for each guess at the ports."""
    guesses, sums = [], []
    for ports, soft in soft_by_ports.items():
        gathered, frames = _gathered(soft, pci), np.arange(len(soft))
        for first_quarter in range(4):
            words, quarters = np.divmod(frames + first_quarter, 4)
            for own in (words == word for word in range(words[-1] + 1)):
                guesses.append((ports, own, int(quarters[own][0])))
                sums.append(gathered[frames[own], quarters[own]].sum(axis=0))
    believed, decoded = [], viterbi(np.array(sums))
    for (ports, own, quarter), total, word, mask in zip(guesses, sums, decoded, crc_masks(decoded, 16), strict=True):
        if mask != _PORT_MASKS[ports] or (mib := parse_mib(word, ports, quarter)) is None:
            continue
        mib, others = mib.later(-int(np.argmax(own))), np.flatnonzero(~own)
        sigmas = float(np.vdot(1 - 2.0 * convolve(word), total) / max(np.linalg.norm(total), 1e-30))
        mibs = [mib.later(int(frame)) for frame in others]
        confirming = match_sigmas(soft_by_ports[ports][others], mibs, pci) if mibs else 0.0
        if sigmas > _SURE_SIGMAS or confirming > _CONFIRMING_SIGMAS:
            believed.append((sigmas + confirming, mib))
    return max(believed, key=lambda item: item[0])[1] if believed else None
