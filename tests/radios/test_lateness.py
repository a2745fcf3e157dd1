"""Samples that come late, or never."""

from contextlib import closing
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from receiver.iq.block import IqBlock, StreamCounters, StreamInfo
from receiver.iq.options import SourceOptions
from receiver.iq.radios.clock import SampleClock
from receiver.iq.radios.device import Piece
from receiver.iq.radios.radio import Radio
from receiver.iq.streams.pace import Pace
from receiver.iq.streams.stamps import ArrivalStamps
from receiver.support.units import parse_utc_ns
from tests.cuts import Signal, receive
from tests.helpers import CAPTURES, PATIENCE_S, run
from tests.pipes import radio_pipe
from tests.radios.relay import Relay

RATE_HZ = 1.92e6
STEP_S = 0.02
STREAM_S = np.arange(1, 600) * STEP_S
ARRIVALS_S = {
    "on time": STREAM_S,
    "by a slow crystal": STREAM_S * (1 + 200e-6),
    "after a loss": STREAM_S + 0.7 * (STREAM_S > 3),
    "through a queue that drains": np.maximum(STREAM_S, (STREAM_S > 3) * (5 + (STREAM_S - 3) / 1.5)),
    "slowly": STREAM_S / 0.6,
    "from a file": STREAM_S / 10 + 2 * (STREAM_S > 3) + 0.9 * np.maximum(STREAM_S - 3, 0),
}


def arrivals_s(how):
    return 100 + ARRIVALS_S[how] + np.random.default_rng(1).uniform(0, 0.015, len(STREAM_S))


@pytest.mark.parametrize(
    ("how", "queue_s", "lost_s", "said"),
    [
        ("on time", 0.5, 0, None),
        ("by a slow crystal", 0.5, 0, None),
        ("after a loss", 0.5, 0.7, "fallen 0.70 s behind"),
        ("after a loss", np.inf, 0.7, "fallen 0.70 s behind"),
        ("through a queue that drains", np.inf, 0, None),
        ("slowly", 0.5, pytest.approx(7.5, abs=0.5), "0.60 of real time"),
        ("slowly", np.inf, 0, "0.60 of real time"),
        ("from a file", np.inf, 0, None),
    ],
)
def test_a_loss_is_told_from_a_queue(caplog, how, queue_s, lost_s, said):
    pace = Pace("it", queue_s)
    assert round(sum(map(pace.note, STREAM_S.tolist(), arrivals_s(how).tolist())), 2) == lost_s
    assert caplog.text.count(said) == 1 if said else not caplog.text


@pytest.mark.parametrize("how", [how for how in ARRIVALS_S if how not in ("from a file", "by a slow crystal")])
@pytest.mark.parametrize("delay_s", [0, 2, 30])
def test_no_sample_of_a_remote_radio_passes_for_newer_than_it_is(how, delay_s):
    """Each was taken at its stream time, even where the lateness looks like a loss."""
    clock, piece = SampleClock("it", 1000.0, 100.0), Piece(np.zeros(20, np.complex64))
    errors_s = []
    for stream_s, arrival_s in zip(STREAM_S, arrivals_s(how) + delay_s, strict=True):
        clock.note(piece, arrival_s)
        errors_s.append(clock.settings_from_s - (100 + stream_s))
    assert -0.05 < min(errors_s) <= max(errors_s) < 0.005


@pytest.mark.parametrize("fault", [{"delay_s": 2}, {"stall_s": 4, "bytes_per_s": 5e6}, {"bytes_per_s": 3.3e6}])
def test_a_sweep_knows_the_frequency_of_samples_that_come_late(radio, fault):
    source, env = radio("rtl_tcp", CAPTURES / "lte_rtl.sigmf-meta", centre=464_300_000)
    with closing(Relay(source, **fault)) as relay:
        cells = run("rx", "scan", relay.source, "--band", 31, "--json", env=env, timeout=3 * PATIENCE_S).lines
    assert {cell["carrier_hz"] for cell in cells} == {464.3e6}


def test_a_queue_that_has_grown_long_is_left_behind_and_marked(radio, hiss, monkeypatch, caplog):
    monkeypatch.setattr("receiver.iq.radios.tuner._LONGEST_QUEUE_S", 3.0)
    with (
        closing(Relay(radio("rtl_tcp", hiss)[0], bytes_per_s=RATE_HZ)) as relay,
        closing(Radio(relay.source, SourceOptions(centre_hz=806e6, gain_db=30))) as source,
    ):
        before, after = next(pair for pair in pairwise(filter(None, source.blocks())) if pair[1].index_is_guess)
    assert after.index - before.end_index > 2.5 * RATE_HZ
    assert "of real time" in caplog.text
    assert "the link is too slow for its --rate; connecting again" in caplog.text


def test_the_stamps_of_soapyrtlsdr_make_no_gaps(radio, record, hiss):
    captures, samples, _ = record(*radio("soapy_rtlsdr", hiss), 0.5, "--gain", 30)
    assert (len(captures), len(samples)) == (1, pytest.approx(0.5 * RATE_HZ, abs=2))


@pytest.mark.parametrize(("kind", "like"), [("rtlsdr", ""), ("soapy", "pluto")])
def test_a_radio_that_silently_loses_samples_is_warned_of_and_keeps_utc(radio, record, hiss, kind, like):
    source, env = radio(kind, hiss, like=like, lose_every=196_608, lose=131_072)
    captures, samples, err = record(source, env, 6, "--gain", 30)
    assert "of real time" in err
    assert {capture["eotd:index_is_guess"] for capture in captures[1:]} == {True}
    assert 0.5 < len(samples) / (6 * RATE_HZ) < 0.8
    first_s, last_s = (parse_utc_ns(captures[at]["core:datetime"]) / 1e9 for at in (0, -1))
    assert last_s - first_s == pytest.approx(captures[-1]["core:sample_start"] / RATE_HZ / 0.6, abs=0.5)


def test_a_loss_before_a_pipe_becomes_a_gap(monkeypatch):
    monkeypatch.setattr("receiver.iq.streams.drain._QUEUE_S", 60.0)  # so that the reader skips nothing
    with radio_pipe(monkeypatch, 1e5, [*range(50), *range(100, 400)]) as (source, _):
        blocks = [block for block in filter(None, source.blocks()) if block.index_is_guess]
    assert (len(blocks), source.counters.gaps) == (1, 1)
    assert blocks[0].index == pytest.approx(blocks[0].samples[0].real, abs=1e4)


def test_a_loss_before_a_socket_without_stamps_becomes_a_gap():
    stamps, samples = ArrivalStamps("it", counters := StreamCounters()), np.zeros(2000, np.complex64)
    blocks = [
        stamps.stamp(IqBlock(samples, 2000 * at, StreamInfo(1e5)), arrival_s)
        for at, arrival_s in enumerate(arrivals_s("after a loss").tolist())
    ]
    assert (counters.gaps, sum(block.index_is_guess for block in blocks)) == (1, 1)
    assert blocks[-1].end_index / 1e5 == pytest.approx(STREAM_S[-1] + 0.7, abs=0.01)


@pytest.fixture(scope="module")
def lte():
    signal = Signal("lte", 1.3)
    signal.info = replace(signal.info, start_utc_ns=2 * 10**18)
    return signal


@pytest.mark.parametrize("cut_s", [0.2, 0.23, 0.29])
@pytest.mark.parametrize("guess_s", [None, 0.49, 0.52])
def test_a_loss_that_the_frame_number_shows_moves_all_later_times_once(lte, cut_s, guess_s):
    """Half a second is lost, which the wall clock may also find later."""
    cut, lost, seam = (round(time_s * lte.info.sample_rate_hz) for time_s in (cut_s, 0.5, 0.5))
    samples, shift = np.delete(lte.samples, slice(cut, cut + lost)), round((guess_s or 0) * lte.info.sample_rate_hz)
    blocks = [
        IqBlock(samples[:seam], 0, lte.info),
        IqBlock(samples[seam:], seam + shift, lte.info, index_is_guess=bool(shift)),
    ]
    reports = receive(blocks, 0.1)[0]
    times_s = [report.time_s for report in reports]
    assert times_s[:2] == pytest.approx([0.05, 0.15], abs=0.01)
    assert np.all(np.diff(times_s) > 0)
    assert times_s[3] == pytest.approx(0.85, abs=0.01)
    assert times_s[-1] == pytest.approx(1.27, abs=0.05)
    assert [report.unix_s - 2e9 for report in reports] == pytest.approx(times_s, abs=1e-5)
