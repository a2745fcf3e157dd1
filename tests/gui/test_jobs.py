"""From a recording or a radio to a place, by clicks and keys alone."""

import math
import os
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

import gpxpy
import numpy as np
import psutil
import pytest

import eotd
from gui.model import Column
from tests.gui.driving import play_to_the_end, state
from tests.helpers import CAPTURES, MASTS, ROOT, need_peer, read_rows, tx
from tests.radios import stand_ins

NORTH_M, EAST_M = 111_210, 73_360  # in a degree, at the simulator's origin
LAT, LON = 48.8738, 2.295


def degrees(x_m, y_m):
    return f"{LAT + y_m / NORTH_M:.7f}, {LON + x_m / EAST_M:.7f}"


def metres(lat, lon):
    return (lon - LON) * EAST_M, (lat - LAT) * NORTH_M


def copied(recording, folder):
    for suffix in (".sigmf-meta", ".sigmf-data"):
        shutil.copy(recording.with_suffix(suffix), folder)
    return folder / recording.with_suffix(".sigmf-meta").name


def codes_shown(window):
    table = window.docks.cells
    return [int(table.item(row, 0).text()) for row in range(table.rowCount())] if table.isVisible() else []


def fix_m(user):
    user.until(lambda: user.window.model.report and user.window.model.report.fix)
    fix = user.window.model.report.fix
    return (fix.x_m, fix.y_m) if fix.lat is None else metres(fix.lat, fix.lon)


@pytest.mark.parametrize(
    ("name", "codes", "identity"),
    [
        ("umts/megafon5", [30, 225, 463, 212, 338], ""),
        ("lte/fdd1867_wide", [54, 48, 203, 248, 283], "460-11-6354-26814001"),
    ],
    ids=["megafon5", "lte"],
)
def test_real_from_no_list_to_a_fix(user, shared, tmp_path, name, codes, identity):
    window = user.window
    user.keys("Ctrl+O", copied(shared / name, tmp_path))
    user.until(lambda: codes_shown(window))
    assert len(window.docks.spectrum.curve.points) and not window.docks.map.isVisible()
    user.look("found")
    user.until(lambda: "Hearing" in user.headline)
    assert codes_shown(window)[0] == codes[0] and set(codes) <= set(codes_shown(window))
    assert window.docks.cells.item(0, 1).text().startswith(identity)
    user.look("cells")
    user.tool("Calibrate")
    user.until(lambda: "Place the masts first" in user.headline)
    user.tool("Masts")
    assert user.submit() == "No mast has a place yet."
    user.tick("Place a site's cells together")
    for code, place_m in zip(codes[:-1], MASTS, strict=False):
        user.type_place(code, degrees(*place_m))
    user.select_code(codes[-1])
    user.click_map(1500, 1500)
    user.look("masts")
    assert user.submit() is None
    rows = {int(row["code"]): row for row in read_rows(next(tmp_path.glob("*.stations.csv"))) if row["lat"]}
    assert rows.keys() == set(codes)
    assert metres(float(rows[codes[-1]]["lat"]), float(rows[codes[-1]]["lon"])) == pytest.approx((1500, 1500), abs=20)
    user.until(lambda: "Network \u25b8 Calibrate" in user.headline)
    user.look("no-rtds")
    user.tool("Calibrate")
    user.click_map(400, 400)
    clicked_m = metres(*map(float, user.dialog.text("Receiver's place").split(",")))
    assert clicked_m == pytest.approx((400, 400), abs=40)
    user.type("Duration", 0.04)
    user.look("calibrate")
    assert user.submit() is None
    assert math.dist(fix_m(user), clicked_m) < 10
    user.look("fix")


@pytest.fixture
def listening(user, tmp_path):
    """To the LTE capture, without its list."""
    user.keys("Ctrl+O", copied(CAPTURES / "lte_rtl", tmp_path))
    user.until(lambda: len(codes_shown(user.window)) >= 5)
    return user


def test_masts_from_an_export_and_nothing_replaced_unasked(listening, tmp_path):
    user, codes = listening, codes_shown(listening.window)[:4]
    listed = [row for row in read_rows(CAPTURES / "lte_rtl.stations.csv") if int(row["code"]) in codes]
    lines = [
        f"LTE,208,1,7,{256 * at},{row['code']},{LON + float(row['x_m']) / EAST_M},{LAT + float(row['y_m']) / NORTH_M},1"
        for at, row in enumerate(listed)
    ]
    (tmp_path / "export.csv").write_text("\n".join(["radio,mcc,net,area,cell,unit,lon,lat,changeable", *lines]))
    (tmp_path / "mine.csv").write_text("precious")
    user.tool("Masts")
    user.click_map(0, 0)
    assert "\u201cNear\u201d" in user.dialog.message.text()
    user.type("Near", degrees(0, 0))
    user.will_choose(tmp_path / "export.csv")
    user.press(user.dialog.look_up)
    user.until(lambda: "Placed 4 of" in user.dialog.message.text())
    user.type("Save as", "mine.csv")
    assert "exists" in user.submit() and (tmp_path / "mine.csv").read_text() == "precious"
    assert user.submit() is None
    saved = {row["code"]: row for row in read_rows(tmp_path / "mine.csv")}
    for row in listed:
        own = saved[row["code"]]
        assert metres(float(own["lat"]), float(own["lon"])) == pytest.approx(
            (float(row["x_m"]), float(row["y_m"])), abs=1
        )
        assert (own["position_sigma_m"], own["signal"]) == ("200", "lte")


def test_a_cancelled_calibration_writes_nothing_and_leaves_no_process(user, tmp_path):
    for path in CAPTURES.glob("lte_rtl.*"):  # with far more samples, or it might be done before it is cancelled
        (tmp_path / path.name).write_bytes(path.read_bytes() * (50 if path.suffix == ".sigmf-data" else 1))
    user.keys("Ctrl+O", tmp_path / "lte_rtl.sigmf-meta")
    user.tool("Calibrate")
    user.type("Receiver's place", "north")
    assert "is not a place" in user.submit()
    user.type("Receiver's place", "400, 400")
    user.type("Save as", "out.csv")
    user.press(user.dialog.go)
    user.until(lambda: user.dialog.bar.value() > 0)
    user.press(user.dialog.cancel)
    assert user.dialog.message.text() == "Cancelled."
    assert not [child for child in psutil.Process().children() if "calibrate" in child.cmdline()]
    assert not list(tmp_path.glob("*out.csv*"))


def test_a_reference_receiver_gives_the_clocks(user, tmp_path):
    flags = ("--duration", 2, "--format", "ci8", "--set", "radio.sample_rate_hz=5M")
    assert tx("run", "umts_reference", *flags, "--to", "a.sigmf-meta", "--reference-to", "b.sigmf-meta").status == 0
    user.keys("Ctrl+O", tmp_path / "a.sigmf-meta")
    user.until(lambda: "Network \u25b8 Reference receiver" in user.headline)
    user.window.menus.actions["Reference receiver"].trigger()
    user.type("Second source", "b.sigmf-meta")
    user.type("Its place", "-300, 200")
    user.look("reference")
    assert user.submit() is None
    user.until(lambda: user.window.waiting.cancel.isVisible())
    user.look("starting")
    assert fix_m(user) == pytest.approx((400, 400), abs=25)


def test_a_city_drive_from_a_survey_to_a_gpx(user, tmp_path):
    window, flags = (
        user.window,
        ("--duration", 60, "--burst", 0.04, "--format", "ci8", "--set", "radio.sample_rate_hz=5M"),
    )
    assert tx("run", "city", *flags, "--to", "drive.sigmf-meta", "--gnss-to", "log.gpx").status == 0
    (tmp_path / "drive.stations.csv").unlink()
    truth = read_rows(tmp_path / "drive.truth.csv")
    (tmp_path / "drive.truth.csv").unlink()
    user.keys("Ctrl+O", tmp_path / "drive.sigmf-meta")
    user.until(lambda: "Hearing" in user.headline)
    user.tool("Survey")
    user.type("GNSS log", "absent.gpx")
    assert "absent.gpx" in user.submit()
    user.type("GNSS log", "log.gpx")
    user.press(user.dialog.go)
    user.until(lambda: user.dialog.bar.value() > 0)
    user.look("surveying")
    user.until(lambda: not user.dialog.isVisible())
    play_to_the_end(window, user.until)
    user.look("followed")
    chart, shown = window.docks.map.overview, window.model.view
    assert len(chart.surveyed.points) > 40 and len(chart.site_ellipses.points) == 50 * len(shown.surveyed.sites) - 1
    assert window.model.report.source == "cells"
    assert 0 < np.nanmedian(np.linalg.norm(chart.gnss.points - window.model.points(Column.TRACK_X), axis=1)) < 20
    user.keys("Ctrl+E", tmp_path / "track.gpx")
    tracks = gpxpy.parse((tmp_path / "track.gpx").read_text()).tracks
    points = [point for track in tracks for segment in track.segments for point in segment.points]
    route_m = np.array([(float(row["x_m"]), float(row["y_m"])) for row in truth])
    errors_m = np.linalg.norm([metres(p.latitude, p.longitude) for p in points] - route_m[-len(points) :], axis=1)
    assert len(points) > 50 and np.percentile(errors_m, 67) < 20
    user.keys("Ctrl+G")
    user.tick("Take the position from GNSS while it lasts")
    user.look("gnss")
    assert user.submit() is None
    user.until(lambda: "by GNSS" in user.headline)
    user.keys("Ctrl+Shift+U", tmp_path / "log.gpx")
    user.until(lambda: "not a survey file; Network \u25b8 Survey makes one" in user.headline)


@pytest.fixture
def on_the_air(tmp_path, monkeypatch):
    need_peer(stand_ins.CAN_BUILD, stand_ins.NEEDS)

    def play(recording, **settings):
        for name, value in (stand_ins.build(tmp_path) | stand_ins.playing(recording, tmp_path, **settings)).items():
            monkeypatch.setenv(name, value)

    return play


def test_a_radio_is_found_swept_and_tuned(user, on_the_air):
    on_the_air(CAPTURES / "lte_rtl.sigmf-meta", centre=464_300_000)
    user.press(user.window.waiting.buttons["Open a radio\u2026"])
    dialog = user.dialog
    assert user.submit() == "a radio needs \u201cFrequency\u201d"
    user.press(dialog.search)
    user.until(lambda: dialog.device.count() == 3)
    user.type("Band", 31)
    user.type("Antenna port", "RX2")
    user.press(dialog.sweep)
    user.until(lambda: not dialog.busy)
    assert dialog.message.text() == "\u201cAntenna port\u201d RX2: rtlsdr:0 has no choice of port"
    user.type("Antenna port", "")
    user.tick("Bias tee")
    user.press(dialog.sweep)
    user.until(lambda: dialog.carriers.count())
    assert stand_ins.told(os.environ, "bias") == [1, 0]
    user.click_item(dialog.carriers, dialog.carriers.item(0))
    assert (dialog.device.currentText(), dialog.text("Frequency")) == ("rtlsdr:0", "464.3M")
    user.type("Gain", 30)
    user.look("radio")
    assert user.submit() is None
    user.until(lambda: codes_shown(user.window))
    assert str(codes_shown(user.window)[0]) in {row["code"] for row in read_rows(CAPTURES / "lte_rtl.stations.csv")}
    assert "--gain=30.0" in user.window.processes.children["receiver"].process.args
    assert stand_ins.told(os.environ, "bias") == [1, 0, 1]
    user.window.release_radio()
    assert stand_ins.told(os.environ, "bias") == [1, 0, 1, 0]


def test_a_radio_is_lent_to_a_calibration_and_taken_back(user, on_the_air, tmp_path):
    assert (
        tx("run", "stationary", "--duration", 1, "--set", "radio.sample_rate_hz=5M", "--to", "a.sigmf-meta").status == 0
    )
    on_the_air(tmp_path / "a.sigmf-meta")
    user.keys("Ctrl+R")
    user.type(user.dialog.device.lineEdit(), "soapy:driver=standin")
    user.type("Frequency", "2G")
    user.type("Station list", "a.stations.csv")
    assert user.submit() is None
    assert fix_m(user) == pytest.approx((400, 400), abs=3)
    user.tool("Calibrate")
    user.type("Receiver's place", "400, 400")
    user.press(user.dialog.go)
    assert user.window.processes is None
    user.press(user.dialog.cancel)
    user.press(user.dialog.cancel)
    user.until(lambda: state(user.window) == "LIVE")
    user.tool("Calibrate")
    user.type("Receiver's place", "400, 400")
    user.type("Duration", 3)
    assert user.submit() is None
    assert user.window.launch.stations.name == "a.calibrated.csv"
    assert fix_m(user) == pytest.approx((400, 400), abs=20)


@pytest.mark.parametrize("cancelled", [False, True])
def test_a_live_survey_is_finished_early(user, on_the_air, tmp_path, cancelled):
    assert (
        tx("run", "stationary", "--duration", 1, "--set", "radio.sample_rate_hz=5M", "--to", "a.sigmf-meta").status == 0
    )
    on_the_air(tmp_path / "a.sigmf-meta")
    stamps = (datetime.now(UTC) + timedelta(seconds=second) for second in range(-5, 300))
    (tmp_path / "log.csv").write_text(
        "utc,lat,lon\n" + "".join(f"{stamp.isoformat()},{LAT},{LON}\n" for stamp in stamps)
    )
    user.keys("Ctrl+R")
    user.type(user.dialog.device.lineEdit(), "soapy:driver=standin")
    user.type("Frequency", "2G")
    user.type("Frame", 0.1)
    assert user.submit() is None
    user.until(lambda: codes_shown(user.window))
    user.tool("Survey")
    user.type("GNSS log", "log.csv")
    user.press(user.dialog.go)
    user.until(lambda: "cells heard" in user.dialog.message.text())
    user.look("driving")
    if cancelled:
        user.until(lambda: (tmp_path / "town.survey.drive").read_bytes().count(b'{"epoch"') > 5)
        user.press(user.dialog.cancel)
        assert "is kept" in user.dialog.message.text()
        user.look("cancelled")
        user.dialog.choices["Drive"].setCurrentIndex(1)
    user.press(user.dialog.go if cancelled else user.dialog.finish)
    user.until(lambda: not user.dialog.busy)
    assert user.window.launch.survey == tmp_path / "town.survey", user.dialog.message.text()
    assert sorted(cell.name for cell in eotd.survey(tmp_path / "town.survey").cells) == list("123456")


def test_a_drive_is_removed_from_a_survey(user, tmp_path):
    path = Path(shutil.copy(ROOT / "tests/released/641fa26/town.survey", tmp_path))
    second = eotd.survey(path).drives[1]
    user.keys("Ctrl+O", ROOT / "tests/released/641fa26/recording.sigmf-meta")
    user.keys("Ctrl+Shift+U", path)
    user.window.menus.actions["Drives"].trigger()
    assert user.dialog.choices["Drive"].currentText().startswith("1: 2025-06-15 15:06:40 UTC, 2.3 minutes")
    user.look("drives")
    assert user.submit() is None
    assert eotd.survey(path).drives == [second]
    assert len(eotd.survey(tmp_path / "town.survey.old").drives) == 2
