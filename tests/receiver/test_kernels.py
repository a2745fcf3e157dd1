"""The compiled loops, against theory and against plain NumPy and SciPy."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import interpolate, ndimage, stats

from receiver.air.clock import Clock
from receiver.air.lte.reference import QUIETEST, element_noise
from receiver.air.lte.resample import resample
from receiver.iq.framing import Chunk
from receiver.position.error_model import LATE_SIZES, ROUGH_SHARE, ROUGH_WIDTH, ErrorModel, densities
from receiver.surveying import fields
from receiver.surveying.law import mixture_terms
from receiver.timing.path_kernels import solve_amplitudes
from receiver.tracking.steps import range_spreads, weigh_misses

RANDOM = np.random.default_rng


@pytest.mark.parametrize(
    ("old_hz", "new_hz", "low_hz", "high_hz", "inverted"),
    [
        (1.92e6, 1.92e6, -0.9e6, 0.81e6, False),
        (2.4e6, 1.92e6, -0.9e6, 0.9e6, True),
        (20e6, 9.6e6, -4.5e6, 4.5e6, False),
    ],
)
def test_resampled_tones_are_those_tones(old_hz, new_hz, low_hz, high_hz, inverted):
    clock, first = Clock(old_hz, 0.01, 47e3, 58e-6, inverted), 123_456
    tones_hz, indices = np.linspace(low_hz, high_hz, 6), np.arange(40_000)
    samples = np.exp(2j * np.pi * np.outer(indices / clock.true_rate_hz, tones_hz)).sum(axis=1)
    if old_hz > new_hz:  # a neighbour, which would alias on to the band
        samples += np.exp(2j * np.pi * indices / old_hz * (new_hz + 0.95 * low_hz))
    samples *= np.exp(2j * np.pi * (first + indices) * 47e3 / old_hz)
    chunk = Chunk((3 + (samples.conj() if inverted else samples)).astype(np.complex64), first)
    found = resample(chunk, clock, new_hz, low_hz, high_hz)
    expected = np.exp(2j * np.pi * np.outer(np.arange(len(found)) / new_hz, tones_hz)).sum(axis=1)
    assert len(found) == round(40_000 * new_hz / clock.true_rate_hz)
    assert np.mean(np.abs(found - expected)[100:-100] ** 2) < 6 * 10**-4.5


@pytest.mark.parametrize("count", [1, 2, 31, 4097])
def test_a_scrap_is_resampled_as_if_silence_followed(count):
    samples, clock = RANDOM(1).normal(size=2 * count).astype(np.float32).view(np.complex64), Clock(2.4e6, 0.01)
    samples -= samples.mean()
    short, long = (resample(Chunk(np.pad(samples, (0, more)), 0), clock, 1.92e6, -9e5, 9e5) for more in (0, 999))
    assert short == pytest.approx(long[: len(short)], abs=1e-5)


def test_element_noise():
    left = (RANDOM(2).normal(size=(40, 100)) * np.linspace(1, 3, 100)).astype(np.float32).view(np.complex64)
    powers = np.abs(left) ** 2
    by_line = powers.mean(axis=0) + QUIETEST * powers.mean()
    nearby = np.pad(ndimage.uniform_filter1d(powers / by_line, 21)[:, 10:-10], ((0, 0), (10, 10)), "edge")
    assert element_noise(left) == pytest.approx(by_line * (nearby + QUIETEST), rel=1e-4)


def test_a_mixture_of_two_sided_laws():
    misses, shares, early, late = RANDOM(3).uniform(0.1, 30, (4, 3, 2, 50)).astype(np.float32)

    def logs(shift):
        parts = 2 * stats.t.pdf((misses - shift) / np.where(misses < shift, early, late), 3) / (early + late)
        return np.log(np.sum(shares * parts, axis=0) + 1e-3)

    found = mixture_terms(misses, np.full(50, 15.0), shares, (early, late), 1e-3)
    assert found[0] == pytest.approx(logs(15.0), abs=1e-4)
    assert found[1] == pytest.approx((logs(np.float64(15.001)) - logs(np.float64(14.999))) / 0.002, abs=1e-3)


def test_the_laws_of_clear_and_late_arrivals():
    model, sigmas_m, lates_m = ErrorModel(0.3), np.array([1.0, 4.0]), np.array([80.0, 30.0])
    residuals_m = np.linspace(-30, 300, 100)[:, None] * [1, 1]
    found, beyond_edge = densities(residuals_m, sigmas_m, lates_m, model), residuals_m > 6 * sigmas_m
    fine, rough = (stats.norm.pdf(residuals_m, scale=width * sigmas_m) for width in (1, ROUGH_WIDTH))
    assert found.clear == pytest.approx(0.7 * ((1 - ROUGH_SHARE) * fine + ROUGH_SHARE * rough))
    sizes = zip(model.late_shares, LATE_SIZES, strict=True)
    lates = np.array([share * stats.gamma.pdf(residuals_m, 2, scale=size * lates_m / 2) for share, size in sizes])
    assert (found.late * found.size_chances)[:, beyond_edge] == pytest.approx(0.3 * lates[:, beyond_edge], rel=1e-4)
    assert found.late[residuals_m < -6 * sigmas_m].max() < 1e-6


@pytest.mark.parametrize("wild", [0.0, 1e-3])
@pytest.mark.parametrize("miss_m", [-20.0, 1.0, 35.0])
def test_a_kalman_step_has_the_posteriors_mean_and_variance(miss_m, wild):
    law, prior_m2 = np.array([(0.5, 0.3, 0.2), (0, 10, 50), (4, 30, 400)]), 25.0
    states_m, step_m = np.linspace(-80, 80, 4001, retstep=True)
    likelihoods = stats.norm.pdf(miss_m - states_m[:, None], law[1], np.sqrt(law[2])) @ law[0] + wild
    joint = likelihoods * stats.norm.pdf(states_m, scale=np.sqrt(prior_m2))
    log, pull, shrink = np.ravel(weigh_misses(np.array([miss_m]), np.array([prior_m2]), law, np.array([wild])))
    assert np.exp(log) == pytest.approx(joint.sum() * step_m)
    assert prior_m2 * pull == pytest.approx(np.average(states_m, weights=joint))
    assert prior_m2 - prior_m2**2 * shrink == pytest.approx(np.cov(states_m, aweights=joint, bias=True))


def test_a_pseudoranges_spread_is_that_of_drawn_states():
    covariance = np.array([(4.0, 10, 1), (10, 900, 5), (1, 5, 2)])  # x, y and the clock, 300 m east of the mast
    states_m = RANDOM(6).multivariate_normal([300, 0, 0], covariance, 200_000)
    drawn = np.cov(states_m.T, np.hypot(*states_m.T[:2]) + states_m[:, 2])
    crossed, spreads_m2 = range_spreads(covariance[None], np.array([300.0]), np.array([(1.0, 0)]), 2)
    assert [*crossed[0], spreads_m2[0]] == pytest.approx(drawn[3], rel=0.03)


def test_a_map_is_read_bilinearly_and_holds_beyond_its_edge():
    grid, values = fields.Grid.around(np.array([(0.0, 0), (300, 900)])), RANDOM(4).random((2, 64 * 64), np.float32)
    places_m, nodes_m = RANDOM(5).uniform(-900, 1700, (200, 2)), grid.nodes_m()
    scipy = interpolate.RegularGridInterpolator([np.unique(axis) for axis in nodes_m.T], values.T.reshape(64, 64, 2))
    expected = scipy(np.clip(places_m, nodes_m[0], nodes_m[-1]))
    assert pytest.approx(expected, abs=2e-3) == fields.read([(grid, values)], places_m)[:, 0].T


LOOP = """
from receiver.support.kernels import kernel

@kernel("f8[:]")
def total(values):
    return values[0] + values[1]

import numpy
print(total(numpy.array([2.0, 3.0])))
"""


def test_a_kernel_is_compiled_once_and_runs_with_nowhere_to_keep_it(tmp_path):
    (tmp_path / "loop.py").write_text(LOOP)
    options = {"env": os.environ | {"NUMBA_DEBUG_CACHE": "1", "NUMBA_CACHE_DIR": ""}, "text": True}
    cold, warm, fileless = (
        subprocess.check_output([sys.executable, *words], **options)
        for words in ([tmp_path / "loop.py"], [tmp_path / "loop.py"], ["-c", LOOP])
    )
    assert "data saved" in cold and "data loaded" in warm and "saved" not in warm
    assert [text.split()[-1] for text in (cold, warm, fileless)] == ["5.0"] * 3


def test_ctrl_c_inside_a_kernel_stays_ctrl_c():
    """Numba runs Python as it hands back an array, and would call a signal's exception there a SystemError."""

    def interrupt(frame, event, argument):
        if frame.f_code.co_name == "_numba_unpickle":
            raise KeyboardInterrupt

    arguments = np.ones((1, 2, 8), complex), np.ones((1, 1, 8), complex), 1e-7, True
    solve_amplitudes(*arguments)
    sys.setprofile(interrupt)
    try:
        with pytest.raises(KeyboardInterrupt):
            solve_amplitudes(*arguments)
    finally:
        sys.setprofile(None)
