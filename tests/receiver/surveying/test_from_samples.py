"""A survey, and a GNSS outage, from the simulator's samples."""

import math
import socket

import numpy as np
import pytest
from pynmeagps import NMEAReader

import eotd
from receiver.support.children import free_endpoint
from tests.helpers import finish, read_rows, rx, tx

BURSTS = ("--burst", 0.005, "--format", "ci8", "--set", "radio.sample_rate_hz=5M")


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    """Its log is 4 s ahead, and stops at 80 s. There is no station list."""
    folder = tmp_path_factory.mktemp("drive")
    gnss = ("--gnss-to", folder / "a.nmea", "--set", "gnss.offset_s=4", "--set", "gnss.outages_s=[[80,200]]")
    assert tx("run", "drive", "--duration", 95, *BURSTS, "--to", folder / "a.sigmf-meta", *gnss).status == 0
    (folder / "a.stations.csv").unlink()
    return folder


def error_m(lat, lon, row):
    """The simulator's origin is at 48.8738, 2.295."""
    return math.dist(((lon - 2.295) * 73_360, (lat - 48.8738) * 111_210), (float(row["x_m"]), float(row["y_m"])))


def test_a_recording_is_surveyed_and_then_located(drive):
    result = rx("survey", drive / "a.sigmf-meta", "--gnss", drive / "a.nmea", "--out", drive / "survey", "--json")
    assert sorted(cell["name"] for site in result.lines for cell in site["cells"]) == list("123456")
    assert float(result.err.partition("time to be ")[2].split()[0]) == pytest.approx(4, abs=1)
    reports = eotd.locate(drive / "a.sigmf-meta", survey=drive / "survey", duration_s=10)
    truth = read_rows(drive / "a.truth.csv")
    assert np.median([error_m(r.fix.lat, r.fix.lon, row) for r, row in zip(reports, truth, strict=False)]) < 10


def test_nmea_keeps_its_position_through_an_outage(drive, start):
    port = int(free_endpoint().rpartition(":")[2])
    flags = ("--gnss", drive / "a.nmea", "--gnss-offset", 4, "--nmea", port, "--json", "--speed", 30)
    receiver = start("rx", "run", drive / "a.sigmf-meta", *flags, bufsize=0)
    receiver.stdout.readline()
    with socket.create_connection(("127.0.0.1", port), 60) as client, client.makefile("rb") as stream:
        lines = finish(receiver).lines
        last = [message for _, message in NMEAReader(stream) if message.msgID == "RMC"][-12:]
    assert [line["source"] for line in (lines[70], lines[-12], lines[-1])] == ["gnss", "cells", "cells"]
    for message, row in zip(last, read_rows(drive / "a.truth.csv")[-12:], strict=True):
        assert message.status == "A"
        assert error_m(message.lat, message.lon, row) < 50


def test_evaluate_scores_a_second_drive(tmp_path):
    words = ("drive", "--survey", "drive", "--method", "joint", "--runs", 1, "--duration", 40, "--jobs", 1)
    result = tx("evaluate", *words, "--burst", 0.005, "--set", "radio.sample_rate_hz=5M", "--out", tmp_path)
    assert "6 of 6 in their ellipses" in result.out
    assert len(read_rows(tmp_path / "frames.csv")) == 40
