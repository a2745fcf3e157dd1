"""Despreading must not depend on where the stream was cut into chunks."""

from itertools import pairwise

import numpy as np
import pytest

from receiver.air.clock import Clock
from receiver.air.umts.despread import Despreader
from receiver.iq.framing import Chunk

RATE_HZ = 5e6


def milliseconds(samples, cuts, clock):
    despreader, rest, found = Despreader(RATE_HZ), None, []
    for first, end in pairwise([0, *cuts, len(samples)]):
        spectra, rest = despreader.transform(Chunk(samples[first:end], first), clock, rest)
        if spectra:
            found.append(spectra.bins.transpose(2, 0, 1, 3)[spectra.present])
    return np.concatenate(found)


@pytest.mark.parametrize("cuts", [[50_000], [12_345, 12_400, 13_000, 17_001, 61_999], [1, 4_999, 5_001]])
def test_chunks_give_the_same_spectra_as_the_whole(cuts):
    samples = np.random.default_rng(1).normal(size=200_000).astype(np.float32).view(np.complex64)
    clock = Clock.starting_at(0, RATE_HZ, 0.01, 1500.0)
    whole = milliseconds(samples, [], clock)
    assert len(whole) == 20
    np.testing.assert_allclose(milliseconds(samples, cuts, clock), whole, atol=1e-3)
