"""Inputs that once went wrong: places, times and lists. Each has its right value here."""

import gzip
import math
import re

import numpy as np
import pytest

import eotd
from receiver.air import air_interface
from receiver.errors import InputError
from receiver.network.station_files import format_network, parse_network
from receiver.network.station_list import ListOptions, StationList
from receiver.support.text import Text
from tests.helpers import MASTS, C, error_m, rx, tx

HERE = (48.140597, 11.580375)


@pytest.fixture
def cases(shared):
    return shared / "cases"


def solved(folder, frames_s, masts=MASTS):
    (folder / "m.csv").write_text(
        "time_s,station,toa_s\n"
        + "".join(
            f"{at},{name},{toa_s:.15f}\n" for at, frame in enumerate(frames_s) for name, toa_s in enumerate(frame)
        )
    )
    return list(eotd.solve(folder / "m.csv", [eotd.Station(str(at), *mast) for at, mast in enumerate(masts)]))


FLIGHTS_S = np.array([math.dist(mast, (400, 400)) / C for mast in MASTS])


@pytest.mark.parametrize(
    ("scale", "unit"), [(1e3, "milliseconds"), (1e6, "microseconds"), (1e9, "nano"), (C, "metres")]
)
def test_times_in_another_unit_give_no_fix_and_name_it(tmp_path, scale, unit):
    reports = solved(tmp_path, [(FLIGHTS_S + 0.1 * at) * scale for at in range(4)])
    assert all(report.fix is None and report.track is None and unit in report.reason for report in reports)


@pytest.mark.parametrize("error_m", [1e4, 1e5, 1e8])
@pytest.mark.parametrize("count", [4, 6])
def test_clocks_far_out_give_no_fix(tmp_path, error_m, count):
    offsets_s = np.array([0.9, -1.0, 0.3, -0.4, 1.3, 0.0]) * error_m / C
    reports = solved(tmp_path, [(FLIGHTS_S + offsets_s)[:count]] * 5, MASTS[:count])
    assert all(report.fix is None and report.track is None and "contradict" in report.reason for report in reports)


def test_a_stamp_that_wraps_at_the_second(tmp_path):
    (report,) = solved(tmp_path, [(FLIGHTS_S + 1 - 6e-6) % 1])
    assert (report.fix.x_m, report.fix.y_m) == pytest.approx((400, 400), abs=0.01)


def test_the_shared_times(cases):
    masts = ("--stations", cases / "masts_m.csv", "--json")
    assert all("nanoseconds" in line["reason"] for line in rx("solve", cases / "toa_ns.csv", *masts).lines)
    assert error_m(rx("solve", cases / "toa_unix.csv", *masts).lines[0]["fix"], 400, 400) < 0.2


@pytest.mark.parametrize("name", ["xy_degrees", "xy_and_latlon", "utm_and_latlon", "one_at_zero"])
def test_places_in_any_columns(cases, tmp_path, name):
    result = rx(
        "solve",
        cases / "toa_globe.csv",
        "--stations",
        cases / f"masts_{name}.csv",
        "--json",
        "--track",
        tmp_path / "t.gpx",
    )
    assert (result.lines[0]["fix"]["lat"], result.lines[0]["fix"]["lon"]) == pytest.approx(HERE, abs=3e-6)
    assert ("BS4 is 5" in result.err) == (name == "one_at_zero")


def test_local_metres_beside_degrees_keep_their_axes_and_reach_the_globe():
    network = parse_network(Text("", "id,x_m,y_m,lat,lon\nA,100,0,48.1370000,11.575\nB,100,2000,48.1549867,11.575\n"))
    assert (network.stations[1].x_m, network.stations[1].y_m) == (100, 2000)
    assert (network.origin.lat, network.origin.lon) == pytest.approx((48.137, 11.575 - 100 / 74_430), abs=1e-6)


@pytest.mark.parametrize(
    "place",
    [
        "33\u00b054'36\"S;70\u00b030'18.0\"W",
        "S 33\u00b0 54.6\u2032;W 70\u00b0 30,3\u2032",
        "-33:54:36;-70 30 18",
        "33.91S;70.505\u00b0W",
        "33d54m36 S;70\u00ba30\u201918\u201d W",
    ],
)
def test_degrees_minutes_and_seconds(place):
    origin = parse_network(Text("", f"id;lat;lon\nA;{place}\n")).origin
    assert (origin.lat, origin.lon) == pytest.approx((-33.91, -70.505))


@pytest.mark.parametrize("lat", ["33 61 0 N", "33 10 0 E", "-33 10 0 S", "33.5 10", "91 0 0 N"])
def test_a_wrong_angle_is_refused(lat):
    with pytest.raises(InputError, match="line 2: lat"):
        parse_network(Text("", f"id,lat,lon\nA,{lat},5\n"))


def test_a_cell_without_a_place_is_heard_and_not_used(cases, shared, tmp_path):
    recording, listed = shared / "umts/megafon5.sigmf-meta", cases / "masts_one_without_place.csv"
    network = eotd.calibrate(recording, listed, at=(48.137, 11.575), duration_s=0.05, out=tmp_path / "c.csv")
    assert (
        format_network(parse_network(Text("", format_network(network)))).splitlines()[-1].startswith("unknown129,,,129")
    )
    (report,) = eotd.locate(recording, tmp_path / "c.csv", start_s=0.05)
    assert (report.stations[-1].note, report.stations[-1].toa_s is None) == ("no place", False)
    assert (report.fix.lat, report.fix.lon) == pytest.approx((48.137, 11.575), abs=1e-4)


def export_stations(path):
    return StationList(path, ListOptions(near="48.137,11.575")).network(air_interface("umts")).stations


@pytest.mark.parametrize("name", ["semicolon", "column_order", "pandas"])
def test_the_shared_exports(cases, name):
    assert export_stations(cases / f"opencellid_{name}.csv") == export_stations(cases / "opencellid.csv")


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace(",", "\t").encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: gzip.compress(b"Cells of Munich\n\n" + text.encode()),
        lambda text: re.sub(r"([^,\n]+)", r'"\1"', text).encode("utf-8-sig"),
        lambda text: re.sub(r",(\d+)(\d{3})(\d{3}),", r',"\1,\2,\3",', text).replace("17154", '"17,154"').encode(),
        lambda text: text.partition("\n")[2].encode(),
    ],
)
def test_an_export_however_it_was_saved(cases, tmp_path, save):
    (tmp_path / "e.csv").write_bytes(save((cases / "opencellid.csv").read_text()))
    stations = export_stations(tmp_path / "e.csv")
    assert len(stations) == 6
    assert stations == export_stations(cases / "opencellid.csv")


def test_rows_left_out_of_an_export_are_counted_and_no_codes_point_to_survey(cases, tmp_path, caplog):
    text = (cases / "opencellid.csv").read_text()
    (tmp_path / "e.csv").write_text(
        text.replace(",94,", ",,").replace("11.554845,48.150490", "0,0").replace("1234565", "x")
    )
    caplog.set_level("INFO", "eotd")
    assert len(export_stations(tmp_path / "e.csv")) == 3
    assert all(words in caplog.text for words in ("1 unreadable", "1 placeless", "1 with no code"))
    (tmp_path / "e.csv").write_text(re.sub(r"(123456\d),\d+,", r"\1,0,", text))
    with pytest.raises(InputError, match="eotd-rx survey"):
        export_stations(tmp_path / "e.csv")
    (tmp_path / "e.csv").write_text(text.replace("UMTS", "3G").replace("LTE", "4G"))
    with pytest.raises(InputError, match="radio column"):
        export_stations(tmp_path / "e.csv")


def test_a_calibration_gives_no_fix_on_a_later_unstamped_file(tmp_path):
    whole, raw = tmp_path / "a.sigmf-meta", ("--rate", "5M", "--signal", "umts")
    words = ("--duration", 11, "--set", "radio.sample_rate_hz=5M", "--burst", 0.05)
    assert tx("run", "umts_reference", *words, "--to", whole).status == 0
    bursts = np.fromfile(whole.with_suffix(".sigmf-data"), np.complex64).reshape(11, -1)
    first, later = tmp_path / "first.cf32", tmp_path / "later.cf32"
    bursts[0].tofile(first)
    bursts[10].tofile(later)
    masts = ("--stations", whole.with_name("a.stations.csv"))
    assert rx("calibrate", first, *raw, *masts, "--at", "400,400", "--out", tmp_path / "c.csv").status == 0
    (own,) = rx("run", first, *raw, "--stations", tmp_path / "c.csv", "--json").lines
    assert error_m(own["fix"], 400, 400) < 3
    (other,) = rx("run", later, *raw, "--stations", tmp_path / "c.csv", "--json").lines
    assert (other["fix"], other["track"]) == (None, None)
    assert "age is unknown" in other["reason"]
