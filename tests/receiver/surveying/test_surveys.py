"""Surveys of invented towns, whose masts and clocks are known."""

import gzip
import json
import math

import numpy as np
import pytest

import eotd
from receiver.errors import InputError
from receiver.network.gnss.path import GnssPath
from receiver.observables.epoch import Observable
from receiver.surveying.alignment import Alignment
from receiver.surveying.readings import Placed, Readings, drive_of
from tests.helpers import C, read_rows, rx
from tests.towns import BLOCK, PERIOD_S, RING, Town, route, track_errors, write_arrivals, write_way

WAY = route(BLOCK)
BACK = route([(x + 3, y - 2) for x, y in BLOCK[::-1]], 8.0, 55)[:150]


def surveyed(folder, town, way=WAY, log=None, rows=None, **options):
    arrivals = write_arrivals(folder / "first.csv", rows or town.rows(way))
    gnss = write_way(folder / "gnss.csv", way if log is None else log)
    return eotd.survey(arrivals, gnss=gnss, period_s=PERIOD_S, **options)


def followed(folder, survey, rows, **options):
    return list(eotd.solve(write_arrivals(folder / "second.csv", rows), survey=survey, **options))


def mast_misses(survey, town):
    """Metres, and chi-squared by the site's own covariance."""
    misses = []
    for cell in survey.cells:
        site = survey.sites[cell.site]
        miss = np.subtract((site.x_m, site.y_m), town.masts[town.names.index(cell.name)])
        misses.append((np.hypot(*miss), miss @ np.linalg.solve(site.covariance_m2, miss)))
    return np.array(misses).T


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    surveyed(folder, Town(), out=folder / "town")
    return folder / "town"


@pytest.mark.parametrize("clock", ["tcxo", "crystal", "free"])
def test_masts_and_rtds_are_found_within_their_stated_errors(tmp_path, clock):
    town = Town()
    survey = surveyed(tmp_path, town, rows=town.rows(WAY, clock=clock))
    misses_m, chi2 = mast_misses(survey, town)
    assert len(survey.sites) == 6
    assert np.median(misses_m) < 60
    assert np.sum(chi2 > 5.991) <= 1
    errors_s = np.array([cell.rtd_s - town.rtds_s[town.names.index(cell.name)] for cell in survey.cells])
    errors_s = (errors_s - errors_s[0] + PERIOD_S / 2) % PERIOD_S - PERIOD_S / 2
    assert np.all(np.abs(errors_s - np.median(errors_s)) < [4 * cell.rtd_sigma_s for cell in survey.cells])


@pytest.mark.parametrize("clock", ["tcxo", "free"])
def test_a_second_drive_is_followed_from_a_cold_start(tmp_path, stored, clock):
    reports = followed(tmp_path, stored, Town().rows(BACK, 1, clock))
    errors_m, inside = track_errors(reports, BACK)
    assert np.percentile(errors_m, 67) < 10
    assert np.percentile(errors_m, 95) < 25
    assert np.mean(inside) > 0.85
    assert {report.source for report in reports} == {"cells"}


def test_the_saved_track_is_no_worse_than_the_live_one(tmp_path, stored):
    arrivals = write_arrivals(tmp_path / "second.csv", Town().rows(BACK, 1))
    lines = rx("solve", arrivals, "--survey", stored, "--json", "--track", tmp_path / "track.csv").lines
    live_m = [(line["track"]["x_m"], line["track"]["y_m"]) for line in lines[10:]]
    saved_m = [(float(row["x_m"]), float(row["y_m"])) for row in read_rows(tmp_path / "track.csv")[-len(live_m) :]]
    live, saved = (np.linalg.norm(places_m - BACK[10:, 1:], axis=1).mean() for places_m in (live_m, saved_m))
    assert saved < live < 10


def test_a_survey_given_as_a_list_is_recognised(tmp_path, stored):
    result = rx("solve", write_arrivals(tmp_path / "second.csv", Town().rows(BACK[:3])), "--stations", stored)
    assert (result.status, "give it as --survey" in result.err) == (2, True)


def test_off_the_surveyed_streets_the_ellipse_grows(tmp_path, stored):
    away = route([(60, 130), (160, 130), (160, 260), (380, 260), (380, 100)], 7.0)
    on, off = (followed(tmp_path, stored, Town().rows(way, 1)) for way in (BACK[:50], away))
    errors_m, inside = track_errors(off, away)
    assert np.percentile(errors_m, 67) < 80
    assert np.mean(inside) > 0.85
    sizes_m2 = [np.median([np.trace(report.track.covariance_m2) for report in own[10:]]) for own in (on, off)]
    assert sizes_m2[1] > 4 * sizes_m2[0]


@pytest.mark.parametrize("step_s", [2e-6, -1.5e-6, 3.3e-3])
def test_a_clock_that_has_moved_is_learnt_again(tmp_path, stored, step_s):
    rows = Town().rows(BACK, 1, steps_s=lambda time_s, cell: step_s * (cell == 5 and time_s > 40))
    result = rx("solve", write_arrivals(tmp_path / "second.csv", rows), "--survey", stored, "--json")
    told_us = float(result.err.partition("cell 15 is ")[2].split()[0])
    assert told_us == pytest.approx(step_s * 1e6, abs=0.3)
    assert result.err.count("learning it again") == 1
    last = next(station for station in result.lines[-1]["stations"] if station["id"] == "15")
    assert last["used"]
    assert abs(last["residual_m"]) < 60
    tracks = np.array([(line["track"]["x_m"], line["track"]["y_m"]) for line in result.lines[10:]])
    assert np.percentile(np.hypot(*(tracks - BACK[10:, 1:]).T), 95) < 30


def test_a_drift_is_measured_and_carried_on(tmp_path):
    town = Town()
    town.drifts_ppb[2] = 20.0
    survey = surveyed(tmp_path, town)
    drifts_ppb = {cell.name: cell.rtd_drift_ppb for cell in survey.cells}
    assert drifts_ppb.pop("12") == pytest.approx(20, abs=1)
    assert max(map(abs, drifts_ppb.values())) < 1
    later = BACK[:70] + np.array([600, 0, 0])
    assert np.percentile(track_errors(followed(tmp_path, survey, town.rows(later, 1)), later)[0], 95) < 30


@pytest.mark.parametrize(("names", "words"), [(list("abcdef"), "none of the"), (None, "keep their timing")])
def test_another_town_gives_no_fix(tmp_path, stored, names, words):
    reports = followed(tmp_path, stored, Town(seed=7, names=names).rows(BACK[:60]))
    assert not any(report.fix or report.track for report in reports)
    assert all(words in report.reason and "another town" in report.reason for report in reports)


@pytest.mark.parametrize(
    ("order", "seed", "way"),
    [((3, 0, 5, 1, 2, 4), 7, BACK), ((4, 0, 2, 1, 5, 3), 1, WAY)],  # the second fits by chance for a minute
)
def test_another_town_on_the_same_clocks_is_given_up(tmp_path, stored, order, seed, way):
    other = Town([RING[at] for at in order], seed=seed)
    other.rtds_s = Town().rtds_s
    reports = followed(tmp_path, stored, other.rows(way))[30:]
    assert not any(report.fix or report.track for report in reports)
    assert "fit no place" in reports[-1].reason


def test_a_straight_road_leaves_the_mirror_image_in_the_ellipse(tmp_path):
    town, road = Town([(-300, 250), (0, -300), (350, 200), (100, 350)], late_m=5), route([(-700, 0), (700, 0)])
    survey = surveyed(tmp_path, town, road)
    for cell in survey.cells:
        site, (x_m, y_m) = survey.sites[cell.site], town.masts[town.names.index(cell.name)]
        assert math.dist((site.x_m, abs(site.y_m)), (x_m, abs(y_m))) < 50
        assert site.mirror_m[1] == pytest.approx(-site.y_m, abs=40)
    assert mast_misses(survey, town)[1].max() < 5.991


def test_a_code_used_again_is_another_cell(tmp_path):
    masts = [(400 * at, 300 * (-1) ** at) for at in range(14)]
    town = Town(masts, names=[str(at % 11) for at in range(14)])
    road = route([(0, 0), (1500, 60), (3000, -60), (5200, 0)], 18.0)
    survey = surveyed(tmp_path, town, road)
    assert sorted(cell.id for cell in survey.cells if "#" in cell.id) == ["0#2", "1#2", "2#2"]
    reports = followed(tmp_path, survey, town.rows(road[-50:], 1))
    assert np.percentile(track_errors(reports, road[-50:])[0], 67) < 30
    assert "1#2" in [station.id for station in reports[-1].stations]


def test_sectors_are_grouped_into_sites(tmp_path):
    town = Town(RING + RING[:2], late_m=10)
    town.rtds_s[6:] = town.rtds_s[:2] + 20 / C
    sites = {cell.name: cell.site for cell in surveyed(tmp_path, town).cells}
    assert (sites["16"], sites["17"], len(set(sites.values()))) == (sites["10"], sites["11"], 6)


def test_a_log_with_outliers_a_gap_and_a_time_offset_still_serves(tmp_path):
    random, town = np.random.default_rng(3), Town()
    log = WAY + np.column_stack([np.full(len(WAY), 18.0), random.normal(0, 2, (len(WAY), 2))])
    log[20::25, 1:] += random.normal(0, 300, log[20::25, 1:].shape)
    survey = surveyed(tmp_path, town, log=np.delete(log, slice(100, 125), axis=0))
    (drive,) = survey.drives
    assert not [time_s for time_s in drive.times_s if 103 < time_s < 122]
    assert np.percentile(np.hypot(*(drive.places_m - WAY[np.array(drive.times_s, int), 1:]).T), 95) < 12


@pytest.mark.parametrize("frames", [15, 28, 40])
def test_a_short_drive_keeps_its_logs_time(tmp_path, frames):
    """Delays that leap fit no motion well, and so fit best where the log has ended."""
    leaps_s = np.random.default_rng(1).exponential(100e-9, (frames, 6))
    rows = Town().rows(WAY[:frames], steps_s=lambda time_s, cell: leaps_s[int(time_s), cell])
    (drive,) = surveyed(tmp_path, None, WAY[:frames], rows=rows).drives
    assert len(drive.times_s) == frames


def test_a_right_log_in_utc_is_not_moved_by_a_minute_of_leaping_delays():
    random, offsets_s = np.random.default_rng(2), []
    for first in range(0, 200, 10):
        way = WAY[first : first + 55]
        rows = Town().rows(way, steps_s=lambda time_s, cell: random.exponential(60e-9))
        frames = [Placed(t, np.zeros(2), [Observable(*row[1:3]) for row in rows if row[0] == t]) for t in way[:, 0]]
        alignment = Alignment(Readings.of([drive_of(frames, None)]), PERIOD_S * C, GnssPath(way[:, 0], way[:, 1:]))
        offsets_s.append(alignment.near(0.0, two_clocks=True))
    assert offsets_s == [0] * 20


def test_a_drive_that_cannot_place_its_masts_says_so(tmp_path, caplog):
    surveyed(tmp_path, Town())
    assert "most masts" not in caplog.text
    surveyed(tmp_path, Town(reach_m=2000), WAY[:25])
    assert "most masts may be over 1 km out" in caplog.text


def test_a_file_with_long_pauses_is_one_survey(tmp_path):
    town = Town()
    way = WAY + np.outer(np.arange(len(WAY)) // 60 * 5000, [1, 0, 0])
    survey = surveyed(tmp_path, town, way, rows=town.rows(way, clock="crystal"))
    assert len(survey.cells) == 6
    assert np.median(mast_misses(survey, town)[0]) < 60


def test_a_list_is_a_prior_and_a_wrong_row_is_overruled(tmp_path):
    town, listed = Town(), tmp_path / "masts.csv"
    rows = (f"{10 + at},{x_m + 250 * (at == 5)},{y_m},30\n" for at, (x_m, y_m) in enumerate(RING))
    listed.write_text("id,x_m,y_m,z_m\n" + "".join(rows))
    survey = surveyed(tmp_path, town, stations=listed)
    misses_m = dict(zip((cell.name for cell in survey.cells), mast_misses(survey, town)[0], strict=True))
    assert misses_m.pop("15") < 40
    assert max(misses_m.values()) < 10


def test_a_later_survey_extends_the_file_and_a_repeat_does_not(tmp_path):
    town, out = Town(), tmp_path / "town.survey"
    assert len(surveyed(tmp_path, town, WAY[:120], out=out).drives) == 1
    assert len(surveyed(tmp_path, town, WAY[:120], out=out).drives) == 1
    both = surveyed(tmp_path, town, WAY[120:], rows=town.rows(WAY[120:], 5), out=out)
    assert (len(both.drives), len(both.cells)) == (2, 6)
    assert np.percentile(track_errors(followed(tmp_path, out, town.rows(BACK, 1)), BACK)[0], 67) < 10
    assert len(surveyed(tmp_path, town, WAY[:120], out=out, force=True).drives) == 1


def test_gnss_gives_way_to_the_cells_and_comes_back(tmp_path):
    way = np.vstack([WAY, WAY[:70] + np.array([len(WAY), 0, 0])])
    log = write_way(tmp_path / "gnss.csv", np.delete(way, slice(len(WAY), -10), axis=0))
    reports = followed(tmp_path, None, Town().rows(way), gnss=log, period_s=PERIOD_S)
    sources = [report.source for report in reports]
    assert set(sources[: len(WAY)]) == set(sources[-9:]) == {"gnss"}
    assert set(sources[len(WAY) + 2 : -11]) == {"cells"}
    errors_m, inside = track_errors(reports[len(WAY) :], way)
    assert errors_m.max() < 40
    assert np.mean(inside) > 0.85


def test_listed_masts_carry_an_outage_on_to_new_streets(tmp_path):
    way = route([*BLOCK[:3], (420, 120), (120, 160), (80, 420), (-350, 330)])
    log, town = write_way(tmp_path / "gnss.csv", way[:100]), Town()
    listed = [eotd.Station(name, *mast, 30.0) for name, mast in zip(town.names, town.masts, strict=True)]
    arrivals, scores_m = write_arrivals(tmp_path / "drive.csv", town.rows(way)), []
    for stations in (listed, None):
        errors_m, inside = track_errors(eotd.solve(arrivals, stations, gnss=log, period_s=PERIOD_S), way, 102)
        scores_m.append(np.percentile(errors_m, 67))
        assert np.mean(inside) > 0.85
    assert scores_m[0] < 50 < scores_m[1]


def test_the_command_shows_and_exports_the_sites(tmp_path, stored):
    names = [tmp_path / name for name in ("masts.csv", "masts.geojson", "map.png")]
    result = rx("survey", stored, "--origin", "48.1,11.5", *(word for name in names for word in ("--export", name)))
    assert result.status == 0, result.err
    assert "S6" in result.out
    assert "North is up" in result.out
    assert sorted(row["id"] for row in read_rows(names[0])) == Town().names
    points = [item for item in json.loads(names[1].read_text())["features"] if item["geometry"]["type"] == "Point"]
    lon, lat = next(item["geometry"]["coordinates"] for item in points if item["properties"]["cells"] == ["15"])
    assert math.dist(((lon - 11.5) * 74_450, (lat - 48.1) * 111_190), RING[5]) < 40
    assert names[2].read_bytes().startswith(b"\x89PNG")
    eotd.survey(stored, export=[names[0]], force=True)
    arrivals = write_arrivals(tmp_path / "second.csv", Town().rows(BACK[:40], 1))
    assert np.median(track_errors(eotd.solve(arrivals, names[0], period_s=PERIOD_S), BACK)[0]) < 60


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda survey: survey.update(version=2), "version 2"),
        (lambda survey: survey["cells"][0].update(site=99), "a cell has no site"),
        (lambda survey: survey["drives"][0]["toas_s"].pop(), "columns do not agree"),
        (lambda survey: survey["law"].update(late_m=0), "late_m"),
        (lambda survey: survey.pop("format") and survey.update(format="other"), "not a survey file"),
    ],
)
def test_a_spoilt_file_names_its_fault(tmp_path, stored, change, words):
    survey = json.loads(gzip.decompress(stored.read_bytes()))
    change(survey)
    (tmp_path / "spoilt").write_text(json.dumps(survey))
    with pytest.raises(InputError, match=words):
        followed(tmp_path, tmp_path / "spoilt", Town().rows(BACK[:3]))


def test_another_file_is_never_overwritten(tmp_path):
    (out := tmp_path / "notes").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        surveyed(tmp_path, Town(), out=out)
    assert out.read_text() == "mine"


def test_rome(shared):
    """Measured, with commercial cells."""
    first, second = (shared / "measurements" / f"rome_{number}.csv" for number in (1, 2))
    survey = eotd.survey(first, gnss=first.with_suffix(".truth.csv"), period_s=0.01)
    way = np.loadtxt(second.with_suffix(".truth.csv"), delimiter=",", skiprows=1)
    errors_m, inside = track_errors(eotd.solve(second, survey=survey), way)
    assert np.percentile(errors_m, 67) < 100
    assert np.percentile(errors_m, 95) < 220
    assert np.mean(inside) > 0.85


@pytest.mark.parametrize("by_survey", [True, False], ids=["survey", "list"])
def test_the_order_of_a_frames_rows_changes_nothing(tmp_path, stored, by_survey):
    town = Town()
    listed = [eotd.Station(n, *m, 30.0, rtd_s=s) for n, m, s in zip(town.names, RING, town.rtds_s, strict=True)]
    known = {"survey": stored} if by_survey else {"stations": listed, "period_s": PERIOD_S}
    rows = town.rows(BACK[:20], 1)
    one, other = (
        [(report.fix, report.track) for report in eotd.solve(write_arrivals(tmp_path / "rows.csv", own), **known)]
        for own in (rows, rows[::-1])
    )
    assert all(one[-1])
    assert one == other


def test_the_table_names_only_a_few_of_a_sites_cells(tmp_path):
    town = Town(RING + RING[:1] * 4, late_m=10)
    town.rtds_s[6:] = town.rtds_s[0]
    listed = [eotd.Station(name, *mast, 30.0) for name, mast in zip(town.names, town.masts, strict=True)]
    surveyed(tmp_path, town, WAY[:60], stations=listed, out=tmp_path / "town")
    assert "10 16 17 +2 " in rx("survey", tmp_path / "town").out
