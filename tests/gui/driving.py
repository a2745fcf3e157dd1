"""Working the window by clicks and keys."""

import os
import re
from pathlib import Path

from gui.qt import Qt, QtCore, QtGui, QtWidgets

LEFT = Qt.MouseButton.LeftButton


def shown_s(window):
    return window.model.report.time_s if window.model.report else None


def state(window):
    return window.status.labels["state"].text()


def click(qtbot, window, action):
    qtbot.mouseClick(window.controls.widgetForAction(action), LEFT)


def play_to_the_end(window, until):
    until(lambda: window.model.report)
    window.controls.speed.setCurrentText("100\u00d7")
    until(lambda: state(window) == "ENDED")


def turn_wheel(plot, steps):
    view = plot.getViewWidget()
    at = QtCore.QPointF(view.mapFromScene(plot.vb.sceneBoundingRect().center()))
    event = QtGui.QWheelEvent(
        *(at, view.mapToGlobal(at.toPoint()), QtCore.QPoint(), QtCore.QPoint(0, 120 * steps)),
        *(Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase, False),
    )
    QtWidgets.QApplication.sendEvent(view.viewport(), event)


def cut_off(top):
    """The text of every label and table cell on show that lacks the room it needs."""
    labels = [label for label in top.findChildren(QtWidgets.QLabel) if label.isVisible() and label.text()]
    short = [
        label.text()
        for label in labels
        if label.window() is top
        and (
            label.heightForWidth(label.width()) > label.height()
            if label.wordWrap()
            else label.fontMetrics().horizontalAdvance(label.text()) > label.width() or label.text().endswith("\u2026")
        )
    ]
    for field in top.findChildren(QtWidgets.QLineEdit):
        hint = field.placeholderText()
        short += [hint] * (field.isVisible() and field.fontMetrics().horizontalAdvance(hint) > field.width())
    for table in top.findChildren(QtWidgets.QTableWidget):
        if table.isVisible() and table.window() is top:
            short += ["a table's right side"] * table.horizontalScrollBar().isVisible()
            items = (
                table.item(row, column) for row in range(table.rowCount()) for column in range(table.columnCount())
            )
            width = table.fontMetrics().horizontalAdvance
            short += [item.text() for item in items if width(item.text()) + 6 > table.columnWidth(item.column())]
            header = table.horizontalHeader()
            narrow = [at for at in range(header.count()) if header.sectionSizeHint(at) > header.sectionSize(at)]
            short += [table.horizontalHeaderItem(at).text() for at in narrow]
    return short


class User:
    """Only the system's file chooser is stood in for."""

    def __init__(self, window, qtbot, until, monkeypatch, name):
        self.window, self.until, self._qtbot, self._monkeypatch, self._name = window, until, qtbot, monkeypatch, name

    @property
    def dialog(self):
        return self.window.dialog

    @property
    def headline(self):
        return self.window.headline.label.text()

    def will_choose(self, path):
        for kind in ("getOpenFileName", "getSaveFileName"):
            self._monkeypatch.setattr(QtWidgets.QFileDialog, kind, lambda *_, **__: (str(path), ""))

    def keys(self, sequence, choosing=None):
        self.will_choose(choosing)
        self.window.activateWindow()
        self.until(self.window.isActiveWindow)
        self._qtbot.keySequence(self.window, QtGui.QKeySequence(sequence))

    def tool(self, name):
        click(self._qtbot, self.window, self.window.menus.actions[name])

    def press(self, button):
        self._qtbot.mouseClick(button, LEFT)

    def tick(self, label):
        self._qtbot.mouseClick(
            self.dialog.ticks[label], LEFT, pos=QtCore.QPoint(6, self.dialog.ticks[label].height() // 2)
        )

    def type(self, field, text):
        field = self.dialog.fields[field] if isinstance(field, str) else field
        self._qtbot.mouseClick(field, LEFT)
        self._qtbot.keySequence(field, QtGui.QKeySequence("Ctrl+A"))
        self._qtbot.keyClick(field, Qt.Key.Key_Delete)
        self._qtbot.keyClicks(field, str(text))
        self._qtbot.keyClick(field, Qt.Key.Key_Tab)

    def click_item(self, view, item):
        view.scrollToItem(item)
        self._qtbot.mouseClick(view.viewport(), LEFT, pos=view.visualItemRect(item).center())

    def select_code(self, code, column=0):
        table = self.dialog.table
        row = next(row for row in range(table.rowCount()) if table.item(row, 1).text() == str(code))
        self.click_item(table, table.item(row, column))

    def type_place(self, code, text):
        self.select_code(code, 3)
        self._qtbot.keyClick(self.dialog.table, Qt.Key.Key_F2)
        editor = self.dialog.table.indexWidget(self.dialog.table.currentIndex())
        self._qtbot.keyClicks(editor, text)
        self._qtbot.keyClick(editor, Qt.Key.Key_Return)
        self._settle(2)

    def _settle(self, rounds):
        """Each round of events may post more. A wait of a fixed time holds fewer rounds on a busy computer."""
        for _ in range(rounds):
            self._qtbot.wait(30)

    def click_map(self, x_m, y_m):
        canvas, box = self.dialog.map.canvas, self.dialog.map.chart.plot.vb
        self._settle(3)
        at = canvas.mapFromScene(box.mapViewToScene(QtCore.QPointF(x_m, y_m)))
        self._qtbot.mouseClick(canvas.viewport(), LEFT, pos=at)

    def submit(self):
        """Returns the cause, if the dialog stays open."""
        dialog = self.dialog
        self.press(dialog.go)
        self.until(lambda: not dialog.busy)
        return dialog.message.text() if dialog.isVisible() else None

    def look(self, what):
        """Nothing is cut off, and no flag is named. EOTD_TEST_PICTURES names a folder for a picture of each look."""
        for size in ((1920, 1080), (1366, 768)):
            self.window.resize(*size)
            self._settle(5)
            top = self.dialog if self.dialog and self.dialog.isVisible() else self.window
            if folder := os.environ.get("EOTD_TEST_PICTURES"):
                top.grab().save(str(Path(folder, f"{self._name[5:25]}-{what}-{size[0]}.png")))
            assert (self.window.width(), self.window.height()) == size
            assert top.width() <= size[0] and top.height() <= size[1]
            assert not (short := cut_off(top)), (what, size, short)
            shown = " ".join(label.text() for label in top.findChildren(QtWidgets.QLabel) if label.isVisible())
            assert not re.search(r"(^|\s)--\w|`eotd-", shown)
