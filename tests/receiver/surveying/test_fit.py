"""The survey's fit: arrivals one or many at a time, at any scale, and each of its models against draws from itself."""

import csv
from collections import Counter
from dataclasses import replace
from itertools import groupby

import msgspec
import numpy as np
import pytest

import eotd
from receiver.models.clocks import ReceiverClockModel
from receiver.models.nlos import NlosModel
from receiver.network.gnss.path import GnssPath
from receiver.observables.epoch import Observable
from receiver.report import ELLIPSE_95
from receiver.support.progress import no_progress
from receiver.surveying.alignment import Alignment
from receiver.surveying.clock import clock_prior
from receiver.surveying.fit import fit_survey
from receiver.surveying.links import Links, fit_links
from receiver.surveying.model import Terms
from receiver.surveying.network_fit import NetworkFit
from receiver.surveying.parameters import FitParameters, MastModel
from receiver.surveying.readings import Placed, Readings, drive_of
from receiver.tracking.dynamics import walk_covariance
from tests.helpers import C, read_rows
from tests.receiver.surveying.test_surveys import WAY, mast_misses, surveyed
from tests.towns import PERIOD_S, RING, Town, hopping

TERMS = Terms(signal=None, period_s=PERIOD_S, origin=None)
MODES = ReceiverClockModel().modes


def drive(rows, way=WAY, sites=None):
    frames = []
    for time_s, own in groupby(rows, lambda row: row[0]):
        place_m = np.array([np.interp(time_s, way[:, 0], axis) for axis in way.T[1:]])
        heard = [Observable(name, toa_s, None, snr_db, site=(sites or {}).get(name)) for _, name, toa_s, snr_db in own]
        frames.append(Placed(float(time_s), place_m, heard))
    return drive_of(frames, None)


def network_fit(rows, way=WAY):
    return NetworkFit(Readings.of([drive(rows, way)]), PERIOD_S * C, None, {}, FitParameters())


def pooled_errors(rows_of, seeds=(1, 2, 3), **options):
    """Metres and chi-squared of the masts of several towns, each of whose cells must be found once."""
    errors = []
    for seed in seeds:
        town = Town(seed=seed, **options)
        survey = fit_survey([drive(rows_of(town, seed))], TERMS)
        assert sorted(cell.name for cell in survey.cells) == sorted(town.names)
        errors.append(mast_misses(survey, town))
    return np.hstack(errors)


def jumps_s(time_s, cell):
    return 3.3e-3 * (time_s > 100.1) + 4e-6 * (time_s > 201.5)


@pytest.mark.parametrize(("clock", "steps_s"), [("locked", None), ("tcxo", None), ("tcxo", jumps_s)])
def test_a_receiver_that_hears_one_cell_at_a_time_places_the_masts(clock, steps_s):
    errors_m, chi2 = pooled_errors(
        lambda t, seed: hopping(t, WAY, 6, seed=seed, clock=clock, steps_s=steps_s), late_m=10
    )
    assert np.median(errors_m) < 20
    assert np.mean(chi2 < ELLIPSE_95) > 0.85


def test_a_hopping_receiver_whose_clock_says_nothing_between_frames_places_the_masts():
    masts = RING + [(-y_m, x_m) for x_m, y_m in RING[:4]]
    errors_m, chi2 = pooled_errors(
        lambda t, seed: hopping(t, WAY, 2, 2, seed=seed, clock="free"), masts=masts, late_m=10
    )
    assert np.median(errors_m) < 30
    assert np.mean(chi2 < ELLIPSE_95) > 0.85


def test_blank_levels_a_pause_and_cells_heard_seldom_do_no_harm():
    def rows_of(town, seed):
        rows = [row for row in hopping(town, WAY, 6, seed=seed) if not 120 < row[0] < 170]
        seldom = [row for row in rows if row[1] == "10"][3:]
        return [
            (*row[:3], None if row[1] < "13" or at % 3 else row[3]) for at, row in enumerate(rows) if row not in seldom
        ]

    errors_m, chi2 = pooled_errors(rows_of, late_m=10)
    assert np.median(errors_m) < 40
    assert np.mean(chi2 < ELLIPSE_95) > 0.85


def test_a_late_log_is_put_right_for_a_hopping_receiver():
    path = GnssPath(WAY[:, 0] + 12, WAY[:, 1:])
    for seed in (1, 2, 3):
        readings = Readings.of([drive(hopping(Town(seed=seed, late_m=10), WAY, 6, seed=seed))])
        assert Alignment(readings, PERIOD_S * C, path).near(0.0, two_clocks=False) == pytest.approx(12, abs=0.5)


def test_a_receiver_that_stands_still_claims_nothing():
    still = np.column_stack([np.arange(60.0), np.zeros((60, 2))])
    for seed in (1, 2, 3):
        town = Town(seed=seed)
        assert mast_misses(fit_survey([drive(town.rows(still, seed), still)], TERMS), town)[1].max() < ELLIPSE_95


def test_the_site_column_joins_cells_with_offsets_of_their_own_but_not_a_remote_radio_head():
    town = Town(RING + RING[:1], late_m=10)
    stated = {"10": "a", "16": "a", "11": "b", "14": "b"}
    rows = hopping(town, WAY, 7)
    alone, joined = ({c.name: c.site for c in fit_survey([drive(rows, WAY, s)], TERMS).cells} for s in (None, stated))
    assert len(set(alone.values())) == 7
    assert (joined["16"], len(set(joined.values()))) == (joined["10"], 6)


def test_the_order_of_an_epochs_rows_changes_nothing(tmp_path):
    rows = Town().rows(WAY[:150])
    shuffled = [rows[at] for at in np.random.default_rng(1).permutation(len(rows))]
    assert surveyed(tmp_path, None, rows=shuffled) == surveyed(tmp_path, None, rows=rows)


def test_a_town_a_thirtieth_the_size_gives_a_survey_a_thirtieth_the_size():
    """Its stations share one timing, as they do in a hall."""
    for seed in (1, 2, 3):
        town = Town(seed=seed)
        town.rtds_s[:] = 0
        rows = [(*row[:2], ((row[2] + PERIOD_S / 2) % PERIOD_S - PERIOD_S / 2), row[3]) for row in town.rows(WAY, seed)]
        terms, hall = msgspec.structs.replace(TERMS, period_s=None), Town(np.divide(RING, 30).tolist())
        small = fit_survey([drive([(*row[:2], row[2] / 30, row[3]) for row in rows], WAY / [1, 30, 30])], terms)
        large = fit_survey([drive(rows)], terms)
        assert len(small.sites) == 6
        assert np.median(mast_misses(small, hall)[0]) < 50 / 30
        assert 30 * small.law.noise_m == pytest.approx(large.law.noise_m, rel=0.2)
        assert 30 * small.law.late_m == pytest.approx(large.law.late_m, rel=0.3)


def test_a_caller_can_set_the_parameters():
    drives = [drive(Town().rows(WAY[:100]))]
    survey = fit_survey(drives, TERMS, parameters=FitParameters(masts=MastModel(height_ranges=0.0)))
    assert {site.z_m for site in survey.sites} == {0.0}


def drawn_clock_m(mode, times_s, random):
    """From the two-state model itself."""
    state, clocks_m = np.array([0.0, random.normal(0, min(mode.drift_sigma_m_s, 600))]), [0.0]
    for step_s in np.diff(times_s):
        noise = np.linalg.cholesky(walk_covariance(step_s)) @ random.standard_normal(2)
        state = np.array([state[0] + step_s * state[1], state[1]]) + mode.drift_noise_m2_s3**0.5 * noise
        clocks_m.append(state[0])
    return random.normal(0, 15, len(times_s)) if mode.jumps else np.array(clocks_m)


@pytest.mark.parametrize("mode", MODES[:3])
def test_the_clocks_prior_whitens_draws_from_its_model(mode):
    """Its rows leave out that successive second differences are correlated, and have a variance of 2/3."""
    random = np.random.default_rng(1)
    times_s = np.cumsum(random.uniform(0.01, 2, 3000))
    clocks_m = drawn_clock_m(mode, times_s, random)
    prior = clock_prior(mode, times_s, np.arange(len(times_s)) > 0, clocks_m)
    assert np.var(prior.rows @ clocks_m[prior.knots] - prior.targets) == pytest.approx(2 / 3, rel=0.2)
    assert np.abs(prior.basis @ clocks_m[prior.knots] - clocks_m).max() < 0.1


@pytest.mark.parametrize("number", range(len(MODES)))
def test_the_mode_of_the_receivers_clock_is_found(number):
    for seed in (1, 2, 3):
        clocks_s = drawn_clock_m(MODES[number], WAY[:, 0], np.random.default_rng(seed)) / C
        rows = Town(seed=seed, late_m=0).rows(WAY, seed, "locked", lambda time_s, _, own_s=clocks_s: own_s[int(time_s)])
        fit = network_fit(rows)
        fit.run(no_progress)
        assert fit.clock_mode == number


@pytest.fixture(scope="module")
def observed():
    """Six links along 6 km, sampled every 10 m."""
    way = np.column_stack([np.arange(600.0), 10 * np.arange(600.0), np.zeros(600)])
    return network_fit(
        [(time_s, name, 1e-3 * int(name), None) for time_s in way[:, 0] for name in "123456"], way
    ).observed


def test_the_weights_are_those_of_a_gauss_markov_bias(observed):
    parameters, random = FitParameters(correlation_s=np.inf), np.random.default_rng(1)
    errors_m = random.standard_normal(len(observed.frames))
    model = replace(fit_links(observed, errors_m, 0, True, parameters).model, correlation_m=35.0, noise_m=0.0)
    links = Links(observed, replace(model, change_m=2**0.5), parameters)
    exact = 0.0
    for cell in range(6):
        east_m, own_m = observed.places_m[observed.cells == cell, 0], errors_m[observed.cells == cell]
        exact += own_m @ np.linalg.solve(np.exp(-np.abs(east_m[:, None] - east_m) / 35), own_m)
    changes_m = errors_m[observed.after] - errors_m[observed.before]
    assert links.weights @ errors_m**2 + np.sum(changes_m**2 / links.change_scales_m2()) == pytest.approx(exact)


def test_the_correlation_distance_of_a_drawn_bias_is_found(observed):
    kept, errors_m = np.exp(-10 / 50), np.random.default_rng(1).standard_normal((len(observed.frames), 8))
    for before, after in zip(observed.before, observed.after, strict=True):
        errors_m[after] = kept * errors_m[before] + (1 - kept**2) ** 0.5 * errors_m[after]
    found_m = [fit_links(observed, draw_m, 0, True, FitParameters()).model.correlation_m for draw_m in errors_m.T]
    assert np.mean(found_m) == pytest.approx(50, rel=0.2)


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize(("share", "scale_m", "sigma_m"), [(0.15, 300.0, 10.0), (0.3, 6.0, 0.3)])
def test_the_nlos_model_is_found_from_its_own_draws(observed, seed, share, scale_m, sigma_m):
    truth = NlosModel(share=share, scale_m=scale_m, size_shares=FitParameters().nlos.size_shares)
    errors_m = truth.draw_m(np.full(len(observed.frames), sigma_m), np.random.default_rng(seed))
    model = fit_links(observed, errors_m, 0, True, FitParameters()).model
    assert model.nlos.share == pytest.approx(share, abs=0.08)
    assert model.nlos.scale_m * model.nlos.share == pytest.approx(scale_m * share, rel=0.35)
    assert sigma_m <= model.los_sigma_m <= 2.5 * sigma_m  # its floor is the usual change, which these biases add to


def slovakia(shared, folder, keep=lambda row: True, drop=None):
    source = shared / "measurements" / "slovakia.csv"
    rows = [row for row in read_rows(source) if keep(row)]
    with (folder / "part.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, [name for name in rows[0] if name != drop], extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)
    return eotd.survey(folder / "part.csv", gnss=source.with_suffix(".truth.csv"), period_s=0.01)


def sites_by_enodeb(shared, survey):
    """The site of each eNodeB's most often heard cell."""
    votes = Counter((row["station"], row["site"]) for row in read_rows(shared / "measurements" / "slovakia.csv"))
    enodebs = {name: site for (name, site), _ in reversed(votes.most_common())}
    return {enodebs[c.name]: survey.sites[c.site] for c in sorted(survey.cells, key=lambda cell: cell.arrivals)}


def test_slovakia_is_placed_alike_from_its_low_and_its_high_carriers(shared, tmp_path):
    """Measured, by a scanner that hops. There are no true masts, so two parts of the data check each other."""
    low = sites_by_enodeb(shared, slovakia(shared, tmp_path, lambda row: float(row["carrier_hz"]) < 1e9))
    high = sites_by_enodeb(shared, slovakia(shared, tmp_path, lambda row: float(row["carrier_hz"]) > 1e9, "site"))
    for name in ("6-308046", "6-308614", "6-308656", "1-30327"):
        apart_m = np.array([low[name].x_m - high[name].x_m, low[name].y_m - high[name].y_m])
        assert np.hypot(*apart_m) < 100
        assert (
            apart_m @ np.linalg.solve(np.add(low[name].covariance_m2, high[name].covariance_m2), apart_m) < ELLIPSE_95
        )


def test_slovakia_keeps_its_rows_and_its_logs_time(shared, tmp_path):
    survey = slovakia(shared, tmp_path)
    used = np.array(survey.arrival_cells) >= 0
    assert used.sum() > 4200
    assert np.median(np.abs(survey.arrival_delays_m)[used]) < 12
    way = np.loadtxt(shared / "measurements" / "slovakia.truth.csv", delimiter=",", skiprows=1)
    true_m = [np.interp(survey.drives[0].times_s, way[:, 0], axis) for axis in way.T[1:]]
    assert np.median(np.linalg.norm(np.transpose(true_m) - survey.drives[0].places_m, axis=1)) < 3


@pytest.mark.parametrize("listed", [True, False])
def test_a_hall_is_surveyed_well_enough_for_plain_least_squares(shared, tmp_path, listed):
    """Measured: eight stations 7 m apart, with offsets of up to 28 m, and truth for some frames only."""
    folder = shared / "measurements"
    (tmp_path / "hall.csv").write_bytes((folder / "ipin_1.csv").read_bytes())  # away from its list
    options = {"stations": folder / "ipin_1.stations.csv", "height_m": 1.2} if listed else {}
    survey = eotd.survey(tmp_path / "hall.csv", gnss=folder / "ipin_1.truth.csv", **options)
    assert len(survey.sites) == 8
    sites = [survey.sites[cell.site] for cell in survey.cells]
    masts_m = np.array([(site.x_m, site.y_m, site.z_m) for site in sites])
    rows, errors_m = np.loadtxt(folder / "ipin_2.csv", delimiter=",", skiprows=1), []
    for time_s, *true_m in np.loadtxt(folder / "ipin_2.truth.csv", delimiter=",", skiprows=1):
        toas_s = {f"{name:.0f}": toa_s for _, name, toa_s in rows[rows[:, 0] == time_s]}
        ranges_m, place_m = C * np.array([toas_s[c.name] - c.rtd_s for c in survey.cells]), np.array([6.0, 17.0, 0.0])
        for _ in range(15):
            flights_m = np.linalg.norm(place_m - masts_m, axis=1)
            design = np.column_stack([(place_m - masts_m)[:, :2] / flights_m[:, None], np.ones(8)])
            place_m[:2] += 0.8 * np.linalg.lstsq(design, ranges_m - flights_m, rcond=None)[0][:2]
        errors_m.append(np.hypot(*(place_m[:2] - true_m)))
    assert np.all(np.percentile(errors_m, [75, 95]) < [0.76, 1.17])
