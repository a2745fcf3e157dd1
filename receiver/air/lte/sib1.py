"""System information block 1: the cell's identity, and the shared channel that carries it (TS 36.331, 6.2.2)."""

import numpy as np

from receiver.air.identity import Identity
from receiver.air.lte.coding import to_number, with_crc
from receiver.air.lte.control import SIB1_SUBFRAME, SYSTEM_RNTI, Grant, control_symbols
from receiver.air.lte.frame import Format
from receiver.air.lte.mib import PBCH_SUBCARRIERS
from receiver.air.lte.symbols import gold_bits
from receiver.air.lte.turbo import CRC_BITS, sent_places, turbo_streams
from receiver.support.arrays import Integers, Real

_HIGHER_BAND = 64  # stands for any band from 65, which an extension names
_MOST_NETWORKS = 6


def _identity_and_band(bits: Integers) -> tuple[Identity | None, int | None]:
    at = 0

    def take(count: int) -> int:
        nonlocal at
        at += count
        return to_number(bits[at - count : at])

    def digits(count: int) -> str:
        return "".join(f"{take(4):x}" for _ in range(count))

    if take(2) != 0b01:
        return None, None
    has_power, _, has_group = take(1), take(2), take(1)  # which optional parts follow
    networks = []
    for _ in range(take(3) + 1):
        networks.append((digits(3) if take(1) else "", digits(2 + take(1))))
        take(1)  # reserved for the operator
    (mcc, mnc), tac, eci = networks[0], take(16), take(28)
    valid = at <= len(bits) and len(networks) <= _MOST_NETWORKS and mcc.isdecimal() and mnc.isdecimal()
    if not valid:
        return None, None
    take(3 + 27 * has_group)  # barring, reselection and the closed subscriber group
    take(6 + 3 * take(1) + 6 * has_power)  # the least level for a phone to camp, and the most that it may send
    band = take(6) + 1
    return Identity(mcc, mnc, tac, eci), band if at <= len(bits) and band < _HIGHER_BAND else None


def parse_sib1(bits: Integers) -> Identity | None:
    """The first network's identity. None if the message is anything else, or is cut short."""
    return _identity_and_band(bits)[0]


def stated_band(bits: Integers) -> int | None:
    return _identity_and_band(bits)[1]


def pdsch_elements(form: Format, pci: int, ports: int, cfi: int, grant: Grant) -> Integers:
    """Places in subframe 5's flattened grid, around control, reference and synchronisation signals."""
    symbols, subcarriers = np.arange(form.subframe_symbols), np.arange(-6 * form.blocks, 6 * form.blocks)
    by_slot = [np.isin(np.arange(len(subcarriers)) // 12, blocks) for blocks in grant.blocks]
    used = np.repeat(by_slot, form.slot_symbols, axis=0) & ~form.crs_mask(pci, ports, symbols, subcarriers)
    used[: control_symbols(form.blocks, cfi)] = False
    used[np.ix_(np.isin(symbols, (form.pss_symbol, form.sss_symbol)), np.isin(subcarriers, PBCH_SUBCARRIERS))] = False
    return np.flatnonzero(used)


def pdsch_scrambling(pci: int, count: int) -> Integers:
    return gold_bits(SYSTEM_RNTI * 2**14 + 512 * SIB1_SUBFRAME + pci, count)


def pdsch_bits(message: Integers, version: int, pci: int, count: int) -> Integers:
    streams = turbo_streams(with_crc(message, CRC_BITS))
    return np.asarray(
        streams.ravel()[sent_places(len(message) + CRC_BITS, version, count)] ^ pdsch_scrambling(pci, count)
    )


def gather_pdsch(soft: Real, grant: Grant, pci: int) -> Real:
    """(3, bits + 4): the sums of the soft bits for each coded bit."""
    size = grant.message_bits + CRC_BITS
    plain = soft * (1 - 2.0 * pdsch_scrambling(pci, len(soft)))
    return np.bincount(sent_places(size, grant.version, len(soft)), plain, 3 * (size + 4)).reshape(3, -1).astype(float)
