"""Observables give what their samples give."""

import math
import shutil
from dataclasses import replace

import msgspec
import numpy as np
import pytest

import eotd
from tests.helpers import CAPTURES, PAPER, rx, tx
from transmitter_sim.scenario_files import load_scenario

REFERENCE = load_scenario("umts_reference").reference
SMALL = ("--format", "ci8", "--set", "radio.sample_rate_hz=5M")
DRIVES = {
    "gold127": ("drive", "--burst", 0.005, *SMALL),
    "umts": ("umts", "--burst", 0.03, *SMALL),
    "lte": ("lte_rtl", "--burst", 0.08, "--format", "cu8"),
}


def observed(source, out, *stations, **options):
    assert list(eotd.observe(source, *stations, out=out, **options))
    return out


def without_list(recording, folder):
    for ending in (".sigmf-meta", ".sigmf-data"):
        shutil.copy(recording.with_suffix(ending), folder / f"bare{ending}")
    return folder / "bare.sigmf-meta"


@pytest.fixture(scope="module", params=["paper", "umts", "lte_rtl"])
def capture(request, tmp_path_factory):
    recording = CAPTURES / f"{request.param}.sigmf-meta"
    return recording, observed(recording, tmp_path_factory.mktemp("observed") / "any.name")


@pytest.mark.parametrize(
    "flags",
    [(), ("--method", "paper", "--paper-stations", 4), ("--exclude", "BS2", "--height", 20, "--origin", "48.1,11.5")],
)
def test_solve_gives_what_run_gives_with_a_list(capture, flags):
    recording, file = capture
    expected = rx("run", recording, "--json", *flags).lines
    assert any(line["fix"] for line in expected)
    assert rx("solve", file, "--json", *flags).lines == expected
    assert rx("run", file, "--json", *flags).lines == expected


def test_the_flat_table_gives_the_same(capture, tmp_path):
    table = observed(capture[1], tmp_path / "flat.csv")
    assert list(eotd.solve(table)) == list(eotd.solve(capture[1]))


def test_calibrate_gives_the_same_and_its_file_serves(capture, tmp_path):
    recording, file = capture
    assert eotd.calibrate(file, at=(400, 400), out=tmp_path / "c.csv") == eotd.calibrate(recording, at=(400, 400))
    hinted = observed(recording, tmp_path / "hinted", tmp_path / "c.csv")
    assert list(eotd.solve(hinted)) == list(eotd.locate(recording, tmp_path / "c.csv"))


@pytest.mark.parametrize("name", ["paper", "umts"])
def test_with_no_list_the_same_cells_give_the_same_reports(name, tmp_path):
    recording, stations = CAPTURES / f"{name}.sigmf-meta", CAPTURES / f"{name}.stations.csv"
    epochs = list(eotd.observe(without_list(recording, tmp_path)))
    header, *rows = stations.read_text().splitlines()
    (backwards := tmp_path / "backwards.csv").write_text("\n".join([header, *reversed(rows)]))
    for method in ("joint", "paper"):
        assert list(eotd.navigate(epochs, backwards, method=method)) == list(
            eotd.locate(recording, backwards, method=method)
        )
    with pytest.raises(eotd.InputError, match="no station list came"):
        list(eotd.navigate(epochs))


def test_with_no_list_a_cell_that_shows_later_is_sought_from_the_start(tmp_path):
    assert tx("run", "lte_rtl", "--duration", 3, "--format", "cu8", "--to", tmp_path / "a.sigmf-meta").status == 0
    recording = without_list(tmp_path / "a.sigmf-meta", tmp_path)
    first = {cell.code for cell in eotd.scan(recording, deep=True)}
    assert first < {cell.code for cell in next(eotd.observe(recording)).stream.cells} <= {21, 94, 163, 278, 345, 470}


def test_with_no_list_lte_is_within_a_metre(tmp_path):
    """The list also finds a cell that is too weak for any search."""
    recording = CAPTURES / "lte_rtl.sigmf-meta"
    reports = eotd.navigate(eotd.observe(without_list(recording, tmp_path)), CAPTURES / "lte_rtl.stations.csv")
    for one, other in zip(reports, eotd.locate(recording), strict=True):
        assert math.dist((one.fix.x_m, one.fix.y_m), (other.fix.x_m, other.fix.y_m)) < 1


@pytest.mark.parametrize("signal", DRIVES)
def test_a_survey_is_made_and_followed_alike(signal, tmp_path):
    recording, log = tmp_path / "a.sigmf-meta", tmp_path / "a.gpx"
    assert tx("run", *DRIVES[signal], "--duration", 12, "--to", recording, "--gnss-to", log).status == 0
    survey = eotd.survey(recording, gnss=log)
    with_log = observed(recording, tmp_path / "with_log", gnss=log)
    table = observed(with_log, tmp_path / "flat.csv")
    log.unlink()
    for file in (with_log, table):
        assert msgspec.to_builtins(eotd.survey(file)) == msgspec.to_builtins(survey)
    assert rx("survey", with_log, "--out", tmp_path / "town").status == 0
    assert with_log.exists()  # only a journal is removed
    assert {report.source for report in eotd.solve(with_log)} == {"cells"}
    assert "gnss" in {report.source for report in eotd.solve(with_log, gnss=with_log)}
    expected = list(eotd.locate(recording, survey=survey, duration_s=5))
    assert any(report.track for report in expected)
    assert list(eotd.navigate(eotd.observe(recording, survey=survey, duration_s=5), survey=survey)) == expected


def test_a_reference_receiver_may_be_observables_too(tmp_path):
    mobile, second = tmp_path / "a.sigmf-meta", tmp_path / "b.sigmf-meta"
    words = ("--duration", 5, "--burst", 0.05, *SMALL, "--to", mobile, "--reference-to", second)
    assert tx("run", "umts_reference", *words).status == 0
    place = (REFERENCE.x_m, REFERENCE.y_m)
    files = [observed(path, path.with_suffix(".obs"), tmp_path / "a.stations.csv") for path in (mobile, second)]
    expected = list(eotd.locate(mobile, reference=second, reference_at=place))
    assert list(eotd.solve(files[0], reference=second, reference_at=place)) == expected
    # Observed alone, the reference is not told where to look for the cells that its nearest mast drowns.
    reports = eotd.solve(files[0], reference=files[1], reference_at=place)
    for one, other in zip(reports, expected, strict=True):
        assert math.dist((one.fix.x_m, one.fix.y_m), (other.fix.x_m, other.fix.y_m)) < 150


def test_an_export_is_matched_by_the_identities_in_the_file(shared, tmp_path):
    (export := tmp_path / "206.csv").write_text("LTE,206,20,501,1340487,0,4.40,51.20,1000,5,1,0,0,0\n")
    recording = shared / "lte/fdd796_wide"
    file = observed(recording, tmp_path / "a", export, near=(51.2, 4.4))
    expected = list(eotd.locate(recording, export, near=(51.2, 4.4)))
    assert sum(station.toa_s is not None for station in expected[0].stations) == 3
    for form in (file, observed(file, tmp_path / "a.csv")):
        assert list(eotd.solve(form, export, near=(51.2, 4.4))) == expected


def test_frames_before_any_signal_is_heard_get_their_reports():
    noise = np.random.default_rng(1).normal(size=400_000).astype(np.float32).view(np.complex64)
    epochs = list(eotd.observe(noise, sample_rate_hz=5e6, frame_s=0.02))
    reports = list(eotd.navigate(epochs, CAPTURES / "umts.stations.csv"))
    assert len(reports) == 2 and all("pilot of any known signal" in report.reason for report in reports)


def test_a_cell_that_the_list_lacks_is_named_and_listening_times_it(tmp_path):
    recording = without_list(CAPTURES / "umts.sigmf-meta", tmp_path)
    rows = (CAPTURES / "umts.stations.csv").read_text().splitlines()
    (tmp_path / "bare.stations.csv").write_text("\n".join([rows[0], *rows[2:]]))
    assert "the list lacks code 21" in rx("observe", recording, "--out", tmp_path / "listed").err
    assert "6 umts cell(s)" in rx("observe", recording, "--listen", "--out", tmp_path / "all").out


def test_a_caller_may_make_its_own_epochs():
    epochs = list(eotd.observe(PAPER))
    stations, expected = PAPER.with_suffix(".stations.csv"), list(eotd.locate(PAPER))
    rebuilt = (eotd.Epoch(epoch.time_s, epoch.unix_s, list(epoch.observables)) for epoch in epochs)
    assert list(eotd.navigate(rebuilt, stations)) == expected
    named = [
        eotd.Epoch(e.time_s, None, [eotd.Observable(f"BS{o.station_id}", np.float64(o.toa_s)) for o in e.observables])
        for e in epochs
    ]
    for one, other in zip(eotd.navigate(named, stations, period_s=127 / 3.84e6), expected, strict=True):
        assert (one.fix.x_m, one.fix.y_m) == pytest.approx((other.fix.x_m, other.fix.y_m), abs=3)
    first = named[0].observables[0]
    for spoilt, cause in (
        ([replace(first, toa_s=math.nan)], "toa_s"),
        ([first, first], "twice"),
        ([replace(first, station_id="nobody")], "not in the station list"),
    ):
        with pytest.raises(eotd.InputError, match=cause):
            list(eotd.navigate([replace(named[0], observables=spoilt)], stations))
    with pytest.raises(eotd.InputError, match="item 0 is 7"):
        list(eotd.navigate([7], stations))
