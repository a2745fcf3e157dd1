import numpy as np
import pytest

from transmitter_sim.waveforms.tiles import _factors


@pytest.mark.parametrize("doppler_hz", [0, 30, 300, 3000])
def test_many_paths_add_up_alike_at_any_doppler_shift(doppler_hz):
    random = np.random.default_rng(1)
    turns = np.outer(random.uniform(-1, 1, 40) * doppler_hz, np.arange(104) * 100e-6) + random.random((40, 1))
    fading, paths = np.exp(2j * np.pi * turns), random.normal(size=(40, 120)).view(complex)
    by_block, by_bin = _factors(fading.astype(np.complex64), paths.astype(np.complex64))
    error = (by_block @ by_bin).view(np.complex64) - fading.T @ paths
    assert np.linalg.norm(error) < 10 ** (-70 / 20) * np.linalg.norm(fading.T @ paths)
