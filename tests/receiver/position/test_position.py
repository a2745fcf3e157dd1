import numpy as np
import pytest
from scipy.optimize import least_squares

from receiver.network.rtd import ListedRtds, Rtd, measure_rtds
from receiver.network.stations import Network, Station
from receiver.observables.epoch import Observable
from receiver.position.geometry import Geometry
from receiver.position.locator import Locator
from receiver.position.solvers import chan, taylor
from tests.helpers import MASTS, C

PERIOD_S = 128 / 3.84e6
BOTH = pytest.mark.parametrize("plain", [None, 6], ids=["joint", "paper"])


def network_of(masts):
    return Network(tuple(Station(f"s{at}", *mast) for at, mast in enumerate(masts)))


def ranges_m(masts, place):
    return np.array([np.linalg.norm(np.subtract((*mast, 0)[:3], (*place, 0)[:3])) for mast in masts])


def locate(masts, place, errors_m=0.0, plain=None, sigmas_m=0.3, rtds_s=0.0, period_s=PERIOD_S, excluded=()):
    rtds_s, sigmas_m = np.broadcast_to(rtds_s, len(masts)), np.broadcast_to(sigmas_m, len(masts))
    toas_s = ((ranges_m(masts, place) + errors_m) / C + rtds_s + 3e-5) % (period_s or np.inf)
    arrivals = [Observable(f"s{at}", toa_s, sigmas_m[at] / C) for at, toa_s in enumerate(toas_s)]
    rtds = {f"s{at}": Rtd(rtd_s) for at, rtd_s in enumerate(rtds_s)}
    return Locator(network_of(masts), period_s, plain).locate(arrivals, rtds, (*place, 0)[2], excluded)


def geometry(place, errors_m=0.0, sigmas_m=1.0):
    return Geometry(
        np.array([(*mast, 0.0) for mast in MASTS]), ranges_m(MASTS, place) + errors_m + 77, np.ones(6) * sigmas_m
    )


def test_taylor_agrees_with_scipy_on_time_differences_with_their_shared_reference():
    sigmas_m = np.array([3, 1, 2, 5, 1, 4.0])
    problem = geometry((400, 400), np.random.default_rng(1).normal(0, sigmas_m), sigmas_m)
    whiten = np.linalg.inv(np.linalg.cholesky(np.diag(sigmas_m[1:] ** 2) + sigmas_m[0] ** 2))

    def misfit(place):
        excess_m = problem.pseudoranges_m - ranges_m(MASTS, place)
        return whiten @ (excess_m[1:] - excess_m[0])

    theirs = least_squares(misfit, [100.0, 100.0], xtol=1e-12)
    assert taylor(problem, np.zeros(2)) == pytest.approx(theirs.x, abs=1e-3)
    assert problem.covariance_m2(theirs.x, sigmas_m) == pytest.approx(
        np.linalg.inv(theirs.jac.T @ theirs.jac), rel=1e-3
    )


@pytest.mark.parametrize("place", [(400, 400), (-900, 30), (5000, -4000)])
def test_chan_is_exact_without_noise(place):
    assert min(np.linalg.norm(root - place) for root in chan(geometry(place))) < 1e-3


@BOTH
@pytest.mark.parametrize(
    ("masts", "place"),
    [
        (MASTS, (400, 400)),
        (MASTS[:3], (400, 400)),
        (MASTS, (0, 0)),
        (MASTS, (2000, 0)),
        (MASTS[:3], (0, 0)),
        (MASTS, (3500, 3000)),
    ],
    ids=["six", "three", "on the serving mast", "on another", "on a mast of three", "outside"],
)
def test_exact_arrivals_give_the_place(masts, place, plain):
    rtds_s = np.random.default_rng(2).uniform(0, PERIOD_S, len(masts))
    assert locate(masts, place, plain=plain, rtds_s=rtds_s).fix.xy_m == pytest.approx(place, abs=0.3)


@BOTH
@pytest.mark.parametrize(
    ("masts", "place", "errors_m", "cause"),
    [
        (MASTS[:2], (400, 400), 0, "2 station(s) heard"),
        ([(0, 0), (1000, 0), (2500, 0), (4000, 0)], (1500, 600), 0, "ambiguous"),
        ([(0, 0), (1000, 0), (2500, 0)], (1500, 600), 0, "ambiguous"),
        ([(0, 0), (1000, 0), (2500, 0), (4000, 0)], (1500, 0), 0, "in a line"),
        (MASTS[:3], (-700, -600), 0, "ambiguous"),
        (MASTS[:3], (400, 400), [0, 2500, 0], "diverged"),
        ([(0, 0), (3, 4), (-5, 2), (2000, 0)], (400, 400), 0, "of which 2 usable (same mast)"),
    ],
    ids=["two", "line of four", "line of three", "on the line", "two roots", "impossible", "sectors"],
)
def test_no_fix_has_a_reason(masts, place, errors_m, cause, plain):
    solution = locate(masts, place, np.array(errors_m), plain)
    assert solution.fix is None
    assert cause in solution.reason


def test_heights_count():
    masts = [(*mast, height_m) for mast, height_m in zip(MASTS, (120, 30, 60, 200, 25, 40), strict=True)]
    assert locate(masts, (100, 50, 15)).fix.xy_m == pytest.approx((100, 50), abs=0.02)


def test_late_paths_are_named_and_left_out():
    solution = locate(MASTS, (400, 400), np.array([40, 0, 0, 0, 0, 150]))
    assert solution.fix.xy_m == pytest.approx((400, 400), abs=0.2)
    assert solution.notes == {"s0": "late: blocked path", "s5": "late: blocked path"}
    assert [solution.residuals_m[name] for name in ("s0", "s1", "s5")] == pytest.approx([40, 0, 150], abs=0.3)


@pytest.mark.parametrize("error_m", [-3000, -200, 4000])
def test_one_wild_arrival_does_no_harm(error_m):
    solution = locate(MASTS, (400, 400), np.array([0, 0, error_m, 0, 0, 0]))
    assert solution.fix.xy_m == pytest.approx((400, 400), abs=0.2)
    assert list(solution.notes) == ["s2"]


def test_rtds_that_are_all_wrong_give_no_fix():
    random = np.random.default_rng(3)
    solutions = [locate(MASTS, (400, 400), random.uniform(-1e6, 1e6, 6), period_s=0.01) for _ in range(10)]
    assert all(solution.fix is None and solution.reason for solution in solutions)


def test_an_uncertain_arrival_weighs_less():
    errors_m = np.array([0, 8, 0, 0, 0, 0])
    assert locate(MASTS, (400, 400), errors_m, sigmas_m=[0.3, 10, 0.3, 0.3, 0.3, 0.3]).fix.xy_m == pytest.approx(
        (400, 400), abs=0.05
    )


def test_an_excluded_station_is_not_used():
    solution = locate(MASTS, (400, 400), np.array([0, 1.0, 0, 0, 0, 0]), excluded={"s1"})
    assert solution.notes == {"s1": "excluded"}
    assert solution.fix.xy_m == pytest.approx((400, 400), abs=0.02)


def test_rtds_and_drift_are_measured_through_a_wandering_clock_and_blocked_frames():
    random, network = np.random.default_rng(4), network_of(MASTS)
    rtds_s, drifts = random.uniform(0, 0.01, 6), random.uniform(-50e-9, 50e-9, 6)
    frames = []
    for time_s in range(20):
        late_m = random.normal(0, 0.5, 6) + 90 * (random.random(6) < 0.1)
        toas_s = (ranges_m(MASTS, (50, 60)) + late_m) / C + rtds_s + drifts * time_s + random.random()
        frames.append((time_s, [Observable(f"s{at}", toa_s % 0.01, 0.5 / C) for at, toa_s in enumerate(toas_s)]))
    fitted = Network(tuple(measure_rtds(frames, network, (50, 60, 0), 0.01)))
    names, listed = [station.id for station in network.stations], ListedRtds(fitted, False)
    later = listed.at(60, None, names)
    errors_m = ((np.array([later[name].rtd_s for name in names]) - rtds_s - drifts * 60) % 0.01) * C
    assert np.ptp(errors_m) < 6
    assert 0.5 < later["s3"].sigma_s * C < 4 < listed.at(600, None, names)["s3"].sigma_s * C


@pytest.mark.parametrize("stated", [True, False])
def test_with_uncertain_masts_the_fix_is_as_good_as_least_squares(stated):
    errors_m, plain_m = [], []
    for seed in range(12):
        random = np.random.default_rng(seed)
        listed = MASTS + random.normal(0, 60, (6, 2))
        locator = Locator(
            Network(tuple(Station(f"s{at}", *mast, position_sigma_m=60 * stated) for at, mast in enumerate(listed))),
            0.01,
        )
        for step in range(10):
            place = (8.0 * step, 300.0)
            measured_m = ranges_m(MASTS, place) + random.normal(0, 1, 6)
            arrivals = [Observable(f"s{at}", value / C, 1 / C) for at, value in enumerate(measured_m)]
            fix = locator.locate(arrivals, {f"s{at}": Rtd(0.0) for at in range(6)}, 0.0).fix
        plain = least_squares(
            lambda s, masts, y: ranges_m(masts, s[:2]) + s[2] - y, [1, 1, 0.0], args=(listed, measured_m)
        )
        errors_m.append(np.linalg.norm(fix.xy_m - place))
        plain_m.append(np.linalg.norm(plain.x[:2] - place))
    assert np.mean(errors_m) < 1.05 * np.mean(plain_m)
