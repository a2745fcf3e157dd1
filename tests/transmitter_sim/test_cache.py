"""Evaluating from cached observables, and remaking the tables of results."""

import shutil

import pytest

import eotd
from benchmarks import results
from benchmarks.result_rows import TABLES
from receiver.errors import InputError
from tests.helpers import CAPTURES, PAPER, read_rows, tx
from transmitter_sim.evaluation.cache import key_of
from transmitter_sim.scenario_files import load_scenario
from transmitter_sim.simulation import Simulation

SHORT = ("--runs", 1, "--jobs", 1, "--set", "radio.sample_rate_hz=5M")


@pytest.mark.parametrize(
    "words",
    [
        ("paper", "--duration", 4),
        ("umts_reference", "--duration", 4, "--burst", 0.03, "--method", "joint"),
        ("drive", "--duration", 12, "--burst", 0.005, "--survey", "drive"),
        ("drive", "--duration", 18, "--burst", 0.005, "--gnss", "--set", "gnss.outages_s=[[13,30]]"),
    ],
    ids=["both methods", "reference", "survey", "outage"],
)
def test_a_second_evaluation_only_navigates_and_gives_the_same(words, tmp_path, monkeypatch):
    expected = tx("evaluate", *words, *SHORT)
    assert expected.status == 0
    assert tx("evaluate", *words, *SHORT, "--cache", tmp_path / "cache").out == expected.out
    monkeypatch.setattr(Simulation, "blocks", None)
    assert tx("evaluate", *words, *SHORT, "--cache", tmp_path / "cache").out == expected.out


def test_a_spoilt_entry_is_simulated_again(tmp_path):
    words = ("evaluate", "paper", "--duration", 3, "--method", "joint", *SHORT, "--cache", tmp_path)
    expected = tx(*words).out
    (file,) = tmp_path.glob("*.obs")
    file.write_bytes(file.read_bytes()[:-50])
    again = tx(*words)
    assert again.out == expected and "simulated again" in again.err
    assert not tx(*words).err


def test_the_key_has_the_scenario_and_the_duration():
    keys = [
        key_of(load_scenario(name, changes), duration_s, "list")
        for name, changes, duration_s in (
            ("paper", [], 5),
            ("paper", [], 6),
            ("paper", ["seed=2"], 5),
            ("paper", ["snr_db=9"], 5),
            ("city", [], 5),
            ("city", ["paths=paris_2"], 5),
            ("paper", [], 5.0),
        )
    ]
    assert len(set(keys)) == 6 and keys[0] == keys[-1]


def test_observables_are_scored_only_where_a_sparse_truth_is_known(tmp_path):
    times_s = [epoch.time_s for epoch in eotd.observe(PAPER, out=tmp_path / "a.obs")]
    rows = "".join(f"{time_s},{400 + 5 * time_s},{400 + 5 * time_s}\n" for time_s in times_s[2:5])
    (tmp_path / "a.truth.csv").write_text("time_s,x_m,y_m\n" + rows)
    flags = ("--sparse-truth", "--height", 0, "--stations", CAPTURES / "paper.stations.csv")
    assert tx("evaluate", tmp_path / "a.obs", "--method", "joint", *flags, "--out", tmp_path).status == 0
    (row,) = read_rows(tmp_path / "summary.csv")
    assert row["frames"] == "3" and float(row["fix_95_m"]) < 2
    assert "are for files" in tx("evaluate", "paper", *flags).err


def test_the_page_has_every_table_with_its_columns():
    page = results.PAGE.read_text("utf-8")
    for table in TABLES:
        assert results.with_lines(page, table, {}) == page
    names = [name for table in TABLES for name in (table.name, *(row.name for row in table.rows))]
    assert len(names) == len(set(names))


def test_every_row_can_be_planned(shared):
    assert all(row.case(shared, None).trials for table in TABLES for row in table.rows)


def test_one_row_is_remade_and_the_rest_of_the_page_stays(tmp_path):
    page = shutil.copy(results.PAGE, tmp_path / "results.md")
    before = page.read_text("utf-8").replace("| 100 m |", "| 100 m | stale")
    page.write_text(before, "utf-8")
    results.main([str(tmp_path), "--only", "near_100", "--jobs", "1", "--write", "--page", str(page)])
    lines = zip(before.splitlines(), page.read_text("utf-8").splitlines(), strict=True)
    (changed,) = (new for old, new in lines if old != new)
    assert changed.startswith("| 100 m | 100 % | 0.")
    with pytest.raises(InputError, match="no table or row 'far'"):
        results.main([str(tmp_path), "--only", "far"])
