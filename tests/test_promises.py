"""Programs written against a release keep working, and files stored with one keep opening."""

import gzip
import json
import shutil

import msgspec
import numpy as np
import pytest

import receiver
from receiver.network.station_files import format_network, read_network
from receiver.report import ELLIPSE_95
from receiver.surveying.fit import fit_survey
from tests.helpers import ROOT, error_m, read_rows, rx, tx
from tests.released import describe

RELEASES = sorted(path.parent for path in (ROOT / "tests/released").glob("*/surface.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture(params=[path for path in RELEASES if (path / "town.survey").exists()], ids=lambda path: path.name)
def surveying(request):
    """A release that had surveys."""
    return request.param


@pytest.fixture(params=[path for path in RELEASES if (path / "lte.sigmf-meta").exists()], ids=lambda path: path.name)
def lte(request):
    """The LTE recording of a release that had LTE."""
    return request.param / "lte"


def stored(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def assert_same_shape(old, new, where=""):
    """Keys may be added, but none may go or change its type."""
    assert type(new) is type(old), where
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, f"{where}.{key}"
            if value is not None:
                assert_same_shape(value, new[key], f"{where}.{key}")
    elif isinstance(old, list):
        for pair in zip(old, new, strict=True):
            assert_same_shape(*pair, where)


def assert_same_facts(old, new):
    facts = {fact["name"]: fact for fact in new}
    for fact in old:
        assert_same_shape(fact, facts[fact["name"]])
        if fact["origin"] in ("metadata", "file size"):
            assert facts[fact["name"]] == fact


def test_every_release_is_among_them():
    assert {"add8934", "641fa26"} <= {path.name for path in RELEASES}
    assert all((ROOT / "tests/released/641fa26" / name).exists() for name in ("town.survey", "lte.sigmf-meta"))


@pytest.mark.parametrize("part", ["flags", "api"])
def test_flags_and_arguments_keep_their_names_places_and_defaults(release, part):
    today = getattr(describe, part)()
    for name, old in stored(release / "surface.json")[0][part].items():
        for key, facts in old.items():
            now = today[name][key]
            if facts["required"]:  # it may since have gained a default
                now = now | {"required": True, "default": facts["default"]}
            assert now == facts, (name, key)
        assert not [key for key, facts in today[name].items() if facts["required"] and key not in old], name


def test_input_errors_are_value_errors_raised_while_iterating(release):
    reports = receiver.locate(release / "recording", method="best")
    with pytest.raises(ValueError, match="best") as caught:
        next(reports)
    assert type(caught.value) is receiver.InputError


def test_run_keeps_its_json_its_track_file_and_its_answer(release, tmp_path):
    old = stored(release / "run.json")
    new = rx("run", release / "recording", "--origin", "48,11", "--track", tmp_path / "t.csv", "--json").lines
    assert_same_shape(old, new)
    for before, now in zip(old, new, strict=True):
        assert (now["time_s"], now["unix_s"]) == (before["time_s"], before["unix_s"])
        assert (now["fix"]["x_m"], now["fix"]["y_m"]) == pytest.approx(
            (before["fix"]["x_m"], before["fix"]["y_m"]), abs=1
        )
    columns = list(read_rows(release / "track.csv")[0])
    assert list(read_rows(tmp_path / "t.csv")[0])[: len(columns)] == columns


def test_scan_and_info_keep_their_json(release):
    old, new = stored(release / "scan.json"), rx("scan", release / "recording", "--json").lines
    assert_same_shape(old, new)
    assert {cell["code"] for cell in new} == {cell["code"] for cell in old}
    assert_same_facts(stored(release / "info.json"), rx("info", release / "recording", "--json").lines)


def test_run_on_lte_keeps_its_json_its_arrivals_and_its_answer(lte):
    old, new = stored(lte.with_suffix(".run.json")), rx("run", lte, "--json").lines
    assert_same_shape(old, new)
    for before, now in zip(old, new, strict=True):
        assert (now["time_s"], now["unix_s"]) == (before["time_s"], before["unix_s"])
        for was, station in zip(before["stations"], now["stations"], strict=True):
            if was["toa_s"] is not None:
                assert (station["id"], station["toa_s"]) == (was["id"], pytest.approx(was["toa_s"], abs=was["sigma_s"]))
        # Through 1.4 MHz a fix is good to some 20 m, so a better one may move: by one sigma of the released one.
        moved_m = np.array([now["fix"][axis] - before["fix"][axis] for axis in ("x_m", "y_m")])
        assert moved_m @ np.linalg.solve(before["fix"]["covariance_m2"], moved_m) < 1


def test_scan_and_info_of_lte_keep_their_json(lte):
    old, new = stored(lte.with_suffix(".scan.json")), rx("scan", lte, "--json").lines
    assert_same_shape(old, new[: len(old)])  # a later release may find weaker cells too
    for before, now in zip(old, new, strict=False):
        decoded = {key: value for key, value in before.items() if isinstance(value, int | str)}
        assert decoded.items() <= now.items()
    assert_same_facts(stored(lte.with_suffix(".info.json")), rx("info", lte, "--json").lines)


def test_a_stored_recording_opens_whole(release, tmp_path):
    for name in (path.stem for path in release.glob("*.sigmf-meta")):
        assert rx("record", release / name, "--to-format", "ci8", "--to", tmp_path / f"{name}.sigmf-meta").status == 0
        for path in (release / f"{name}.sigmf-data", *release.glob(f"{name}.stations.csv")):
            assert (tmp_path / path.name).read_bytes() == path.read_bytes()
        old, new = (json.loads((folder / f"{name}.sigmf-meta").read_text()) for folder in (release, tmp_path))
        assert (new["captures"], new["global"]["eotd:signal"]) == (old["captures"], old["global"]["eotd:signal"])


def test_a_stored_calibration_opens_whole_and_gives_its_place(release):
    path = release / "calibration.csv"
    assert format_network(read_network(path)) == path.read_text()
    for report in receiver.locate(release / "recording", path):
        assert (report.fix.x_m, report.fix.y_m) == pytest.approx((402.5, 402.5), abs=5)


def test_a_stored_survey_opens_whole_and_keeps_its_json(surveying):
    old = json.loads(gzip.decompress((surveying / "town.survey").read_bytes()))
    new = json.loads(msgspec.json.encode(receiver.survey(surveying / "town.survey")))
    for before, now in zip(old.pop("drives"), new.pop("drives"), strict=True):
        assert before.items() <= now.items()
    assert old.items() <= new.items()
    lines = rx("survey", surveying / "town.survey", "--json").lines
    assert all(a.items() <= b.items() for a, b in zip(stored(surveying / "survey.json"), lines, strict=True))


def test_a_stored_survey_gives_its_track(surveying):
    old = stored(surveying / "solve.json")
    new = rx("solve", surveying / "later.csv", "--survey", surveying / "town.survey", "--json").lines
    assert_same_shape(old[-1], new[-1])
    for before, now in zip(old[10:], new[10:], strict=True):
        assert error_m(now["track"], before["track"]["x_m"], before["track"]["y_m"]) < 10


def test_a_stored_survey_loses_a_drive_and_gains_it_again(surveying, tmp_path):
    old, path = receiver.survey(surveying / "town.survey"), shutil.copy(surveying / "town.survey", tmp_path)
    assert receiver.survey(path, remove_drives=[2]).drives == old.drives[:1]
    new = receiver.survey(surveying / "second.csv", gnss=surveying / "second.gnss.csv", gnss_offset_s=0, out=path)
    assert [drive.toas_s for drive in new.drives] == [drive.toas_s for drive in old.drives]
    assert new.sites == fit_survey(old.drives, old.terms).sites
    for before, now in zip(old.sites, new.sites, strict=True):  # the fit has changed since, within the ellipses
        moved_m = np.array([now.x_m - before.x_m, now.y_m - before.y_m])
        assert moved_m @ np.linalg.solve(np.add(before.covariance_m2, now.covariance_m2), moved_m) < ELLIPSE_95


def test_a_stored_scenario_gives_the_same_samples(release, tmp_path):
    arguments = ["--duration", 2, "--burst", 0.01, "--format", "ci8", "--to", tmp_path / "a.sigmf-meta"]
    assert tx("run", release / "scenario.toml", *arguments).status == 0
    old, new = (np.fromfile(path, np.int8) for path in (release / "recording.sigmf-data", tmp_path / "a.sigmf-data"))
    assert np.abs(new.astype(int) - old).max() <= 1  # another processor may round differently
