"""Surveys from GNSS logs as people have them."""

import json
import math
import re
from dataclasses import astuple
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
import pytest

import eotd
from receiver.network.geodesy import to_local
from receiver.network.gnss.files import read_log
from receiver.network.gnss.path import SIGMA_M, GnssPath
from tests.helpers import read_rows, rx
from tests.receiver.network.test_gnss_formats import TCX_POINT, TRACK, each, kml, zipped
from tests.receiver.surveying.test_surveys import BACK, WAY, followed, mast_misses, surveyed
from tests.towns import Town, track_errors, write_way


@pytest.fixture
def logs(shared):
    return shared / "cases" / "logs"


def way_of(path):
    fixes = read_log(path)
    return [(datetime.fromtimestamp(t, UTC), *place) for t, place in zip(fixes.times_s, fixes.points, strict=True)]


def mast_misses_m(survey, logs):
    """Each is within its site's own 95 % ellipse."""
    masts = {row["id"]: (float(row["lat"]), float(row["lon"])) for row in read_rows(logs / "masts.csv")}
    sites = {cell.name: survey.sites[cell.site] for cell in survey.cells}
    misses_m = []
    for name, place in masts.items():
        miss_m = np.subtract(to_local(*place, 0, survey.terms.origin)[:2], (sites[name].x_m, sites[name].y_m))
        assert miss_m @ np.linalg.solve(sites[name].covariance_m2, miss_m) < 5.991
        misses_m.append(np.hypot(*miss_m))
    return sorted(misses_m)


@pytest.mark.parametrize(
    "name", ["clean.gpx", "two_documents.gpx", "gns_gll.nmea", "device_time.csv", "gnss_logger.txt"]
)
def test_each_log_places_every_frame_and_mast(logs, name):
    survey = eotd.survey(logs / "arrivals.csv", gnss=logs / name)
    assert len(survey.drives[0].times_s) == 300
    assert mast_misses_m(survey, logs)[-1] < 10


def test_a_watchs_log_places_every_frame(logs):
    """It has 137 of the 340 fixes. One mast is 11.8 m out, whose stated sigma is 11 m on each axis."""
    clean = eotd.survey(logs / "arrivals.csv", gnss=logs / "clean.gpx")
    survey = eotd.survey(logs / "arrivals.csv", gnss=logs / "uneven.gpx", origin=astuple(clean.terms.origin)[:2])
    assert survey.drives[0].times_s == clean.drives[0].times_s
    assert np.linalg.norm(np.subtract(survey.drives[0].places_m, clean.drives[0].places_m), axis=1).max() < 5
    *others_m, worst_m = mast_misses_m(survey, logs)
    assert max(others_m) < 10 and worst_m < 15


REWRITTEN = {
    "kmz": lambda way: zipped(doc_kml=kml(TRACK.format(each("<when>{z}</when><gx:coord>{lon} {lat}</gx:coord>", way)))),
    "tcx": lambda way: f"<Track>{each(TCX_POINT, way)}</Track>".encode(),
}


@pytest.mark.parametrize("kind", REWRITTEN)
def test_the_clean_log_serves_as_well_in_another_format(logs, tmp_path, kind):
    (tmp_path / "log").write_bytes(REWRITTEN[kind](way_of(logs / "clean.gpx")))
    assert mast_misses_m(eotd.survey(logs / "arrivals.csv", gnss=tmp_path / "log"), logs)[-1] < 10


@pytest.mark.parametrize("kind", ["gpx", "table"])
def test_fixes_from_the_network_are_an_outage(logs, tmp_path, kind):
    log = logs / "network_fixes.gpx"
    if kind == "table":
        points = re.findall(r'lat="(.*?)" lon="(.*?)"><time>(.*?)</time><src>(\w+)', log.read_text())
        rows = (f"{time},{lat},{lon},{4 if source == 'gps' else 1200}\n" for lat, lon, time, source in points)
        (log := tmp_path / "log.csv").write_text("utc,lat,lon,accuracy\n" + "".join(rows))
    survey = eotd.survey(logs / "arrivals.csv", gnss=log)
    assert len(survey.drives[0].times_s) == 300 - 45
    lines = (logs / "network_fixes.gpx").read_text().splitlines()
    (tmp_path / "outage.gpx").write_text("".join(line for line in lines if "network" not in line))
    assert survey == eotd.survey(logs / "arrivals.csv", gnss=tmp_path / "outage.gpx")
    assert np.median(mast_misses_m(survey, logs)) < 10
    reports = list(eotd.solve(logs / "arrivals.csv", gnss=log))
    assert sum(report.source == "cells" for report in reports) == 45
    truth = read_log(logs / "clean.gpx")
    errors_m, inside = track_errors(reports, np.column_stack([truth.times_s, truth.places_m(truth.own_origin())]))
    assert errors_m.max() < 50 and np.mean(inside) > 0.9


@pytest.mark.parametrize(
    ("log", "median_m", "warned"), [("monday_with_accelerometer.csv", 4, False), ("monday_each_30s.gpx", 20, True)]
)
def test_a_later_track_is_as_good_as_it_says(shared, caplog, log, median_m, warned):
    folder = shared / "cases" / "survey"
    survey = eotd.survey(folder / "monday.csv", gnss=folder / log, period_s=0.01)
    truth = read_log(folder / "tuesday.gpx")
    way = np.column_stack([truth.times_s, truth.places_m(survey.terms.origin)])
    errors_m, inside = track_errors(eotd.solve(folder / "tuesday.csv", survey=survey), way)
    assert np.median(errors_m) < median_m
    assert np.mean(inside) > 0.9
    assert ("a fix only every 30 s" in caplog.text) == warned


@pytest.mark.parametrize("wait_s", [5, 10, 30, 60])
def test_the_doubt_between_fixes_holds_and_is_not_vast(wait_s):
    scores = []
    for first in range(wait_s):
        path = GnssPath(WAY[first::wait_s, 0], WAY[first::wait_s, 1:])
        misses_m = np.linalg.norm(path.motion(WAY[:, 0])[0] - WAY[:, 1:], axis=1)
        scores += (misses_m / np.hypot(path.doubts_m(WAY[:, 0]), SIGMA_M))[np.isfinite(misses_m)].tolist()
    assert len(scores) > 0.7 * wait_s * len(WAY)
    assert 1 < np.percentile(scores, 95) < math.sqrt(5.991)


def test_a_logger_that_rests_while_parked_still_has_its_tunnel_as_an_outage():
    parked = WAY[:1] - np.outer(np.arange(20, 0, -1), [60, 0, 0])
    way = np.vstack([parked, WAY[:50], WAY[150:]])
    placed = np.isfinite(GnssPath(way[:, 0], way[:, 1:]).motion(WAY[:, 0])[0][:, 0])
    assert placed[1:50].all() and placed[151:].all() and not placed[52:149].any()


def test_a_stated_accuracy_and_a_sparse_log_widen_what_gnss_reports(tmp_path):
    rows = Town().rows(WAY[:121])
    reports = followed(tmp_path, None, rows, gnss=write_way(tmp_path / "log.csv", WAY[::30]), period_s=0.01)
    errors_m, inside = track_errors(reports, WAY)
    assert errors_m.max() > 30 and np.mean(inside) > 0.9
    (tmp_path / "log.csv").write_text("time_s,x,y,accuracy\n" + "".join(f"{t},{x},{y},45\n" for t, x, y in WAY))
    report = followed(tmp_path, None, rows, gnss=tmp_path / "log.csv", period_s=0.01)[50]
    assert report.fix.covariance_m2[0][0] == pytest.approx(30**2, rel=0.05)


def test_a_drive_logged_once_a_minute_does_not_spoil_a_good_survey(tmp_path):
    town, later = Town(), WAY + np.array([1000, 0, 0])
    survey = surveyed(tmp_path, town, later, later[::60], town.rows(later, 4), survey=surveyed(tmp_path, town))
    errors_m, inside = track_errors(followed(tmp_path, survey, town.rows(BACK, 1)), BACK)
    assert len(survey.drives) == 2 and np.median(mast_misses(survey, town)[0]) < 60
    assert np.percentile(errors_m, 67) < 10 and np.mean(inside) > 0.85


def test_a_track_is_cut_at_180_degrees(logs, tmp_path):
    for name in ("t.geojson", "t.csv"):
        assert rx("solve", logs / "meridian.csv", "--track", tmp_path / name).status == 0
    (feature,) = json.loads((tmp_path / "t.geojson").read_text())["features"]
    lines = feature["geometry"]["coordinates"]
    assert feature["geometry"]["type"] == "MultiLineString" and len(lines) > 1
    assert all(np.ptp(line, axis=0)[0] < 0.1 for line in lines)
    assert all(abs(one[-1][0]) == 180 and other[0] == [-one[-1][0], one[-1][1]] for one, other in pairwise(lines))
    points = [[float(row["lon"]), float(row["lat"])] for row in read_rows(tmp_path / "t.csv")]
    assert [point for line in lines for point in line if abs(point[0]) != 180] == points


def test_a_masts_ellipse_is_cut_at_180_degrees(tmp_path):
    survey = surveyed(tmp_path, Town(), out=tmp_path / "town")
    origin = (0.0, 180 - survey.sites[0].x_m / 111_320 - 360 * (survey.sites[0].x_m < 0))
    eotd.survey(tmp_path / "town", origin=origin, export=[tmp_path / "masts.geojson"])
    shape = json.loads((tmp_path / "masts.geojson").read_text())["features"][1]["geometry"]
    assert shape["type"] == "MultiPolygon"
    assert sorted(max((lon for lon, _ in ring), key=abs) for (ring,) in shape["coordinates"]) == [-180, 180]
    assert all(ring[0] == ring[-1] and np.ptp(ring, axis=0)[0] < 0.1 for (ring,) in shape["coordinates"])
