"""Each control, driven as a user would, against real transmitter and receiver processes."""

import shutil
import subprocess
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from gui import shapes, theme
from gui.display import obstacle
from gui.launch import Launch
from gui.model import HISTORY_FRAMES, Column
from gui.qt import Qt, QtCore, QtGui, QtWidgets
from gui.ring import Ring
from receiver.support.children import free_endpoint
from tests.gui.driving import LEFT, click, play_to_the_end, shown_s, state, turn_wheel
from tests.helpers import CAPTURES, PAPER, PATIENCE_S, command, need_peer, read_rows, run, rx, wait_until


@pytest.fixture
def ended(window, until, monkeypatch):
    monkeypatch.setattr(QtWidgets.QFileDialog, "getOpenFileName", lambda *_: (str(PAPER), ""))
    window.menus.actions["Open a recording"].trigger()
    play_to_the_end(window, until)
    return window


def test_before_any_data_it_says_what_it_waits_for(window):
    assert window.listens_on in window.waiting.heading.text()
    assert "eotd-rx run" in window.waiting.advice.text()
    assert window.waiting.isVisible() and state(window) == "WAITING"
    assert not window.controls.record.isEnabled()


def test_every_view_plots_the_receivers_results(ended):
    docks, lines = ended.docks, rx("run", PAPER, "--json").lines
    fixes_m = np.array([(line["fix"]["x_m"], line["fix"]["y_m"]) for line in lines])
    truth_m = np.array([(float(row["x_m"]), float(row["y_m"])) for row in read_rows(CAPTURES / "paper.truth.csv")])
    for chart in (docks.map.overview, docks.map.close_up):
        assert chart.fixes.points == pytest.approx(fixes_m)
        assert chart.truth.points == pytest.approx(truth_m)
        assert chart.smoothed.points == pytest.approx(truth_m, abs=1)
        assert (chart.stable.points, len(chart.tentative.points)) == (pytest.approx(truth_m[-1:], abs=1), 0)
        assert chart.ellipse.points[:-1].mean(axis=0) == pytest.approx(fixes_m[-1])
        assert chart.masts[theme.STATION_COLOURS[3]].points.tolist() == [[-1500, 1500]]
        assert np.linalg.norm(chart.hyperbolas[theme.STATION_COLOURS[1]].points - fixes_m[-1], axis=1).min() < 1
        assert np.ptp(chart.plot.vb.viewPixelSize()) < 1e-3 * max(chart.plot.vb.viewPixelSize())
    assert np.ptp(docks.map.close_up.plot.viewRange()[0]) < 20 < 3500 < np.ptp(docks.map.overview.plot.viewRange()[0])
    weak, flight_us = docks.correlation.plots["BS5"], np.hypot(1935, 1935) / 299.792458
    assert weak.first.points[:, 0] == pytest.approx(flight_us, abs=0.01)
    assert weak.paths.points[:, 0].min() == pytest.approx(flight_us, abs=0.01)
    assert np.median(weak.after.points[:, 1]) < weak.threshold.points[0, 1] < np.median(weak.before.points[:, 1])
    assert weak.strongest.points[0] == pytest.approx(weak.before.points[np.argmax(weak.before.points[:, 1])])
    assert 10 ** docks.errors.over_time[Column.FIX_X].points[:, 1] == pytest.approx(
        np.linalg.norm(fixes_m - truth_m, axis=1)
    )
    assert "E-911 met" in docks.errors.caption.text()
    frequencies_mhz, levels_db = docks.spectrum.curve.points.T
    assert levels_db[abs(frequencies_mhz) < 1.5].mean() > levels_db[abs(frequencies_mhz) > 3].mean() + 10
    assert docks.waterfall.image.image.shape == (8, 161)
    assert [docks.stations.item(1, column).text() for column in (0, 1, 4)] == [
        "BS2",
        str(lines[-1]["stations"][1]["snr_db"]),
        "used",
    ]
    assert docks.stations.item(4, 0).foreground().color() == weak.after.pen().color()
    assert [ended.status.labels[name].text() for name in ("source", "rate", "track")] == [
        "paper.sigmf-meta",
        "gold127 at 15.36 Msps",
        "track stable",
    ]


def test_the_map_and_the_other_views_take_turns_however_fast_frames_come(ended, monkeypatch):
    drawn = []
    for name in ("map", "spectrum"):
        monkeypatch.setattr(getattr(ended.docks, name), "draw", lambda name=name: drawn.append(name))
    for tick in range(6):
        ended.model.revision += tick < 3
        ended.tick()
        assert len(drawn) == min(tick + 1, 4)
    assert set(drawn[:2]) == set(drawn[2:]) == {"map", "spectrum"}


def test_replay_controls(ended, qtbot, until):
    controls, fixes = ended.controls, ended.docks.map.overview.fixes
    click(qtbot, ended, controls.step)
    until(lambda: ended.model.status.playback.paused)
    controls.position.setValue(450)
    until(lambda: shown_s(ended) == 3.005)
    assert (state(ended), fixes.points) == ("PAUSED", pytest.approx(np.array([[415, 415]]), abs=1.5))
    assert len(ended.docks.map.overview.tentative.points) == 1
    qtbot.keyClick(ended, Qt.Key.Key_Period)
    until(lambda: shown_s(ended) == 4.005)
    assert len(fixes.points) == 2
    qtbot.keyClick(ended, Qt.Key.Key_Home)
    until(lambda: shown_s(ended) == 0.005)
    for _ in range(6):
        qtbot.keyClick(ended, Qt.Key.Key_BracketLeft)
    until(lambda: ended.model.status.playback.speed == 0.25)
    qtbot.keyClick(ended, Qt.Key.Key_Space)
    until(lambda: state(ended) == "REPLAY")
    click(qtbot, ended, controls.play)
    until(lambda: state(ended) == "PAUSED")
    qtbot.keyClick(ended, Qt.Key.Key_BracketRight)
    until(lambda: ended.model.status.playback.speed == 0.5)


def test_method_overlay_and_exclusion(ended, qtbot, until):
    table, chart = ended.docks.stations, ended.docks.map.overview
    click(qtbot, ended, ended.controls.compare)
    until(lambda: ended.model.view.other_method)
    line = next(line for line in rx("run", PAPER, "--method", "paper", "--json").lines if line["fix"])
    ended.controls.position.setValue(round(1000 * (line["time_s"] + 0.1) / 7.01))
    until(lambda: shown_s(ended) == line["time_s"] and state(ended) == "PAUSED")
    expected = line["fix"]
    assert chart.other.points.tolist() == [[expected["x_m"], expected["y_m"]]]
    qtbot.mouseClick(
        table.viewport(), LEFT, pos=table.visualItemRect(table.item(2, 0)).topLeft() + QtCore.QPoint(10, 8)
    )
    until(lambda: table.item(2, 4).text() == "excluded")
    assert "5 of 6 stations" in ended.headline.label.text()
    table.item(2, 0).setCheckState(Qt.CheckState.Checked)
    until(lambda: table.item(2, 4).text() == "used")
    qtbot.keyClick(ended, Qt.Key.Key_M)
    until(lambda: "3 of 6 stations" in ended.headline.label.text())
    assert chart.fixes.points.tolist() == [[expected["x_m"], expected["y_m"]]]
    assert ended.controls.method.currentText() == "paper"


def test_a_change_of_method_while_paused_keeps_the_history(ended, qtbot, until):
    track = ended.model.smoothed_track()
    qtbot.keyClick(ended, Qt.Key.Key_M)
    until(lambda: "6 of 6" not in ended.headline.label.text())
    assert (len(ended.model.history.rows), ended.model.smoothed_track()) == (8, track)
    assert "missing" not in ended.status.labels["note"].text()


def test_the_papers_tracks_gates_and_peaks_are_drawn(window, until):
    window.controls.method.setCurrentText("paper")
    window.open_recording(PAPER)
    play_to_the_end(window, until)
    last, layer = rx("run", PAPER, "--method", "paper", "--json").lines[-1], window.docks.map.overview.tracks
    assert last["track"] in last["tracks"]
    shown = [text for text, _, _ in layer.names.labels]
    assert shown == [f"{track['id']}: s{track['rule_state']}" for track in last["tracks"]]
    *centre_m, radius_m = last["tracks"][0]["gate"]
    assert np.linalg.norm(layer.gates.points[:49] - centre_m, axis=1) == pytest.approx(radius_m)
    strong = window.docks.correlation.plots["BS1"]
    assert strong.picked.points[0, 0] == pytest.approx(strong.strongest.points[0, 0], abs=0.07)


def test_the_seek_bar_runs_to_its_end_and_a_click_on_it_jumps_there(ended, qtbot, until):
    bar = ended.controls.position
    until(lambda: bar.value() == bar.maximum())
    click(qtbot, ended, ended.controls.step)
    until(lambda: ended.model.status.playback.paused)
    qtbot.mouseClick(bar, LEFT, pos=QtCore.QPoint(round(0.35 * bar.width()), bar.height() // 2))
    until(lambda: shown_s(ended) == 2.005)


def test_a_long_error_takes_only_its_own_lines_and_help_lists_the_keys(ended, until):
    ended.error = "a long reason " * 20
    until(lambda: 35 < ended.headline.height() < 70)
    ended.menus.actions["Keys and version"].trigger()
    assert "Ctrl+O" in ended.menus.help.text()


def test_every_plot_zooms_and_holds_until_it_is_reset(ended, qtbot, until):
    docks = ended.docks
    plots = [docks.correlation.plots["BS2"].plot, docks.waterfall.plot, docks.spectrum.plot, *docks.errors.plots]
    plots += [docks.map.overview.plot]

    def widths():
        return np.array([np.ptp(plot.viewRange()[0]) for plot in plots])

    before = widths()
    for plot in plots:
        turn_wheel(plot, 5)
    ended.model.select("BS3")  # which redraws them all
    until(lambda: docks.waterfall.caption.text().startswith("BS3"))
    assert np.all(widths() < 0.8 * before)
    qtbot.keyClick(ended, Qt.Key.Key_0)
    assert widths() == pytest.approx(before, rel=0.02)


def test_choosing_a_station_changes_the_waterfall(ended, qtbot, until):
    docks = ended.docks
    qtbot.mouseClick(
        docks.stations.viewport(), LEFT, pos=docks.stations.visualItemRect(docks.stations.item(3, 2)).center()
    )
    until(lambda: docks.waterfall.caption.text().startswith("BS4"))
    assert docks.waterfall.image.image[0] == pytest.approx(docks.correlation.plots["BS4"].after.points[:, 1])
    canvas = docks.correlation.canvas
    qtbot.mouseClick(
        canvas.viewport(),
        LEFT,
        pos=canvas.mapFromScene(docks.correlation.plots["BS2"].plot.sceneBoundingRect().center()),
    )
    until(lambda: docks.waterfall.caption.text().startswith("BS2"))


def test_exports(ended, tmp_path, monkeypatch, until):
    for action, name in (("Export a picture", "a.png"), ("Export the track", "a.csv"), ("Export the track", "a.gpx")):
        monkeypatch.setattr(QtWidgets.QFileDialog, "getSaveFileName", lambda *_, name=name: (name, ""))
        ended.menus.actions[action].trigger()
    assert QtGui.QImage("a.png").size() == ended.size()
    assert rx("run", PAPER, "--track", "b.csv").status == 0
    assert read_rows("a.csv") == read_rows("b.csv")
    until(lambda: "needs latitude and longitude" in ended.headline.label.text())
    ended.menus.actions["Dismiss the message"].trigger()
    until(lambda: "m east" in ended.headline.label.text())


def test_the_layout_is_remembered_and_can_be_reset(ended, open_window, until):
    ended.docks.docks["Spectrum"].toggleViewAction().trigger()
    ended.close()
    again = open_window()
    again.open_recording(PAPER)
    until(lambda: again.model.report)
    assert [name for name, dock in again.docks.docks.items() if not dock.isVisible()] == ["Cells", "Spectrum"]
    again.menus.actions["Reset the layout"].trigger()
    until(lambda: len(again.docks.spectrum.curve.points))


def test_a_dropped_raw_file_is_asked_about_and_names_stay_plain(window, tmp_path, until):
    name = "<b>x</b>"
    shutil.copy(PAPER.with_suffix(".sigmf-data"), "raw.bin")
    (tmp_path / "s.csv").write_text((CAPTURES / "paper.stations.csv").read_text().replace("BS1", name))
    data = QtCore.QMimeData()
    data.setUrls([QtCore.QUrl.fromLocalFile(str(tmp_path / "raw.bin"))])
    window.dropEvent(
        QtGui.QDropEvent(QtCore.QPointF(), Qt.DropAction.CopyAction, data, LEFT, Qt.KeyboardModifier.NoModifier)
    )
    dialog = window.dialog
    assert "does not say its sample format" in dialog.message.text()
    dialog.choices["Sample format"].setCurrentText("ci8")
    dialog.fields["Station list"].setText("s.csv")
    dialog.fields["Sample rate"].setText("15.36")
    dialog.accept()
    assert dialog.isVisible() and "Did you mean 15.36M?" in dialog.message.text()
    dialog.fields["Sample rate"].setText("15.36M")
    dialog.accept()
    until(lambda: window.model.report)
    assert (
        window.docks.correlation.plots[name].title.toPlainText() == window.docks.map.overview.names.labels[0][0] == name
    )
    assert window.docks.waterfall.caption.textFormat() == window.headline.label.textFormat() == Qt.TextFormat.PlainText
    assert not window.docks.errors.isVisible()


def test_errors_appear_in_the_window(window, tmp_path, until, monkeypatch):
    window.open_recording(tmp_path / "absent.wav")
    until(lambda: "absent.wav: no such file" in window.headline.label.text())
    (tmp_path / "slow_1Msps.cs8").write_bytes(bytes(100))
    slow = Launch(capture=tmp_path / "slow_1Msps.cs8", stations=CAPTURES / "paper.stations.csv")
    window.start(slow)
    until(lambda: window.headline.label.text().startswith("a sample rate of 1 Msps"))
    monkeypatch.setattr("gui.window.check_capture", lambda launch: None)  # so that the receiver meets the fault
    window.start(slow)
    until(lambda: "The receiver stopped: a sample rate of 1 Msps" in window.headline.label.text())
    assert "F5" in window.waiting.advice.text() and "tcp:" not in window.waiting.heading.text()


def test_a_scenario_is_started_recorded_and_stopped(window, qtbot, until, tmp_path):
    window.menus.actions["umts"].trigger()
    until(lambda: len(window.docks.errors.over_time[Column.FIX_X].points))
    children = [psutil.Process(child.process.pid) for child in window.processes.children.values()]
    click(qtbot, window, window.controls.record)
    until(lambda: state(window) == "RECORDING")
    first_s = shown_s(window)
    until(lambda: shown_s(window) > first_s + 1.5)
    qtbot.keyClick(window, Qt.Key.Key_R)
    until(lambda: state(window) == "LIVE")
    window.close()
    assert not any(child.is_running() for child in children)
    assert any(line["fix"] for line in rx("run", next(tmp_path.glob("eotd-*.sigmf-meta")), "--json").lines)


def test_killing_either_process_shows_as_stale_and_then_recovers(window, until, start, monkeypatch):
    samples, reports = free_endpoint(), free_endpoint()
    starters = [
        lambda: start("tx", "run", "--to", samples, "--burst", 0.01, "--speed", 3, "--truth", free_endpoint()),
        lambda: start("rx", "run", samples, "--reports", reports),
    ]
    processes = [starter() for starter in starters]
    monkeypatch.setattr(QtWidgets.QInputDialog, "getText", lambda *_, **__: (reports, True))
    window.waiting.buttons["Connect to a receiver\u2026"].click()
    for process, starter, words in zip(
        processes, starters, ("no samples from", "nothing from the receiver"), strict=True
    ):
        until(lambda: state(window) == "LIVE" and len(window.docks.map.overview.fixes.points) > 1)
        process.kill()
        until(lambda words=words: state(window) == "STALE" and words in window.headline.label.text())
        revision = window.model.revision
        starter()
        until(lambda revision=revision: state(window) == "LIVE" and window.model.revision > revision)


def test_the_real_window_under_xvfb(tmp_path, qapp, monkeypatch):
    need_peer(shutil.which("xvfb-run"), "Xvfb")
    monkeypatch.delenv("QT_QPA_PLATFORM")
    words = command("gui", "--demo", "--screenshot", tmp_path / "a.png", "--after", 0)
    subprocess.run(["xvfb-run", "-a", "-s", "-screen 0 1400x800x24", *words], check=True, timeout=PATIENCE_S)
    image = QtGui.QImage(str(tmp_path / "a.png"))
    colours = {image.pixelColor(x, y).name().upper() for x in range(600) for y in range(100, 450)}
    assert (image.width(), image.height()) == (1366, 768)
    assert colours >= set(theme.STATION_COLOURS[:6])


def test_a_killed_window_leaves_no_process_behind(start):
    window = start("gui", "--demo")
    children = wait_until(lambda: len(found := psutil.Process(window.pid).children()) == 2 and found)
    window.kill()
    wait_until(lambda: all(not child.is_running() or child.status() == psutil.STATUS_ZOMBIE for child in children))


def test_without_a_display_it_says_so(monkeypatch):
    for name in ("QT_QPA_PLATFORM", "DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    result = run("gui", "--demo")
    assert (result.status, result.err) == (
        1,
        "eotd-gui: error: cannot open a window: there is no display (DISPLAY is not set)\n",
    )


def test_history_is_bounded():
    ring = Ring(HISTORY_FRAMES, 1)
    for number in range(3 * HISTORY_FRAMES):
        ring.append([number])
    assert np.array_equal(ring.rows[:, 0], np.arange(2 * HISTORY_FRAMES, 3 * HISTORY_FRAMES))


@pytest.mark.parametrize("difference_m", [-1500, 0, 700])
def test_a_hyperbola_keeps_its_range_difference(difference_m):
    points_m = shapes.hyperbola((100, 200), (2000, -300), difference_m, (400, 400))
    assert np.linalg.norm(points_m - (2000, -300), axis=1) - np.linalg.norm(
        points_m - (100, 200), axis=1
    ) == pytest.approx(difference_m, abs=1e-6)


def test_a_missing_system_library_is_named_with_its_package(monkeypatch, tmp_path):
    need_peer(shutil.which("cc"), "a C compiler")
    library, plugin = tmp_path / "libxcb-absent.so.4", tmp_path / "PyQt5/Qt5/plugins/platforms/libqxcb.so"
    plugin.parent.mkdir(parents=True)
    build = ["cc", "-shared", "-Wl,--no-as-needed", "-o"]
    subprocess.run([*build, library, f"-Wl,-soname,{library.name}", "-x", "c", "/dev/null"], check=True)
    subprocess.run([*build, plugin, library], check=True)
    monkeypatch.setattr(
        "importlib.util.find_spec", lambda name: SimpleNamespace(origin=tmp_path / name / "__init__.py")
    )
    monkeypatch.delenv("QT_QPA_PLATFORM")
    monkeypatch.setenv("DISPLAY", ":0")
    assert obstacle().endswith("library libxcb-absent.so.4. On Debian or Ubuntu: sudo apt install libxcb-absent4")
