"""Checksums, the tail-biting convolutional code and its rate matching (TS 36.212, 5.1)."""

from functools import cache, lru_cache

import numpy as np

from receiver.air.lte.tables import TABLES
from receiver.support.arrays import Integers, Real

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
    delayed = np.array([np.roll(bits, lag) for lag in range(_MEMORY + 1)])
    return np.asarray(np.array([to_bits(generator, _MEMORY + 1) for generator in _GENERATORS]) @ delayed % 2)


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
    words, _, length = soft.shape
    gains = (soft.transpose(2, 0, 1) @ _branch_signs()).reshape(length, words, 2, 32, 2)
    metrics, choices = np.zeros((words, 64), np.float32), []
    for step in range(-_RUN_IN, length + _RUN_IN):
        # A register is (new bit, five kept bits, the bit that falls out); its last six are the old state.
        paths = (metrics.reshape(words, 1, 32, 2) + gains[step % length]).reshape(words, 64, 2)
        choices.append(paths[..., 1] > paths[..., 0])
        metrics = np.maximum(paths[..., 0], paths[..., 1])
    state, rows, bits = metrics.argmax(axis=1), np.arange(words), []
    for choice in reversed(choices[_RUN_IN:]):
        bits.append(state >> 5)
        state = (state & 31) << 1 | choice[rows, state]
    return np.array(bits[::-1][:length], np.uint8).T
