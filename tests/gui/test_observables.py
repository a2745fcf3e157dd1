"""Saving observables from the window, and opening them as a source."""

import shutil

from gui.qt import QtWidgets
from tests.gui.driving import play_to_the_end
from tests.helpers import PAPER, rx


def notices(window):
    labels = window.docks.findChildren(QtWidgets.QLabel)
    return sum(label.isVisible() and "needs samples" in label.text() for label in labels)


def test_observables_are_saved_and_then_played(user, tmp_path):
    window = user.window
    user.keys("Ctrl+O", PAPER)
    user.until(lambda: window.model.report)
    assert not notices(window)
    user.keys("Ctrl+S")
    user.type("Save as", tmp_path / "a.obs")
    user.look("saving")
    assert user.submit() is None
    user.until(lambda: "Wrote 8 frame(s)" in window.headline.news.text())
    shutil.copy(PAPER.with_suffix(".truth.csv"), tmp_path / "a.truth.csv")
    user.keys("Ctrl+O", tmp_path / "a.obs")
    play_to_the_end(window, user.until)
    expected = rx("run", PAPER, "--json").lines[-1]["track"]
    assert (window.model.report.track.x_m, len(window.model.history.rows)) == (expected["x_m"], 8)
    assert notices(window) == 3 and window.docks.map.isVisible() and window.model.has_truth
    user.look("played")
    user.keys("M")
    by_peaks = rx("run", PAPER, "--json", "--method", "paper").lines[-1]["stations"]
    user.until(lambda: [s.toa_s for s in window.model.report.stations] == [s["toa_s"] for s in by_peaks])
    user.keys("Home")
    user.until(lambda: window.model.report.time_s < 1)


def test_observables_with_no_list_show_their_cells(user, tmp_path):
    for ending in (".sigmf-meta", ".sigmf-data"):
        shutil.copy(PAPER.with_suffix(ending), tmp_path)
    assert rx("observe", tmp_path / PAPER.name, "--out", tmp_path / "a.obs").status == 0
    user.keys("Ctrl+O", tmp_path / "a.obs")
    user.until(lambda: user.window.model.report)
    assert sorted(user.window.model.cells) == [1, 2, 3, 4, 5, 6]
    assert all(cell.ec_io_db is not None for cell in user.window.model.cells.values())
    user.look("cells")
