import json
import resource
import shutil
import signal
import socket
import subprocess

import gpxpy
import numpy as np
import pymap3d
import pytest
import sigmf
from pynmeagps import NMEAReader

import receiver
from receiver.output.nmea import sentences
from receiver.report import Report, StationReport, TrackReport
from receiver.support.children import free_endpoint
from tests.helpers import CAPTURES, MASTS, PAPER, C, finish, need_peer, read_rows, run, rx, wait_until

ORIGIN = ["--origin", "-33.9,-70.6"]
TRACK = TrackReport(1, 0, 0, "stable", 3.0, -4.0, [[400.0, 0], [0, 100.0]], 0, -33.9, 151.25)
FIXED = Report(1.0, None, None, TRACK, [StationReport(str(number), used=True) for number in range(5)])
LOST = Report(2.0, None, "noise", None, [])


def lat_lon(x_m, y_m):
    return pymap3d.enu2geodetic(x_m, y_m, 0, -33.9, -70.6, 0)[:2]


def track_points(path):
    if path.suffix == ".gpx":
        return [(point.latitude, point.longitude) for point, *_ in gpxpy.parse(path.read_text()).walk()]
    if path.suffix == ".geojson":
        return [pair[::-1] for pair in json.loads(path.read_text())["features"][0]["geometry"]["coordinates"]]
    return [(float(row["lat"]), float(row["lon"])) for row in read_rows(path)]


@pytest.fixture
def measurements(tmp_path):
    """300 exact frames of the paper's mobile, at 10 a second."""
    rows = [
        f"{step / 10},BS{at + 1},{float(np.hypot(400 + step / 2 - x_m, 400 + step / 2 - y_m)) / C + step * 1e-3!r}"
        for step in range(300)
        for at, (x_m, y_m) in enumerate(MASTS)
    ]
    (tmp_path / "m.csv").write_text("\n".join(["time_s,station,toa_s", *rows]))
    shutil.copy(CAPTURES / "paper.stations.csv", tmp_path / "m.stations.csv")
    return tmp_path / "m.csv"


@pytest.mark.parametrize("suffix", [".csv", ".geojson", ".gpx"])
def test_track_files(tmp_path, measurements, suffix):
    path = tmp_path / f"track{suffix}"
    assert rx("solve", measurements, "--track", path, *ORIGIN).status == 0
    assert np.array(track_points(path)) == pytest.approx(
        np.array([lat_lon(*[400 + step / 2] * 2) for step in range(300)]), abs=1e-6
    )
    before = path.read_bytes()
    assert "--force" in rx("run", PAPER, "--track", path, *ORIGIN).err
    assert path.read_bytes() == before
    assert rx("run", PAPER, "--track", path, "--force", *ORIGIN).status == 0
    assert len(track_points(path)) == 8
    if suffix == ".gpx":
        assert (
            gpxpy.parse(path.read_text()).get_time_bounds().start_time.isoformat() == "2025-01-01T00:00:00.005000+00:00"
        )


def test_geographic_stations_give_latitude_and_longitude(tmp_path):
    rows = [f"BS{at + 1},{','.join(map(str, lat_lon(*mast)))},{at + 1}\n" for at, mast in enumerate(MASTS)]
    (tmp_path / "s.csv").write_text("id,lat,lon,code\n" + "".join(rows))
    line = rx("run", PAPER, "--stations", tmp_path / "s.csv", "--json").lines[-1]
    for place in (line["fix"], line["track"]):
        assert (place["lat"], place["lon"]) == pytest.approx(lat_lon(435, 435), abs=1.5e-5)


def limit_file_size(size_bytes):
    """As a full disk does, this lets a write through in part and then fails."""
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, size_bytes))


@pytest.mark.parametrize("suffix", [".csv", ".geojson", ".gpx"])
def test_a_track_survives_a_full_disk(tmp_path, measurements, suffix):
    path = tmp_path / f"track{suffix}"
    result = run("rx", "solve", measurements, "--track", path, *ORIGIN, preexec_fn=limit_file_size(5000))
    assert (result.status, str(path) in result.err, "Traceback" in result.err) == (1, True, False)
    assert len(track_points(path)) == len(result.out.splitlines()) > 60


def test_a_recording_survives_a_full_disk(tmp_path):
    path = tmp_path / "a.sigmf-meta"
    result = run("tx", "run", "--to", path, "--duration", 9, "--burst", 0.01, preexec_fn=limit_file_size(3_500_003))
    assert (result.status, "Traceback" in result.err) == (1, False)
    sigmf.fromfile(str(path)).validate()
    assert [bool(line["fix"]) for line in rx("run", path, "--json").lines] == [True] * 3


@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGKILL])
def test_a_recording_and_a_track_survive_being_cut_short(tmp_path, start, blow):
    endpoint, recording, track = free_endpoint(), tmp_path / "a.sigmf-meta", tmp_path / "t.gpx"
    start("tx", "run", "--to", endpoint, "--burst", 0.01, "--speed", 10, "--wait", "--truth", free_endpoint())
    recorder = start("rx", "record", endpoint, "--to", recording)
    tracker = start("rx", "run", endpoint, "--track", track, *ORIGIN, "--reports", free_endpoint())
    wait_until(lambda: recording.exists() and recording.read_text().count("global_index") > 5)
    seen = [tracker.stdout.readline() for _ in range(5)]
    for process in (recorder, tracker):
        process.send_signal(blow)
        assert finish(process).status == (0 if blow == signal.SIGINT else -9)
    assert len(track_points(track)) >= len(seen)
    assert sum(bool(line["fix"]) for line in rx("run", recording, "--duration", 20, "--json").lines) >= 5


def test_a_closed_pipe_ends_the_program_quietly(start, measurements):
    process = start("rx", "solve", measurements, "--json")
    process.stdout.readline()
    process.stdout.close()
    assert (process.wait(60), process.stderr.read()) == (0, b"")


def test_names_cannot_steer_a_terminal(tmp_path):
    name = "[red]\x1b[2J\x9b\u202e基站"
    (tmp_path / "s.csv").write_text(f"id,x,y,code\n{name},0,0,1\nb,2000,0,2\n", encoding="utf-8")
    text, data = (
        rx("run", PAPER, "--stations", tmp_path / "s.csv", "--duration", 1, *flag) for flag in ([], ["--json"])
    )
    assert "[red]?[2J??基站" in text.out
    assert data.out.strip().isprintable()
    assert data.lines[0]["stations"][0]["id"] == name


def test_nmea_parses():
    lines = sentences(FIXED, 1_750_000_000.25, 545.4).splitlines(keepends=True)
    rmc, gga, gst = map(NMEAReader.parse, lines)
    assert max(map(len, lines)) <= 82
    assert (rmc.lat, rmc.lon, rmc.spd, rmc.cog, str(rmc.time)) == (-33.9, 151.25, 9.72, 143.1, "15:06:40.250000")
    assert (gga.numSV, gga.alt, gst.stdLat, gst.stdLong, gst.orient) == (5, 545.4, 10, 20, 90)


def test_gpsdecode_understands_fixes_and_their_absence():
    need_peer(shutil.which("gpsdecode"), "gpsd-clients")
    data = b"".join(sentences(report, 1_750_000_000 + step, 0) for step, report in enumerate([FIXED] * 3 + [LOST] * 3))
    output = subprocess.run(["gpsdecode"], input=data, capture_output=True, check=True).stdout
    positions = [item for item in map(json.loads, output.splitlines()) if item["class"] == "TPV"]
    assert any(item["mode"] == 3 and (item["lat"], item["lon"]) == (-33.9, 151.25) for item in positions)
    assert positions[-1]["mode"] == 1


def test_no_height_is_a_two_dimensional_fix():
    need_peer(shutil.which("gpsdecode"), "gpsd-clients")
    data = b"".join(sentences(FIXED, 1_750_000_000 + step, None) for step in range(4))
    output = subprocess.run(["gpsdecode"], input=data, capture_output=True, check=True).stdout
    assert {item["mode"] for item in map(json.loads, output.splitlines()) if "lat" in item and "mode" in item} == {2}


def test_gpsd_reads_the_live_track(start):
    gpsd = shutil.which("gpsd", path="/usr/sbin:/usr/local/sbin:/usr/bin")
    need_peer(gpsd, "gpsd")
    samples, feed, port = free_endpoint(), free_endpoint(), int(free_endpoint().rpartition(":")[2])
    start("tx", "run", "stationary", "--to", samples, "--burst", 0.01, "--speed", 5, "--truth", free_endpoint())
    start(
        "rx", "run", samples, "--nmea", feed.rpartition(":")[2], *ORIGIN, "--reports", free_endpoint()
    ).stdout.readline()
    start(gpsd, "-N", "-n", "-b", "-S", port, feed)

    def connected():
        client = socket.socket()
        return client if client.connect_ex(("127.0.0.1", port)) == 0 else client.close()

    with wait_until(connected) as client:
        client.settimeout(60)
        client.sendall(b'?WATCH={"enable":true,"json":true}\n')
        position = next(item for item in map(json.loads, client.makefile()) if "lat" in item and item["class"] == "TPV")
    assert (position["lat"], position["lon"]) == pytest.approx(lat_lon(400, 400), abs=2e-5)


def test_the_api_solves_and_refuses(measurements):
    first = next(receiver.solve(measurements, CAPTURES / "paper.stations.csv"))
    assert isinstance(first, receiver.Report)
    assert (first.fix.x_m, first.fix.y_m) == pytest.approx((400, 400), abs=0.01)
    with pytest.raises(receiver.InputError, match="needs sample_rate_hz"):
        next(receiver.locate(np.zeros(10, complex)))
