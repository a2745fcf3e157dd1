"""GNSS logs of each kind, and gpsd."""

import json
import socket
import threading

import numpy as np
import pytest
from pynmeagps import GET, NMEAMessage

from receiver.errors import InputError
from receiver.network.gnss.files import parse_log
from receiver.network.gnss.gpsd import Gpsd
from receiver.network.gnss.path import GnssPath
from tests.helpers import wait_until

START_S = 1_735_775_998  # 2025-01-01T23:59:58Z
STAMPS = ["2025-01-01T23:59:58Z", "2025-01-01T23:59:59Z", "2025-01-02T00:00:00Z"]
PLACES = [(-33.9, 151.2), (-33.9001, 151.2001), (-33.9002, 151.2002)]
ROWS = list(zip(STAMPS, PLACES, strict=True))
POINTS = "".join(f'<trkpt lat="{lat}" lon="{lon}"><ele>3</ele><time>{at}</time></trkpt>' for at, (lat, lon) in ROWS)
GPX = f'<?xml version="1.0"?><gpx xmlns="http://www.topografix.com/GPX/1/1"><trk><trkseg>{POINTS}</trkseg></trk></gpx>'
TABLE = "utc,lat,lon\n" + "".join(f"{at},{lat},{lon}\n" for at, (lat, lon) in ROWS)


def rmc(stamp, lat, lon, status="A"):
    """Written by pynmeagps."""
    date, time = stamp[:10].replace("-", ""), stamp[11:19].replace(":", "")
    payload = [time, status, f"{int(-lat)}{-lat % 1 * 60:08.5f}", "S", f"{int(lon)}{lon % 1 * 60:08.5f}", "E", "0", "0"]
    return NMEAMessage("GN", "RMC", GET, payload=[*payload, date[6:] + date[4:6] + date[2:4], "", "", "A"]).serialize()


NMEA = b"".join(rmc(at, *place) for at, place in ROWS)


@pytest.mark.parametrize(
    "data",
    [
        GPX.encode(),
        GPX.encode("utf-16"),
        GPX.removesuffix("</trkseg></trk></gpx>").encode(),
        TABLE.encode(),
        TABLE.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-8-sig"),
        NMEA,
        b"\xb5\x62\x01\xff" + rmc("2025-01-01T23:59:50Z", -1.0, 1.0, "V") + NMEA + NMEA[:20],
    ],
)
def test_every_kind_of_log_gives_the_same_fixes(data):
    fixes = parse_log(data, "log")
    assert (fixes.times_s - START_S).tolist() == [0, 1, 2]
    assert np.diff(fixes.places_m(fixes.own_origin()), axis=0) == pytest.approx(
        np.tile([9.25, -11.09], (2, 1)), abs=0.05
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (GPX.replace("time>", "name>"), "a route, and not a log"),
        ('<!DOCTYPE gpx [<!ENTITY a "b">]><gpx/>', "entities"),
        ("utc,lat,lon\n25:00,1,2\n", "not a time"),
        ("utc,lat,lon\n2025-01-01T00:00:00Z,1,2\n", "at least two"),
    ],
)
def test_a_log_that_cannot_serve_says_why(text, words):
    with pytest.raises(InputError, match=words):
        parse_log(text.encode(), "log")


def test_the_path_drops_outliers_and_leaves_a_gap_open():
    times_s = np.delete(np.arange(100.0), slice(40, 60))
    places_m = np.outer(times_s, [8, 3]) + np.random.default_rng(1).normal(0, 2, (80, 2))
    places_m[[10, 11, 70]] += 200
    path = GnssPath(times_s, places_m)
    found_m, velocities_m_s = path.motion(np.array([10.5, 50, 90]))
    assert path.outliers == 3
    assert np.isnan(found_m[1]).all()
    assert found_m[[0, 2]] == pytest.approx(np.outer([10.5, 90], [8, 3]), abs=5)
    assert velocities_m_s[2] == pytest.approx([8, 3], abs=3)


def test_gpsd_gives_only_satellite_fixes_and_is_rejoined(caplog):
    def report(at, **more):
        fix = {"class": "TPV", "mode": 3, "time": STAMPS[at], "lat": PLACES[at][0], "lon": PLACES[at][1]}
        return json.dumps(fix | more).encode() + b"\n"

    def serve():
        for lines in (b"junk\n" + report(0) + report(1, status=5) + report(1, mode=1), report(2)):
            with server.accept()[0] as link:
                assert link.recv(100).startswith(b"?WATCH")
                link.sendall(lines)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        gpsd = Gpsd(f"gpsd://127.0.0.1:{server.getsockname()[1]}")
        wait_until(lambda: len(gpsd.fixes().times_s) == 2 and caplog.text.count("has gone") == 2)
        gpsd.close()
    assert (gpsd.fixes().times_s - START_S).tolist() == [0, 2]
