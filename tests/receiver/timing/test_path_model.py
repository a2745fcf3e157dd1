"""The compiled path fit, against plain least squares and finite differences."""

import numpy as np
import pytest

from receiver.timing.path_model import Fit, Paths, Problem
from receiver.timing.snapshots import Passband

BINS = np.r_[-40:0:3, 2:42:3]  # as LTE's, with one uneven step
PERIOD_TAPS = 80.0
CASES = [(1, 1), (1, 4), (3, 1), (3, 4)]


def basis_at(templates, paths, time_s):
    delays_taps = paths.delays_taps + time_s * paths.rates_taps_s[paths.stations]
    return templates[paths.stations] * np.exp(-2j * np.pi * np.outer(delays_taps, BINS) / PERIOD_TAPS)


def made(stations, groups, noise):
    random = np.random.default_rng(stations + 10 * groups)
    templates = np.exp(2j * np.pi * random.random((stations, len(BINS)))) / np.sqrt(len(BINS))
    times_s = (np.arange(groups) - (groups - 1) / 2) / 10
    paths = Paths(np.arange(5) % stations, np.array([-3.2, -1.0, 0.4, 2.5, 6.1]), np.full(stations, 0.3))
    rows = np.array([random.normal(size=(6, 10)).view(complex) @ basis_at(templates, paths, at) for at in times_s])
    rows += noise * random.normal(size=(groups, 6, 2 * len(BINS))).view(complex)
    return Problem(rows, 6 * groups, times_s, BINS, PERIOD_TAPS, templates, Passband(1.2e6, 0.6e6), 1, 40.0), paths


def plain_residuals(problem, paths):
    bases = [basis_at(problem.templates, paths, time_s) for time_s in problem.group_times_s]
    pairs = zip(bases, problem.rows, strict=True)
    return np.array([rows - np.linalg.lstsq(basis.T, rows.T)[0].T @ basis for basis, rows in pairs])


def plain_cost(problem, paths):
    return np.sum(np.abs(plain_residuals(problem, paths)) ** 2)


def jacobian(problem, paths, size):
    def moved(step):
        rates = paths.rates_taps_s + (step[5:] if size > 5 else 0)
        return plain_residuals(problem, Paths(paths.stations, paths.delays_taps + step[:5], rates)).ravel().view(float)

    return np.array([(moved(step) - moved(-step)) / 2e-5 for step in 1e-5 * np.eye(size)])


@pytest.mark.parametrize(("stations", "groups"), CASES)
def test_the_residual_and_each_paths_worth_are_those_of_least_squares(stations, groups):
    problem, paths = made(stations, groups, 0.1)
    fit, cost = Fit(problem, paths), plain_cost(problem, paths)
    assert fit.residual == pytest.approx(plain_residuals(problem, paths), abs=1e-5)
    assert fit.cost == pytest.approx(cost, rel=1e-6)
    without = [plain_cost(problem, paths.only(np.arange(5) != at)) - cost for at in range(5)]
    assert fit.unique_energies() == pytest.approx(without, rel=1e-5)
    assert Fit(problem, Paths.none(stations)).cost == pytest.approx(np.sum(np.abs(problem.rows) ** 2))


@pytest.mark.parametrize(("stations", "groups"), CASES)
def test_the_normal_equations_are_those_of_finite_differences(stations, groups):
    problem, paths = made(stations, groups, 1e-3)
    matrix, vector = Fit(problem, paths).normal_equations()
    slopes = jacobian(problem, paths, len(vector))
    assert matrix == pytest.approx(slopes @ slopes.T, abs=2e-3)
    assert vector == pytest.approx(-slopes @ plain_residuals(problem, paths).ravel().view(float), abs=1e-4)
