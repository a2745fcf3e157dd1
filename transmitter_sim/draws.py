"""Seeded randomness."""

from enum import IntEnum

import numpy as np


class Draw(IntEnum):
    """Each kind of randomness has its own stream, keyed by time, so no sample depends on what came before."""

    FADING, DELAYS, BLOCKAGE, NOISE, DATA, JUNK, WANDER, FILTER, GNSS = range(9)


def generator(seed: int, draw: Draw, *keys: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64([seed, draw, *(int(key) % 2**63 for key in keys)]))
