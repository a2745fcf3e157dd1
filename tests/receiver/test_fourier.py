"""The blocked FFTs, against NumPy's in double precision."""

import os
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from packaging.requirements import Requirement

from receiver.support.fourier import fast_size, transform
from receiver.support.spectra import delay_powers, to_delays
from tests.helpers import CAPTURES, ROOT, run, rx


def noise(*shape, seed=1):
    return np.random.default_rng(seed).standard_normal((*shape, 2)).astype(np.float32).view(np.complex64)[..., 0]


def alike(found, expected):
    return found.shape == expected.shape and np.linalg.norm(found - expected) <= 3e-6 * np.linalg.norm(expected)


@pytest.fixture(params=["fftw", "scipy"])
def either_library(request, monkeypatch):
    if request.param == "scipy":
        monkeypatch.setattr("receiver.support.fourier._fftw", lambda: None)


@pytest.mark.parametrize(
    ("shape", "size"),
    [((131,), None), ((3, 101, 128), None), ((70, 300), 512), ((5, 300), 77), ((2, 1000), 2**18 + 2), ((0, 8), None)],
)
@pytest.mark.usefixtures("either_library")
def test_rows_are_transformed_across_blocks_and_beyond_the_longest_plan(shape, size):
    values = noise(*shape)
    assert alike(transform(values, size), np.fft.fft(values.astype(complex), size))
    assert alike(transform(values, size, inverse=True), np.fft.ifft(values.astype(complex), size, norm="forward"))


@pytest.mark.usefixtures("either_library")
def test_sparse_lines_give_the_sum_of_their_tones():
    lines, bins, gains = noise(37, 3, 50), 3 * np.arange(-25, 25) + 1, noise(50, seed=2)
    tones = np.exp(2j * np.pi * np.outer(bins, np.arange(320)) / 320)
    transform(noise(51, 320))  # what is left in the shared blocks must not show
    assert alike(to_delays(lines, bins, 320), lines @ tones)
    assert alike(delay_powers(lines, bins, 320, gains), np.sum(np.abs(lines * gains @ tones) ** 2, axis=1))


def test_threads_do_not_share_blocks():
    parts = [noise(600, 1024, seed=seed) for seed in range(8)]
    with ThreadPoolExecutor(4) as pool:
        assert all(map(np.array_equal, list(pool.map(transform, parts)), map(transform, parts)))


def test_a_fast_size_is_the_least_that_will_do():
    sizes = sorted(factor * 2**power for factor in (4, 5, 6) for power in range(12))
    for least in np.arange(1, 3000, 0.7):
        assert fast_size(least) == next(size for size in sizes if size >= least)


def test_dask_is_neither_loaded_nor_left_hidden():
    program = (
        "import sys, numpy; from receiver.support.fourier import transform; transform(numpy.ones(4));"
        "assert 'dask' not in sys.modules; import dask.array"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_same_cells_are_found_without_pyfftw(tmp_path):
    (tmp_path / "pyfftw.py").write_text("raise ModuleNotFoundError('pyfftw')")
    words = ("scan", CAPTURES / "lte_rtl", "--deep", "--json")
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}
    codes = [cell["code"] for cell in rx(*words).lines]
    assert len(codes) >= 3
    assert [cell["code"] for cell in run("rx", *words, env=env).lines] == codes


@pytest.mark.parametrize(
    ("system", "machine", "version", "wanted"),
    [
        ("linux", "x86_64", "#1 SMP Debian 6.1.0-18", {"pyfftw", "PyQt5"}),
        ("linux", "aarch64", "#1 SMP Debian 6.1.0-18", {"pyfftw", "PySide6-Essentials"}),
        ("win32", "AMD64", "10.0.22631", {"pyfftw", "PyQt5"}),
        ("win32", "ARM64", "10.0.22631", {"PySide6-Essentials"}),
        ("darwin", "x86_64", "Darwin Kernel Version 22.6.0: Mon", {"pyfftw", "PyQt5"}),
        ("darwin", "arm64", "Darwin Kernel Version 22.6.0: Mon", {"PyQt5"}),
        ("darwin", "arm64", "Darwin Kernel Version 23.0.0: Fri", {"pyfftw", "PyQt5"}),
    ],
)
def test_a_library_is_required_only_where_it_has_a_wheel(system, machine, version, wanted):
    needs = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    platform = {"sys_platform": system, "platform_machine": machine, "platform_version": version}
    assert {need.name for need in needs if need.marker and need.marker.evaluate(platform)} == wanted
