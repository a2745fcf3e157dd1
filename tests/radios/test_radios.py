"""Each kind of radio, through its real library or server."""

import json
import threading
import time
from contextlib import closing
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest

from receiver.iq.block import IqBlock, StreamInfo
from receiver.iq.options import SourceOptions
from receiver.iq.radios.radio import Radio
from receiver.support.children import free_endpoint
from tests.helpers import CAPTURES, error_m, finish, read_rows, run, wait_until

SOAPY = "soapy:driver=standin"
QUIET = ("--json", "--reports", "tcp://127.0.0.1:*")


@pytest.mark.parametrize(
    ("kind", "name", "tuner"),
    [
        ("rtlsdr", "fdd806_rtl", "R820T"),
        ("rtl_tcp", "fdd1860_rtl", "E4000"),
        ("soapy_rtlsdr", "fdd1860_rtl", "E4000"),
        ("soapy", "fdd796_wide", ""),
    ],
)
def test_one_command_finds_the_cells(radio, shared, kind, name, tuner):
    source, env = radio(kind, shared / "lte" / f"{name}.sigmf-meta", dc=0.2, tuner=tuner)
    cells = run("rx", "scan", source, "--freq", env["AIR_CENTRE"], "--json", env=env).lines
    listed = {int(row["pci"]): row for row in read_rows(shared / "lte" / f"{name}.cells.csv")}
    assert cells[0]["code"] == max(listed, key=lambda code: float(listed[code]["level_db"]))
    assert len(cells) >= 3
    assert {cell["code"] for cell in cells if cell["sfn"] is not None} <= listed.keys()


def test_a_sweep_finds_the_carrier_and_writes_a_list_to_fill_in(radio, tmp_path):
    source, env = radio("rtlsdr", CAPTURES / "lte_rtl.sigmf-meta", centre=464_300_000)
    cells = run("rx", "scan", source, "--band", 31, "--json", "--out", tmp_path / "masts.csv", env=env).lines
    assert {cell["carrier_hz"] for cell in cells} == {464.3e6}
    rows = read_rows(tmp_path / "masts.csv")
    assert [(int(row["code"]), row["lat"], row["signal"]) for row in rows] == [
        (cell["code"], "", "lte") for cell in cells
    ]
    assert {row["code"] for row in rows} <= {row["code"] for row in read_rows(CAPTURES / "lte_rtl.stations.csv")}


def test_info_lists_the_radios(radio, still):
    facts = run("rx", "info", "--json", env=radio("soapy", still)[1]).lines
    assert [fact["value"] for fact in facts if fact["name"] == "radio"] == [
        "rtlsdr:0",
        "soapy:driver=rtlsdr,serial=00000001",
        SOAPY,
    ]


def test_a_recording_has_the_true_rate_a_chosen_gain_no_dc_and_exact_gaps(radio, still, tmp_path):
    source, env = radio("soapy", still, dc=0.1, stamps=1, lose_every=2_000_000, lose=12_345)
    result = run(
        "rx",
        "record",
        source,
        "--freq",
        "2G",
        "--rate",
        "5.1M",
        "--duration",
        1,
        "--to",
        tmp_path / "r.sigmf-meta",
        env=env,
    )
    assert "gives 5 Msps" in result.err
    meta, samples = (
        json.loads((tmp_path / "r.sigmf-meta").read_text()),
        np.fromfile(tmp_path / "r.sigmf-data", np.complex64),
    )
    assert meta["global"]["core:sample_rate"] == 5e6
    lost = np.diff([capture["core:global_index"] - capture["core:sample_start"] for capture in meta["captures"]])
    assert len(lost) >= 2
    assert set(lost) == {12_345}
    assert not any("eotd:index_is_guess" in capture for capture in meta["captures"])
    assert abs(samples.mean()) < 0.1 * samples.std()
    assert 0.03 < samples.std() < 0.35


def test_a_recording_says_which_gaps_were_guessed(radio, still, tmp_path):
    source, env = radio("soapy", still, lose_every=2_000_000, lose=12_345)
    run("rx", "record", source, "--freq", "2G", "--duration", 1, "--to", tmp_path / "r.sigmf-meta", env=env)
    first, *later = json.loads((tmp_path / "r.sigmf-meta").read_text())["captures"]
    assert "eotd:index_is_guess" not in first
    assert {capture["eotd:index_is_guess"] for capture in later} == {True}


def test_a_guessed_gap_stays_a_guess_when_the_block_after_it_is_skipped(monkeypatch):
    info, samples = StreamInfo(1e6), np.zeros(100_000, np.complex64)
    opened, sent = threading.Event(), threading.Event()

    def read():  # 7 s, which is more than the queue holds
        opened.wait()
        for at in range(70):
            yield IqBlock(samples, 100_000 * at + 7 * (at > 1), info, index_is_guess=at == 2)
        sent.set()
        while not time.sleep(0.01):
            yield None

    tuner = SimpleNamespace(info=info, read=read().__next__, close=lambda: None)
    monkeypatch.setattr("receiver.iq.radios.radio.Tuner", lambda *_: tuner)
    with closing(Radio("rtlsdr:", SourceOptions(centre_hz=806e6))) as source:
        opened.set()
        wait_until(sent.is_set)
        first, second = islice(source.blocks(), 2)
    assert first.index > 300_000
    assert (first.index_is_guess, second.index_is_guess) == (True, False)


def test_a_run_outlasts_overflows_and_an_unplugging(radio, still, start, tmp_path):
    source, env = radio("soapy", still, lose_every=7_000_000, lose=54_321, unplugged=tmp_path / "out")
    receiver = start(
        "rx", "run", source, "--freq", "2G", "--stations", still.with_name("a.stations.csv"), *QUIET, env=env, bufsize=0
    )
    lines = [json.loads(receiver.stdout.readline()) for _ in range(3)]
    (tmp_path / "out").touch()
    said = [receiver.stderr.readline()]
    for words in (b"waiting for it to come back", b"is back"):  # reports from before may still be on their way
        while words not in said[-1]:
            said.append(receiver.stderr.readline())
            assert said[-1], "the receiver has ended"
        (tmp_path / "out").unlink(missing_ok=True)
    lines += [json.loads(receiver.stdout.readline()) for _ in range(5)]
    receiver.terminate()
    err = b"".join(said).decode() + finish(receiver).err
    assert "is back" in err
    assert "gap(s)" in err
    assert np.all(np.diff([line["time_s"] for line in lines]) > 0)
    errors_m = [error_m(line["fix"], 400, 400) for line in lines if line["fix"]]
    assert len(errors_m) >= 6
    assert max(errors_m) < 3


@pytest.mark.parametrize(
    ("words", "settings", "said"),
    [
        (["rtlsdr:"], {}, "needs --freq"),
        (["rtlsdr:1", "--freq", "806M"], {}, "only 1 RTL-SDR"),
        (["rtlsdr:", "--freq", "806M"], {"open_error": -3}, "udev"),
        (["rtlsdr:", "--freq", "806M"], {"open_error": -6}, "another program"),
        (["rtlsdr:", "--freq", "2.6G"], {}, "cannot tune to 2.6 GHz"),
        (["rtlsdr:", "--freq", "806M", "--rate", "8M"], {}, "0.9M to 3.2M"),
        (["rtlsdr:", "--freq", "806M", "--gain", "90"], {}, "0 to 49.6 dB"),
        (["rtlsdr:", "--freq", "806M", "--antenna", "RX2"], {}, "no choice of port"),
        ([SOAPY, "--freq", "806M", "--antenna", "RX2"], {"like": "lime"}, "has NONE, LNAH, LNAL, LNAW"),
        ([SOAPY, "--freq", "806M", "--bias-tee"], {}, "none that its driver can switch"),
        ([SOAPY, "--freq", "806M"], {"unplugged": "/"}, "plugged in"),
    ],
)
def test_a_radio_that_cannot_serve_says_what_to_do(radio, still, words, settings, said):
    result = run("rx", "info", *words, env=radio("rtlsdr", still, **settings)[1])
    assert result.status == 2
    assert said in result.err


def test_a_missing_library_says_what_to_install(built, tmp_path):
    (tmp_path / "rtlsdr.py").write_text("raise ImportError('Error loading librtlsdr')")
    assert (
        "pip install" in run("rx", "info", "rtlsdr:", "--freq", "806M", env=built | {"PYTHONPATH": str(tmp_path)}).err
    )


def test_no_server_at_an_address_is_said():
    result = run("rx", "info", free_endpoint().replace("tcp", "rtl_tcp"), "--freq", "806M")
    assert "Is rtl_tcp running" in result.err
