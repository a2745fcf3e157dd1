"""Gain, filter, reach, ports and the bias tee, as each radio's driver takes them."""

import json
import signal
from pathlib import Path

import numpy as np
import pytest
import sigmf

import eotd
from tests.helpers import CAPTURES, PAPER, finish, run, rx, wait_until
from tests.radios.stand_ins import told

RTL_SDRS = ["rtlsdr", "rtl_tcp", "soapy_rtlsdr"]


def level_db(samples):
    """Less the level that the air has at a gain of 30 dB."""
    return 20 * np.log10(samples.std() / 0.1)


@pytest.mark.parametrize("kind", RTL_SDRS)
def test_a_stated_gain_is_fixed_and_recorded(radio, record, hiss, kind):
    source, env = radio(kind, hiss)
    for gain_db in (20.7, 36.4):
        captures, samples, _ = record(source, env, 0.1, "--gain", gain_db)
        assert level_db(samples) == pytest.approx(gain_db - 30, abs=0.3)
        assert {capture["eotd:gain_db"] for capture in captures} == {gain_db}


@pytest.mark.parametrize("kind", RTL_SDRS)
def test_a_change_of_gain_goes_straight_to_its_value_and_is_recorded(radio, record, hiss, tmp_path, kind):
    source, env = radio(kind, hiss, louder_at=3_000_000, louder=-20)
    captures, samples, _ = record(source, env, 4.5)
    gains_db = [capture["eotd:gain_db"] for capture in captures]
    assert gains_db[0] == 29.7
    assert gains_db[-1] > 44
    assert 0 not in told(env, "gain")[told(env, "gain").index(gains_db[-1]) - 1 :]
    change = next(capture["core:sample_start"] for capture in captures if capture["eotd:gain_db"] != 29.7)
    near = 400_000  # three of rtl_tcp's buffers
    assert level_db(samples[change - near - 50_000 : change - near]) == pytest.approx(-20.3, abs=0.7)
    assert level_db(samples[change + near : change + near + 50_000]) == pytest.approx(gains_db[-1] - 50, abs=0.7)
    sigmf.fromfile(tmp_path / "r.sigmf-meta").validate()


def test_a_recordings_gains_are_shown_and_copied_and_make_no_gap(tmp_path):
    meta = {"global": {"core:datatype": "cf32_le", "core:sample_rate": 1e6}}
    captures = [
        {"core:sample_start": start, "core:global_index": start, "eotd:gain_db": gain_db}
        for start, gain_db in ((0, 29.7), (30_001, 44.5), (70_000, 0.0))
    ]
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(meta | {"captures": captures}))
    np.random.default_rng(1).standard_normal(200_000).astype(np.float32).tofile(tmp_path / "a.sigmf-data")
    assert {fact.name: fact.value for fact in eotd.info(tmp_path / "a")}["gain"] == "0 to 44.5 dB"
    assert "gap" not in rx("record", tmp_path / "a", "--to", tmp_path / "b.sigmf-meta").err.replace(str(tmp_path), "")
    copy = json.loads((tmp_path / "b.sigmf-meta").read_text())
    assert (copy["captures"], copy["global"]["core:extensions"][0]["version"]) == (captures, "1.2.0")
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(meta | {"captures": [{"eotd:gain_db": "high"}]}))
    assert ": eotd:gain_db is 'high', not a number" in rx("info", tmp_path / "a").err


@pytest.mark.parametrize("louder_db", [-45, -15, 15])
def test_an_sdrplays_gain_finds_the_level_though_its_stages_are_reductions(radio, record, hiss, louder_db):
    samples = record(*radio("soapy", hiss, like="sdrplay", louder=louder_db), 0.1)[1]
    assert 0.03 < samples.std() < 0.35


def test_more_gain_is_louder_on_an_sdrplay(radio, record, hiss):
    source, env = radio("soapy", hiss, like="sdrplay", louder=-55)
    low_db, high_db = (level_db(record(source, env, 0.05, "--gain", gain_db)[1]) for gain_db in (50, 90))
    assert high_db - low_db == pytest.approx(40, abs=3)


def test_a_hackrfs_amplifier_is_on_only_when_the_user_asks_for_all_its_gain(radio, record, hiss):
    source, env = radio("hackrf", hiss, louder=-90)
    captures, samples, _ = record(source, env, 0.1)
    assert (captures[0]["eotd:gain_db"], set(told(env, "amplifier"))) == (102, {0})
    assert level_db(samples) == pytest.approx(102 - 90 - 30, abs=1)
    assert level_db(record(source, env, 0.1, "--gain", 116)[1]) == pytest.approx(116 - 90 - 30, abs=1)


@pytest.mark.parametrize(("rate", "filter_hz"), [("7.68M", 7e6), ("15.36M", 14e6), ("20M", 15e6)])
def test_a_hackrfs_filter_is_one_that_it_has_and_under_the_rate(radio, record, hiss, rate, filter_hz):
    source, env = radio("hackrf", hiss)
    record(source, env, 0.001, "--rate", rate, "--gain", 30)
    assert told(env, "filter")[-1] == filter_hz


def test_a_pluto_is_asked_for_no_more_than_its_usb_carries(radio, record, hiss):
    source, env = radio("soapy", hiss, like="pluto")
    record(source, env, 0.01)
    record(source, env, 0.01, "--rate", "7.68M")
    assert told(env, "rate") == [4e6, 7.68e6]


@pytest.mark.parametrize("kind", RTL_SDRS)
def test_a_band_beyond_the_tuner_is_refused_and_the_antenna_is_not_blamed(radio, hiss, kind):
    source, env = radio(kind, hiss)
    result = run("rx", "scan", source, "--band", 3, env=env)
    assert result.status == 2
    assert "cannot tune to 1.805 GHz" in result.err
    assert "R820T" in result.err.splitlines()[-1]


@pytest.mark.parametrize(
    ("kind", "tuner", "hears", "hint"),
    [
        ("rtl_tcp", "V4", False, "Blog V4 is tuned wrongly"),
        ("soapy_rtlsdr", "V4", False, "Blog V4 is tuned wrongly"),
        ("rtlsdr", "V4", True, None),
        ("rtl_tcp", "R820T", True, None),
        ("rtlsdr", "V4L", True, "V4 Lite"),
    ],
)
def test_a_blog_v4_under_a_library_that_does_not_know_it_gets_a_hint(radio, kind, tuner, hears, hint):
    source, env = radio(kind, CAPTURES / "lte_rtl.sigmf-meta", tuner=tuner)
    if not hears and any(b"Blog V4" in path.read_bytes() for path in Path("/usr/lib").glob("*/librtlsdr.so.*")):
        pytest.skip("this system's librtlsdr knows the Blog V4")
    result = run("rx", "scan", source, "--freq", env["AIR_CENTRE"], "--json", env=env)
    assert bool(result.lines) == hears
    assert hint in result.err if hint else "hears nothing" not in result.err


def test_an_antenna_port_is_chosen(radio, record, hiss):
    source, env = radio("soapy", hiss, like="lime")
    _, samples, err = record(source, env, 0.01)
    assert (samples.any(), "--antenna chooses among its ports, NONE, LNAH, LNAL, LNAW" in err) == (False, True)
    assert record(source, env, 0.01, "--antenna", "lnaw")[1].std() > 0.03
    facts = run("rx", "info", source, "--freq", "806M", "--antenna", "lnaw", "--json", env=env).lines
    assert {"name": "antenna", "value": "LNAW", "origin": "--antenna"} in facts


@pytest.mark.parametrize("kind", [*RTL_SDRS, "hackrf"])
def test_the_bias_tee_is_on_only_when_asked_and_until_ctrl_c(radio, record, start, hiss, tmp_path, kind):
    source, env = radio(kind, hiss)
    record(source, env, 0.01)
    assert 1 not in told(env, "bias")
    to = tmp_path / "on.sigmf-meta"
    recorder = start("rx", "record", source, "--freq", "806M", "--bias-tee", "--to", to, env=env)
    wait_until(to.exists)
    assert told(env, "bias")[-1] == 1
    recorder.send_signal(signal.SIGINT)
    assert finish(recorder).status == 0
    wait_until(lambda: told(env, "bias")[-1] == 0)


@pytest.mark.parametrize("flags", [["--antenna", "RX2"], ["--bias-tee"]])
def test_what_is_no_radio_refuses_a_radios_settings(flags):
    for result in (rx("info", PAPER, *flags), rx("run", "tcp://127.0.0.1:1", *flags), run("gui", PAPER, *flags)):
        assert (result.status, f"{flags[0]} is for radios" in result.err) == (2, True)
    with pytest.raises(eotd.InputError, match="--bias-tee is for radios"):
        eotd.info(np.ones(9, complex), sample_rate_hz=1e6, bias_tee=True)
