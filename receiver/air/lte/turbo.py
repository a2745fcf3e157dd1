"""The turbo code and its rate matching, for one code block (TS 36.212, 5.1.3.2 and 5.1.4.1)."""

from functools import cache, lru_cache

import numpy as np

from receiver.air.lte.coding import crc_masks, interleaved
from receiver.air.lte.tables import TABLES
from receiver.support.arrays import Integers, Real
from receiver.support.kernels import kernel

CRC_BITS = 24
_ITERATIONS = 8
_EXTRINSIC_SCALE = 0.75  # the usual correction for taking maxima in place of sums
_NEVER = -1e30


@cache
def _trellis() -> tuple[Integers, Integers]:
    """(8 states, 2 inputs): the next state and the parity bit. Feedback is 13 and parity 15, in octal."""
    state, bit = np.arange(8)[:, None], np.arange(2)
    fed = bit ^ (state >> 1 & 1) ^ (state & 1)
    return fed << 2 | state >> 1, fed ^ (state >> 2) ^ (state & 1)


def _permutation(size: int) -> Integers:
    f1, f2 = next(row[1:] for row in TABLES["turbo_k_f1_f2"] if row[0] == size)
    return np.asarray((f1 * np.arange(size) + f2 * np.arange(size) ** 2) % size)


def _parity(bits: Integers) -> tuple[list[int], list[int]]:
    """The parity bits, and the six bits that empty the register."""
    following, parities = (table.tolist() for table in _trellis())
    state, parity, tail = 0, [], []
    for bit in bits.tolist():
        parity.append(parities[state][bit])
        state = following[state][bit]
    for _ in range(3):
        bit = (state >> 1 ^ state) & 1
        tail += [bit, parities[state][bit]]
        state = following[state][bit]
    return parity, tail


def turbo_streams(bits: Integers) -> Integers:
    """(3, bits + 4)"""
    (first, tail), (second, other_tail) = _parity(bits), _parity(bits[_permutation(len(bits))])
    return np.hstack([np.array([bits, first, second]), np.reshape(tail + other_tail, (4, 3)).T]).astype(np.uint8)


@lru_cache(maxsize=64)
def sent_places(size: int, version: int, count: int) -> Integers:
    """For each bit sent with this redundancy version, its place in the three streams joined."""
    length = size + 4
    plain = interleaved(length, TABLES["columns_turbo"])
    later = np.where(plain == length - 1, length - len(plain), plain + 1)
    streams = [np.where(part < 0, -1, part + at * length) for at, part in enumerate((plain, plain, later))]
    buffer = np.concatenate([streams[0], np.stack(streams[1:], axis=1).ravel()])
    buffer = np.roll(buffer, -(len(plain) // 32) * (24 * version + 2))
    return np.resize(buffer[buffer >= 0], count)


def _extrinsic(systematic: Real, parity: Real) -> Real:
    """Max-log BCJR over (steps, words) that start and end in state 0. The last three steps are the tail."""
    odds = np.empty(systematic.shape)
    _log_odds(np.ascontiguousarray(systematic), np.ascontiguousarray(parity), *_trellis(), _NEVER, odds)
    return _EXTRINSIC_SCALE * odds[:-3]


@kernel("f8[:,:] f8[:,:] i8[:,:] i8[:,:] f8 f8[:,:]!")
def _log_odds(
    systematic: Real, parity: Real, following: Integers, parities: Integers, never: float, odds: Real
) -> None:
    steps, words = systematic.shape
    forward, backward = np.empty((steps + 1, 8)), np.empty((2, 8))
    for word in range(words):
        forward[:], backward[:] = never, never
        forward[0, 0] = backward[steps % 2, 0] = 0
        for step in range(steps):
            for state in range(8):
                for bit in range(2):
                    gain = parity[step, word] * (0.5 - parities[state, bit]) + systematic[step, word] * (0.5 - bit)
                    into = following[state, bit]
                    forward[step + 1, into] = max(forward[step + 1, into], forward[step, state] + gain)
        for step in range(steps - 1, -1, -1):
            later, half, if_zero, if_one = backward[1 - step % 2], systematic[step, word] / 2, never, never
            for state in range(8):
                zero = later[following[state, 0]] + parity[step, word] * (0.5 - parities[state, 0])
                one = later[following[state, 1]] + parity[step, word] * (0.5 - parities[state, 1])
                backward[step % 2, state] = max(zero + half, one - half)
                if_zero, if_one = max(if_zero, forward[step, state] + zero), max(if_one, forward[step, state] + one)
            odds[step, word] = if_zero - if_one


def turbo_decode(soft: Real) -> Integers | None:
    """The message of any of the (words, 3, bits + 4) whose checksum comes right."""
    size = soft.shape[2] - 4
    order, (systematic, *parities) = _permutation(size), soft[..., :size].transpose(1, 2, 0).astype(float)
    tails = soft[..., size:].transpose(2, 1, 0).reshape(2, 3, 2, -1)
    first, second = (np.vstack([parity, tail[:, 1]]) for parity, tail in zip(parities, tails, strict=True))
    prior = np.zeros_like(systematic)
    for _ in range(_ITERATIONS):
        known = systematic + _extrinsic(np.vstack([systematic + prior, tails[0, :, 0]]), first)
        prior[order] = _extrinsic(np.vstack([known[order], tails[1, :, 0]]), second)
        words = (known + prior < 0).T.astype(np.uint8)
        # All zeros has a right checksum too, and is what no signal at all decodes to.
        if len(good := np.flatnonzero((crc_masks(words, CRC_BITS) == 0) & words.any(axis=1))):
            return np.asarray(words[good[0], :-CRC_BITS])
    return None
