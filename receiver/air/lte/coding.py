"""Checksums, the tail-biting convolutional code and its rate matching (TS 36.212, 5.1)."""

from functools import cache, lru_cache

import numpy as np

from receiver.air.lte.tables import TABLES
from receiver.support.arrays import Integers, Real
from receiver.support.kernels import kernel

_CRC_POLYNOMIALS = {16: 0x1021, 24: 0x864CFB}
_GENERATORS = (0o133, 0o171, 0o165)
_MEMORY = 6
_RUN_IN = 30  # five constraint lengths, by which a path has forgotten where it began


def to_bits(value: int, count: int) -> Integers:
    return np.array([value >> bit & 1 for bit in reversed(range(count))], np.uint8)


def to_number(bits: Integers) -> int:
    return int("".join(map(str, bits.tolist())) or "0", 2)


@lru_cache(maxsize=64)
def _crc_matrix(length: int, width: int) -> Integers:
    """(length, width): what each bit of a message adds to its checksum."""
    rows, remainder = [], _CRC_POLYNOMIALS[width]
    for _ in range(length):
        rows.append(to_bits(remainder, width))
        remainder = (remainder << 1 ^ _CRC_POLYNOMIALS[width] * (remainder >> width - 1)) % 2**width
    return np.array(rows[::-1], np.int64)


def with_crc(bits: Integers, width: int, mask: int = 0) -> Integers:
    return np.concatenate([bits, bits @ _crc_matrix(len(bits), width) % 2 ^ to_bits(mask, width)]).astype(np.uint8)


def crc_masks(words: Integers, width: int) -> Integers:
    """For (..., bits) that end in a checksum, the mask that would make each of them right."""
    checksums = words[..., :-width] @ _crc_matrix(words.shape[-1] - width, width) % 2
    return np.asarray((checksums ^ words[..., -width:]) @ (1 << np.arange(width)[::-1]))


def interleaved(count: int, columns: list[int]) -> Integers:
    """Places read out of rows of 32 by these columns. The blanks that fill the first row are negative."""
    return np.arange(count - -(-count // 32) * 32, count).reshape(-1, 32).T[columns].ravel()


def interleaver(count: int) -> Integers:
    places = interleaved(count, TABLES["columns_convolutional"])
    return places[places >= 0]


@lru_cache(maxsize=64)
def _sent_places(length: int, count: int) -> Integers:
    """For each bit sent, its place in the three streams joined."""
    return np.resize(np.add.outer(length * np.arange(3), interleaver(length)), count)


def convolve(bits: Integers) -> Integers:
    """(3, bits)"""
    delayed = bits[np.arange(len(bits)) - np.arange(_MEMORY + 1)[:, None]]
    return np.asarray((np.array(_GENERATORS)[:, None] >> np.arange(_MEMORY, -1, -1) & 1) @ delayed % 2)


def encode(bits: Integers, count: int) -> Integers:
    return convolve(bits).ravel()[_sent_places(len(bits), count)]


def gather(soft: Real, length: int, first: int = 0) -> Real:
    """(3, length): the sums of the soft bits that were sent, from number `first` on, for each coded bit."""
    places = _sent_places(length, first + len(soft))[first:]
    return np.bincount(places, soft, 3 * length).reshape(3, length).astype(np.float32)


@cache
def _branch_signs() -> Real:
    """(3, 128): the coded bits, as signs, for each content of the register. The newest bit is the highest."""
    return np.asarray(1 - 2.0 * (np.bitwise_count(np.arange(128) & np.array(_GENERATORS)[:, None]) % 2), np.float32)


def viterbi(soft: Real) -> Integers:
    """(words, bits) from (words, 3, bits), going round the circle since it has no known start."""
    bits = np.empty((len(soft), soft.shape[2]), np.uint8)
    _best_paths(np.ascontiguousarray(soft.swapaxes(1, 2) @ _branch_signs(), np.float32), _RUN_IN, bits)
    return bits


@kernel("f4[:,:,:] i8 u1[:,:]!")
def _best_paths(gains: Real, run_in: int, bits: Integers) -> None:
    """`gains` are (words, steps, registers). A register is a new bit and the old state, whose last bit falls out."""
    length = gains.shape[1]
    choices, metrics = np.empty((length + 2 * run_in, 64), np.uint8), np.empty((2, 64), np.float32)
    for word in range(len(gains)):
        metrics[0] = 0
        for step in range(len(choices)):
            gain, old, new = gains[word, (step - run_in) % length], metrics[step % 2], metrics[1 - step % 2]
            for first in (0, 32):
                own, result, choice = gain[2 * first :], new[first:], choices[step, first:]
                for kept in range(32):
                    zero, one = old[2 * kept] + own[2 * kept], old[2 * kept + 1] + own[2 * kept + 1]
                    result[kept], choice[kept] = max(zero, one), one > zero
        state, last = 0, metrics[len(choices) % 2]
        for other in range(64):
            state = other if last[other] > last[state] else state
        for step in range(len(choices) - 1, run_in - 1, -1):
            if step - run_in < length:
                bits[word, step - run_in] = state >> 5
            state = (state & 31) << 1 | choices[step, state]
