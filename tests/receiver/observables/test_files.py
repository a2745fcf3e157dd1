"""The observables file, in both its forms."""

import csv
import gzip
import json
import signal
from dataclasses import replace

import numpy as np
import pytest

import eotd
from receiver.observables.epoch import Stream
from receiver.observables.lines import file_of
from receiver.support import limits
from receiver.support.children import free_endpoint
from receiver.timing.arrival import wrap
from receiver.timing.paper import peak_candidates
from tests.helpers import CAPTURES, PAPER, finish, read_rows, rx, wait_until

STATIONS = CAPTURES / "paper.stations.csv"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    path = tmp_path_factory.mktemp("made") / "paper.obs"
    return path, list(eotd.observe(PAPER, out=path))


@pytest.fixture
def file(made, tmp_path):
    (path := tmp_path / "copy.obs").write_bytes(made[0].read_bytes())
    return path


@pytest.fixture
def table(made, tmp_path):
    assert rx("observe", made[0], "--out", tmp_path / "flat.csv").status == 0
    return tmp_path / "flat.csv"


def write(path, epochs):
    path.write_bytes(file_of(epochs))
    return path


def test_the_epochs_come_back_exactly_with_their_paths(made):
    path, epochs = made
    assert list(eotd.read_observables(path)) == epochs
    for item in epochs[0].observables:
        assert (item.signal_id.signal, item.signal_id.code) == ("gold127", int(item.station_id))
        assert max(level_db for _, level_db in item.paths) == 0
        assert min(abs(delay_s) for delay_s, _ in item.paths) < 1e-7


def test_it_has_room_for_doppler_phase_and_signatures(made, tmp_path):
    epoch = made[1][0]
    more = {"range_rate_m_s": -0.1, "phase_m": 1 / 3, "slip": True, "cn0_dbhz": 40.0, "signature": ((1.0, 2.0),)}
    epochs = [replace(epoch, observables=(replace(epoch.observables[0], **more),))]
    assert list(eotd.read_observables(write(tmp_path / "a", epochs))) == epochs


def test_restarts_and_empty_frames_survive_in_both_forms(made, tmp_path):
    epochs = made[1]
    again = replace(epochs[0].stream, number=1)
    epochs = [
        eotd.Epoch(
            0.0, None, (), "no pilot, yet", stream=Stream("gold127", guessed=True, stations_csv=STATIONS.read_text())
        ),
        *(replace(epoch, stream=replace(again, number=1)) for epoch in epochs[:3]),
        replace(epochs[3], observables=(), peaks=(), reason="samples went missing", stream=again),
        *(replace(epoch, stream=replace(again, number=2)) for epoch in epochs[:2]),
    ]
    expected, path = list(eotd.navigate(epochs)), write(tmp_path / "a", epochs)
    assert [report.reason for report in expected if not report.fix] == ["no pilot, yet", "samples went missing"]
    assert list(eotd.observe(path, out=tmp_path / "b.csv")) == epochs
    assert list(eotd.solve(path)) == list(eotd.solve(tmp_path / "b.csv")) == expected


@pytest.mark.parametrize("name", ["a.csv", "a.sigmf-meta", "a.cf32", "a"])
@pytest.mark.parametrize("save", [bytes, gzip.compress, lambda data: b"\xef\xbb\xbf" + data.replace(b"\n", b"\r\n")])
def test_it_is_known_by_its_content(made, tmp_path, name, save):
    (tmp_path / name).write_bytes(save(made[0].read_bytes()))
    assert list(eotd.read_observables(tmp_path / name)) == made[1]


def test_unknown_keys_and_records_stop_no_reader(made, file):
    records = [json.loads(line) for line in file.read_text().splitlines()]
    for holder in (records[0], records[1]["stream"], records[2]["epoch"], records[2]["epoch"]["observables"][0]):
        holder["later"] = {"a": [1]}
    file.write_text("\n".join(map(json.dumps, [*records[:3], {"motion": {}}, *records[3:]])))
    assert list(eotd.read_observables(file)) == made[1]


def test_a_cut_anywhere_loses_only_the_last_record(made, file, caplog):
    data = file.read_bytes()
    for size in range(data.index(b'{"epoch"', data.index(b'{"epoch"') + 1) + 1, len(data), 2999):
        caplog.clear()
        file.write_bytes(data[:size])
        assert list(eotd.read_observables(file)) == made[1][: data[: size + 1].count(b"\n") - 2]
        assert "cut short" in caplog.text


def test_a_cut_table_loses_only_its_last_row(table, caplog):
    whole = list(eotd.read_observables(table))
    table.write_bytes(table.read_bytes()[:-150])
    *kept, last = eotd.read_observables(table)
    assert (kept, last.observables, "cut short" in caplog.text) == (whole[:-1], whole[-1].observables[:-1], True)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b'"version":1', b'"version":2,"journal":"another kind"', "version 2, and this eotd reads version 1"),
        (b'"version":1', b'"version', "first line is spoilt"),
        (b'"signal":"gold127"', b'"signal":"nr"', "line 2: the signal 'nr' is unknown"),
        (b'"toa_s":', b'"toa_s":x', "spoilt at line 3"),
        (b'"code":2}', b'"code":1}', "the cell 1 is there twice"),
        (b'"code":2}', b'"code":200}', "no gold127 code"),
        (b'{"stream"', b'{"other"', "before any stream"),
        (b'"toa_s":', b" " * limits.MAX_RECORD_BYTES + b'"toa_s":', "over the limit of 8 MiB"),
        (b"eotd observables", b"something else", "needs the columns"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_spoilt_foreign_or_newer_file_is_refused_with_its_cause(file, old, new, cause):
    file.write_bytes(file.read_bytes().replace(old, new, 1))
    result = rx("solve", file, "--stations", STATIONS)
    assert result.status == 2 and cause in result.err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("solve", "--period", 0.01), "--period is for measurements"),
        (("solve", "--gnss", None), "no GNSS fixes"),
        (("solve", "--exclude", "BS9"), "no such station"),
        (("run", "--rate", "1M"), "--rate is for samples"),
        (("run", "--frame", 0.1), "--frame is for samples"),
        (("run", "--signal", "lte"), "are of gold127"),
        (("run", "--start", 100), "past the end"),
        (("scan",), "holds observables"),
        (("survey", "--out", "town"), "needs --gnss"),
        (("observe", "--force", "--out", None), "both to be read and to be written"),
    ],
)
def test_options_that_do_not_suit_observables_are_refused(file, monkeypatch, words, cause):
    monkeypatch.chdir(file.parent)
    result = rx(words[0], file, *(file if word is None else word for word in words[1:]))
    assert result.status == 2 and cause in result.err


def test_a_span_is_the_same_as_of_the_samples(file):
    flags = ("--start", 2, "--duration", 3, "--json")
    times_s = [[line["time_s"] for line in rx("run", source, *flags).lines] for source in (file, PAPER)]
    assert times_s[0] == times_s[1] and len(times_s[0]) == 3


def test_nothing_is_overwritten_unasked_or_for_a_source_that_fails(file, tmp_path):
    before = file.read_bytes()
    assert "exists" in rx("observe", PAPER, "--out", file).err
    assert rx("observe", tmp_path / "absent.cf32", "--out", file, "--force").status == 2
    assert file.read_bytes() == before
    assert "Wrote 2 frame(s) of 6 gold127" in rx("observe", PAPER, "--duration", 2, "--out", file, "--force").out


def test_a_recording_is_never_its_own_output(tmp_path):
    recording = eotd.record(PAPER, tmp_path / "a.sigmf-meta", duration_s=1)
    for ending in (".sigmf-data", ".stations.csv"):
        assert "both to be read" in rx("observe", recording, "--out", recording.with_suffix(ending), "--force").err


def test_another_list_beside_the_file_is_left_and_named(file, tmp_path):
    (other := tmp_path / "b.stations.csv").write_text("id,x_m,y_m,code\nA,0,0,1\n")
    assert "b.stations.csv" in rx("observe", file, "--out", tmp_path / "b.csv").err
    assert other.read_text().count("\n") == 2


def test_the_table_is_plain_csv_whose_rows_may_be_in_any_order(made, table):
    rows, first = read_rows(table), made[1][0]
    assert len(rows) == sum(len(epoch.observables) for epoch in made[1])
    assert (float(rows[0]["time_s"]), float(rows[0]["toa_s"])) == (first.time_s, first.observables[0].toa_s)
    with table.open("w", encoding="utf-16", newline="") as out:
        writer = csv.DictWriter(out, sorted(rows[0]), delimiter=";")
        writer.writeheader()
        writer.writerows(sorted(rows, key=lambda row: (row["code"], -float(row["time_s"]))))
    assert list(eotd.solve(table)) == list(eotd.solve(made[0]))


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_live_source_is_written_as_it_goes(start, tmp_path, made, stop):
    endpoint, out = free_endpoint(), tmp_path / "live"
    process = start("rx", "observe", endpoint, "--out", out)
    start("tx", "replay", PAPER, "--speed", 0, "--to", endpoint, "--truth", free_endpoint())
    wait_until(lambda: out.exists() and out.read_bytes().count(b"\n") >= 7)
    process.send_signal(stop)
    assert ("Wrote" in finish(process).out) == (stop == signal.SIGINT)
    assert [report.fix for report in eotd.solve(out)][:5] == [report.fix for report in eotd.solve(made[0])][:5]


def test_the_candidates_hold_the_highest_point_of_every_window_around_a_pivot():
    random, toas_s = np.random.default_rng(1), np.arange(200) / 200
    for _ in range(200):
        powers, centre_s, reach_s = random.exponential(size=200), random.random(), random.uniform(0.01, 0.5)
        points = peak_candidates(toas_s, powers, [centre_s + random.uniform(-reach_s, reach_s)], 1.0)
        inside = [power for toa_s, power in points if abs(wrap(toa_s - centre_s, 1.0)) <= reach_s]
        assert max(inside) == powers[np.abs(wrap(toas_s - centre_s, 1.0)) <= reach_s].max()
        assert len(points) < 30
