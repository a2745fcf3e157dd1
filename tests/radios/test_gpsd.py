"""Which of a real gpsd's devices is believed."""

import json
import logging
import shutil
import socket
import threading
import time
from contextlib import ExitStack, closing, suppress

import pytest
from pynmeagps import GET, NMEAMessage

from receiver.network.gnss.files import parse_log
from receiver.network.gnss.gpsd import Gpsd
from receiver.output.nmea import NmeaServer
from receiver.support.children import free_endpoint
from tests.helpers import need_peer, wait_until
from tests.receiver.output.test_outputs import FIXED


class Receiver:
    """A GNSS receiver on a TCP port, at a whole degree north."""

    def __init__(self, lat):
        self._server, self._lat, self._link = socket.create_server(("127.0.0.1", 0)), lat, None
        self._server.setblocking(False)
        self.device, self._second = f"tcp://127.0.0.1:{self._server.getsockname()[1]}", 0

    def send(self):
        self._second += 1
        clock, place = time.strftime("%H%M%S", time.gmtime(self._second)), [f"{self._lat}00.0", "N", "01100.0", "E"]
        rmc = [clock, "A", *place, "0", "0", "010125", "", "", "A"]
        gga = [clock, *place, "1", "08", "1.0", "500", "M", "40", "M", "", ""]
        with suppress(BlockingIOError):
            self._link = self._link or self._server.accept()[0]
            for kind, payload in (("RMC", rmc), ("GGA", gga)):
                self._link.sendall(NMEAMessage("GP", kind, GET, payload=payload).serialize())

    def close(self):
        for item in filter(None, (self._link, self._server)):
            item.close()


@pytest.fixture
def gpsd_of(start, caplog):
    program = shutil.which("gpsd", path="/usr/sbin:/usr/local/sbin:/usr/bin")
    need_peer(program, "gpsd")
    caplog.set_level(logging.INFO, "eotd")

    def serve(*devices, named=""):
        port = int(free_endpoint().rpartition(":")[2])
        start(program, "-N", "-n", "-b", "-S", port, *devices)

        def listening():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        wait_until(listening)
        return stack.enter_context(closing(Gpsd(f"gpsd://127.0.0.1:{port}{named}")))

    with ExitStack() as stack:
        yield serve


def latitudes(gpsd):
    return [round(row[1]) for row in gpsd._rows]


def test_our_own_track_does_not_come_back_as_gnss(gpsd_of, caplog):
    feed = free_endpoint()
    with closing(NmeaServer(feed)) as own, closing(Receiver(48)) as sky:
        gpsd = gpsd_of(feed, sky.device)
        wait_until(lambda: own.send(FIXED, 0.0) or "own track" in caplog.text or latitudes(gpsd))
        assert latitudes(gpsd) == []
        wait_until(lambda: own.send(FIXED, 0.0) or sky.send() or len(latitudes(gpsd)) > 10)
    assert set(latitudes(gpsd)) == {48}


@pytest.mark.parametrize(("named", "lat"), [(False, 48), (True, 52)])
def test_two_receivers_are_not_merged(gpsd_of, caplog, named, lat):
    with closing(Receiver(48)) as first, closing(Receiver(52)) as second:
        gpsd = gpsd_of(first.device, second.device, named=f"/{second.device}" * named)
        wait_until(lambda: first.send() or latitudes(gpsd) or "ignoring" in caplog.text)
        wait_until(lambda: first.send() or second.send() or (len(latitudes(gpsd)) > 10 and "ignoring" in caplog.text))
    assert set(latitudes(gpsd)) == {lat}


def fix(device, lat):
    return {"class": "TPV", "device": device, "mode": 3, "time": f"2025-01-01T00:00:{lat}Z", "lat": lat, "lon": 11}


def test_the_devices_in_a_log_of_gpsds_are_not_merged(caplog):
    devices = ["tcp://127.0.0.1:10110", "/dev/ttyACM0", "/dev/ttyUSB0"] * 3
    log = "\n".join(json.dumps(fix(device, 10 + at)) for at, device in enumerate(devices))
    assert parse_log(log.encode(), "log").points[:, 0].tolist() == [11, 14, 17]
    assert "/dev/ttyUSB0, tcp://127.0.0.1:10110 are left out" in caplog.text


def test_each_session_in_a_log_of_gpsds_may_have_its_own_device():
    reports = [{"class": "VERSION"}, fix("/dev/ttyACM0", 10), {"class": "VERSION"}, fix("/dev/ttyACM1", 11)]
    assert parse_log("\n".join(map(json.dumps, reports)).encode(), "log").points[:, 0].tolist() == [10, 11]


def test_a_receiver_that_is_plugged_in_again_under_another_name_is_followed():
    gone = {"class": "DEVICE", "path": "/dev/ttyACM0", "activated": 0}
    reports = [fix("/dev/ttyACM0", 10), fix("/dev/ttyACM1", 11), gone, fix("/dev/ttyACM1", 12)]

    def serve():
        with server.accept()[0] as link:
            link.recv(100)
            link.sendall("".join(json.dumps(report) + "\n" for report in reports).encode())
            link.recv(100)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        with closing(Gpsd(f"gpsd://127.0.0.1:{server.getsockname()[1]}")) as gpsd:
            wait_until(lambda: 12 in latitudes(gpsd))
    assert latitudes(gpsd) == [10, 12]
