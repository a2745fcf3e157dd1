"""One rule chooses the signal and the station list."""

import os
import threading

import numpy as np
import pytest

import receiver
from receiver.iq.block import IqBlock, StreamCounters, StreamInfo
from receiver.jobs.choice import Choice
from receiver.network.station_list import ListOptions
from receiver.pipeline import Pipeline
from receiver.settings import Settings
from tests.helpers import CAPTURES, PAPER, read_rows, run, rx


def first_burst(name, count):
    return np.fromfile(CAPTURES / f"{name}.sigmf-data", np.int8, 2 * count).astype(np.float32).view(np.complex64) / 128


@pytest.mark.parametrize("stations", ["megafon5_low_codes.csv", "megafon5_four.csv"])
def test_a_real_recording_is_heard_with_no_signal_stated(shared, stations):
    (line,) = rx("run", shared / "umts/megafon5", "--stations", shared / "cases" / stations, "--json").lines
    known = {row["code"]: row for row in read_rows(shared / "umts/megafon5.cells.csv")}
    for station, row in zip(line["stations"], read_rows(shared / "cases" / stations), strict=True):
        assert station["toa_s"] * 7.68e6 == pytest.approx(float(known[row["code"]]["frame_start_samples"]), abs=3)


@pytest.mark.parametrize(("name", "signal", "count"), [("cheap_radio", "gold127", 50_000), ("umts", "umts", 300_000)])
def test_every_job_hears_the_same_signal(name, signal, count):
    samples, stations = first_burst(name, count), CAPTURES / f"{name}.stations.csv"
    assert {cell.signal for cell in receiver.scan(samples, sample_rate_hz=5e6)} == {signal}
    assert receiver.calibrate(samples, stations, at=(400, 400), sample_rate_hz=5e6).signal == signal
    heard = list(receiver.locate(samples, stations, sample_rate_hz=5e6))
    assert heard == list(receiver.locate(samples, stations, sample_rate_hz=5e6, signal=signal))
    assert heard[0].fix is not None


def test_the_flag_beats_the_list_which_beats_the_source(tmp_path):
    (tmp_path / "s.csv").write_text("id,x_m,y_m,code,signal\nA,0,0,1,umts\n")
    arguments = ["run", CAPTURES / "cheap_radio", "--stations", tmp_path / "s.csv", "--duration", 0.5, "--json"]
    assert "no listed umts pilot" in rx(*arguments).lines[0]["reason"]
    assert rx(*arguments, "--signal", "gold127").lines[0]["stations"][0]["toa_s"] is not None


def test_listening_goes_on_until_a_signal_comes():
    blocks = [IqBlock(np.zeros(50_000, np.complex64), 0, StreamInfo(5e6))]
    blocks.append(IqBlock(first_burst("umts", 300_000), 5_000_000, StreamInfo(5e6)))
    choice = Choice(None, [receiver.Station("A", 0, 0, code=21)], ListOptions(), Settings())
    first, second = (outcome.report for outcome in Pipeline(Settings(), StreamCounters()).run(choice.aim(blocks)))
    assert "any known signal" in first.reason
    assert second.stations[0].toa_s is not None


def test_the_list_is_read_once_so_it_may_be_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "list")
    threading.Thread(target=pipe.write_text, args=[(CAPTURES / "paper.stations.csv").read_text()], daemon=True).start()
    assert run("rx", "run", CAPTURES / "paper", "--stations", pipe, "--duration", 0.5, "--json").lines[0]["fix"]


def test_listening_times_every_cell_and_gives_no_fix():
    lines = rx("run", PAPER, "--listen", "--json").lines
    listed = rx("run", PAPER, "--json").lines
    assert {line["fix"] for line in lines} == {None}
    heard_s = {station["id"]: station["toa_s"] for station in lines[-1]["stations"]}
    assert heard_s == {s["id"][2:]: pytest.approx(s["toa_s"], abs=1e-8) for s in listed[-1]["stations"]}
    assert "takes no --stations" in rx("run", PAPER, "--listen", "--stations", "s.csv").err
    assert "goes with --listen" in rx("run", PAPER, "--deep").err
