"""Real processes over real sockets."""

import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import zmq

from receiver.iq.streams.publisher import Publisher
from receiver.support import sockets
from receiver.support.children import free_endpoint, package_path
from tests.helpers import CAPTURES, PAPER, ROOT, finish, need_peer, paper_errors_m, rx, tx, wait_until
from transmitter_sim.scenario_files import load_scenario
from transmitter_sim.simulation import Simulation

SYSTEM_PYTHON = "/usr/bin/python3"
PEER = ROOT / "tests/receiver/cli/gnuradio_peer.py"


def listen(start, endpoint, *arguments):
    return start("rx", "run", endpoint, "--json", "--reports", free_endpoint(), *arguments)


def send(start, endpoint, *arguments):
    return start("tx", *arguments, "--to", endpoint, "--truth", free_endpoint())


def next_lines(process, count):
    return [json.loads(process.stdout.readline()) for _ in range(count)]


@pytest.mark.parametrize(("name", "frames"), [("paper", 8), ("umts", 3)])
def test_a_replay_gives_the_same_reports_as_the_file(start, name, frames):
    endpoint = free_endpoint()
    transmitter = send(start, endpoint, "replay", CAPTURES / name, "--speed", 0)
    assert b"waiting for a reader" in transmitter.stderr.readline()
    assert next_lines(listen(start, endpoint), frames) == rx("run", CAPTURES / name, "--json").lines
    assert finish(transmitter).status == 0


def test_the_socket_carries_the_same_samples_as_the_file(start, tmp_path):
    endpoint, scenario = free_endpoint(), ["run", "cheap_radio", "--duration", 3, "--burst", 0.025, "--seed", 5]
    recorder = start("rx", "record", endpoint, "--to", tmp_path / "live.sigmf-meta", "--duration", 3)
    send(start, endpoint, *scenario, "--speed", 0)
    assert finish(recorder).status == tx(*scenario, "--to", tmp_path / "file.sigmf-meta").status == 0
    for suffix in ("sigmf-data", "stations.csv"):
        assert (tmp_path / f"live.{suffix}").read_bytes() == (tmp_path / f"file.{suffix}").read_bytes()


def test_the_commands_find_each_other_with_no_flags_and_stop_on_ctrl_c(start):
    window, receiver, transmitter = start("gui"), start("rx", "run"), start("tx", "run")
    assert any(b"6/6 stations" in receiver.stdout.readline() for _ in range(3))
    for process in (window, receiver, transmitter):
        process.send_signal(signal.SIGINT)
        result = finish(process)
        assert (result.status, "Traceback" in result.err) == (0, False), result.err


def test_a_child_keeps_the_users_own_packages_before_installed_ones(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", "mine")
    assert package_path(tmp_path / "site-packages") == "mine"
    assert package_path(tmp_path).split(os.pathsep) == [str(tmp_path), "mine"]


CUT_SHORT = """
import signal, sys
from receiver.support.program import run_program

class HalfMade:
    def __del__(self):
        self.missing

def work():
    half_made = HalfMade()
    try:
        if sys.argv[1] == "stopped":
            signal.raise_signal(signal.SIGINT)
    finally:
        del half_made
        raise ImportError

run_program("test", lambda: work)
"""


@pytest.mark.parametrize(("how", "status", "tracebacks"), [("stopped", 0, 0), ("broken", 1, 2)])
def test_what_ctrl_c_cuts_short_shows_no_traceback(start, how, status, tracebacks):
    result = finish(start(sys.executable, "-c", CUT_SHORT, how))
    assert (result.status, result.err.count("Traceback")) == (status, tracebacks)


SWALLOWED = """
import signal, sys, time
from receiver.support.program import Stop, carry_on, run_program

class Swallower:
    def __del__(self):
        try:
            signal.raise_signal(signal.SIGINT)
        except Stop:
            sys.excepthook(*sys.exc_info())  # as Cython does
            raise

def work():
    try:
        Swallower()
        while True:
            time.sleep(0.001)
    except Stop:
        carry_on()
        print("saved", flush=True)

run_program("test", lambda: work)
"""


def test_a_swallowed_ctrl_c_comes_again_so_that_what_was_gathered_is_saved(start):
    result = finish(start(sys.executable, "-c", SWALLOWED))
    assert (result.status, result.out, result.err) == (0, "saved\n", "")


def test_a_restart_with_another_scenario_and_rate(start):
    endpoint = free_endpoint()
    receiver = listen(start, endpoint)
    for scenario, frames in (("paper", 3), ("umts", 2)):
        assert (
            finish(send(start, endpoint, "run", scenario, "--duration", frames, "--burst", 0.06, "--speed", 0)).status
            == 0
        )
        lines = next_lines(receiver, frames)
        assert lines[0]["track"]["state"] == "start"
        assert max(paper_errors_m(lines)) < 15
    receiver.terminate()
    assert "1 restart(s)" in finish(receiver).err


def test_lost_and_malformed_messages_are_counted_and_do_no_harm(start):
    publisher = Publisher("tcp://127.0.0.1:*", lossless=True)
    receiver = listen(start, publisher.endpoint, "--duration", 3)
    assert publisher.wait_for_reader(60)
    for number, block in enumerate(Simulation(load_scenario("paper", ["burst_s=0.04"])).blocks(3, 50_000)):
        if number in (2, 17, 18):
            publisher._socket.send(b"not a message")
        else:
            publisher.send(block)
    publisher.drain(60)
    result = finish(receiver)
    assert max(paper_errors_m(result.lines)) < 1
    assert "2 gap(s), 150000 samples missing, 3 malformed message(s) dropped" in result.err


def test_a_stopped_receiver_drops_a_backlog_rather_than_hoarding_it(start):
    publisher = Publisher("tcp://127.0.0.1:*", lossless=False)
    recorder = start("rx", "run", publisher.endpoint, "--reports", free_endpoint(), "--frame", 0.1)
    assert publisher.wait_for_reader(60)
    blocks = Simulation(load_scenario("paper")).blocks()
    recorder.send_signal(signal.SIGSTOP)
    for _ in range(100):
        publisher.send(next(blocks))
    recorder.send_signal(signal.SIGCONT)
    recorder.stdout.readline()
    for _ in range(100):
        publisher.send(next(blocks))
    publisher.drain(60)
    lines = iter(recorder.stderr.readline, b"")  # on a slow machine it also says that it waits, or is behind
    assert b"gap(s)" in next(line for line in lines if b"behind" not in line and b"waiting for" not in line)


def test_two_live_streams(start):
    mobile, second = free_endpoint(), free_endpoint()
    receiver = listen(start, mobile, "--reference", second, "--reference-at", "-300,200")
    scenario = ("umts_reference", "--set", "reference.stamp_error_s=0")
    send(start, mobile, "run", *scenario, "--reference-to", second, "--wait")  # or load would choose the frames
    fixed = (line for line in map(json.loads, receiver.stdout) if line["fix"] or line["time_s"] > 30)
    assert min(paper_errors_m([next(fixed) for _ in range(4)])) < 25


def test_the_control_socket_takes_only_fixed_commands(start):
    endpoint = free_endpoint()
    receiver = start("rx", "run", PAPER, "--reports", endpoint, "--hold", "--speed", 0.01)
    with sockets.subscribe(endpoint, 100) as updates:
        updates.rcvtimeo = 60_000
        control = updates.recv_json()["status"]["control"]
        assert control.startswith("tcp://127.0.0.1:")
        with sockets.connect(sockets.new_socket(zmq.PUSH, 10), control) as commands:
            for text in (b'{"command":"record","on":true,"path":"x"}', b"\xff", b'{"command":"method","name":"paper"}'):
                commands.send(text)
            wait_until(lambda: updates.recv_json()["status"]["method"] == "paper")
    receiver.terminate()
    assert finish(receiver).err.count("ignored a command") == 2


@pytest.fixture(scope="module")
def gnuradio():
    try:
        found = subprocess.run([SYSTEM_PYTHON, "-c", "import gnuradio.zeromq"], capture_output=True).returncode == 0
    except OSError:
        found = False
    need_peer(found, "GNU Radio")


@pytest.mark.parametrize("key", ["", "iq"])
@pytest.mark.parametrize("tags", ["tags", "plain"])
def test_gnu_radio_feeds_the_receiver(gnuradio, start, tmp_path, tags, key):
    endpoint = free_endpoint()
    Simulation(load_scenario("stationary")).samples(0, 307_200).tofile(tmp_path / "loop.cf32")
    start(SYSTEM_PYTHON, PEER, "send", endpoint, tmp_path / "loop.cf32", tags, key)
    rate = ["--rate", "15.36M"] if tags == "plain" else []
    receiver = listen(start, endpoint, "--stations", CAPTURES / "paper.stations.csv", "--frame", 0.02, *rate)
    fix = next_lines(receiver, 3)[-1]["fix"]
    assert (fix["x_m"], fix["y_m"]) == pytest.approx((400, 400), abs=1)


def test_a_stream_with_no_rate_is_refused(gnuradio, start, tmp_path):
    endpoint = free_endpoint()
    np.ones(10_000, np.complex64).tofile(tmp_path / "loop.cf32")
    start(SYSTEM_PYTHON, PEER, "send", endpoint, tmp_path / "loop.cf32", "plain", "")
    result = finish(listen(start, endpoint))
    assert (result.status, "give --rate" in result.err) == (2, True)


def test_gnu_radio_reads_the_transmitter(gnuradio, start, tmp_path):
    endpoint = free_endpoint()
    send(start, endpoint, "run", "--duration", 3, "--burst", 0.02, "--speed", 0)
    (tags,) = finish(start(SYSTEM_PYTHON, PEER, "receive", endpoint, tmp_path / "got.cf32", 614_400)).lines
    expected = np.concatenate(
        [block.samples for block in Simulation(load_scenario("paper", ["burst_s=0.02"])).blocks(2)]
    )
    assert np.fromfile(tmp_path / "got.cf32", np.complex64) == pytest.approx(expected, abs=1e-6)
    assert (tags["rx_rate"], tags["rx_freq"], tags["rx_time"], tags["eotd_signal"]) == (
        15.36e6,
        2e9,
        [1_735_689_600, 0],
        "gold127",
    )


def test_the_example_flowgraph_compiles(gnuradio, tmp_path):
    flowgraph = ROOT / "examples/radio_to_eotd.grc"
    subprocess.run([SYSTEM_PYTHON, "/usr/bin/grcc", "-o", tmp_path, flowgraph], check=True, capture_output=True)
    assert (
        "zeromq.pub_sink(gr.sizeof_gr_complex, 1, 'tcp://127.0.0.1:5555', 100, True"
        in (tmp_path / "radio_to_eotd.py").read_text()
    )
