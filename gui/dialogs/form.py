"""What every dialog shares: labelled fields, a line for the cause of a refusal, and a task's progress."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from gui import theme
from gui.qt import Qt, QtCore, QtWidgets, plain_label, present, show_share
from gui.tasks import Task
from gui.wording import in_window_terms
from receiver.errors import InputError
from receiver.message import Message
from receiver.support import storage
from receiver.support.units import parse_hz

T = TypeVar("T")
_POLL_MS = 100
_Button = QtWidgets.QDialogButtonBox.StandardButton
_Role = QtWidgets.QDialogButtonBox.ButtonRole


def button(text: str, slot: Callable[[], None]) -> QtWidgets.QPushButton:
    made = QtWidgets.QPushButton(text)
    made.setAutoDefault(False)
    made.clicked.connect(lambda: slot())
    return made


def set_hint(field: QtWidgets.QLineEdit, hint: str, holder: QtWidgets.QWidget | None = None) -> None:
    """With room for it in any font. A `holder` has an arrow beside the field."""
    field.setPlaceholderText(hint)
    (holder or field).setMinimumWidth(field.fontMetrics().horizontalAdvance(hint + ("MMM" if holder else "M")))


def row_of(*widgets: QtWidgets.QWidget) -> QtWidgets.QHBoxLayout:
    row = QtWidgets.QHBoxLayout()
    for widget in widgets:
        row.addWidget(widget, 0 if isinstance(widget, QtWidgets.QPushButton | QtWidgets.QLabel) else 1)
    return row


class Form(QtWidgets.QDialog):
    """`submit` either raises InputError, starts a task, or ends with `succeed`."""

    def __init__(self, parent: QtWidgets.QWidget, title: str, advice: str, verb: str) -> None:
        super().__init__(parent)
        self.setWindowTitle(title)
        self.news = Message()  # for the window to show once the dialog has closed
        self.fields: dict[str, QtWidgets.QLineEdit] = {}
        self.choices: dict[str, QtWidgets.QComboBox] = {}
        self.ticks: dict[str, QtWidgets.QCheckBox] = {}
        self.body, self.advice, self.message = QtWidgets.QWidget(), plain_label(advice), plain_label()
        self.rows = QtWidgets.QFormLayout(self.body)
        self.rows.setContentsMargins(0, 0, 0, 0)
        self.bar, buttons = QtWidgets.QProgressBar(), QtWidgets.QDialogButtonBox(_Button.Cancel)
        self.go, self.cancel = (
            present(buttons.addButton(verb, _Role.AcceptRole)),
            present(buttons.button(_Button.Cancel)),
        )
        self.finish = present(buttons.addButton("Finish now", _Role.ActionRole))
        self.go.setDefault(True)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        self.finish.clicked.connect(lambda: self._finish_early and self._finish_early())
        layout = QtWidgets.QVBoxLayout(self)
        layout.addStrut(600)  # a minimum width on the dialog would override what its rows need
        for widget in (self.advice, self.body, self.message, self.bar, buttons):
            layout.addWidget(widget, widget is self.body)
        for label in (self.advice, self.message):
            label.setWordWrap(True)
        self.message.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self._task: tuple[Task[Any], Callable[[Any], None]] | None = None
        self._finish_early: Callable[[], None] | None = None
        self._may_replace: Path | None = None
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self._poll)
        self._end_task()
        self.say("")

    def field(self, label: str, value: object = None, hint: str = "") -> QtWidgets.QLineEdit:
        text = "" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)
        self.fields[label] = made = QtWidgets.QLineEdit(text)
        set_hint(made, hint)
        return made

    def add_field(self, label: str, value: object = None, hint: str = "", unit: str = "") -> None:
        self.rows.addRow(f"{label} ({unit})" if unit else label, self.field(label, value, hint))

    def add_file(self, label: str, value: object = None, hint: str = "", saving: bool = False) -> None:
        def browse() -> None:
            dialogs, start = QtWidgets.QFileDialog, self.text(label)
            unasked = dialogs.Option.DontConfirmOverwrite  # `writable` asks
            if name := (
                dialogs.getSaveFileName(self, label, start, options=unasked)
                if saving
                else dialogs.getOpenFileName(self, label, start)
            )[0]:
                self.fields[label].setText(name)

        self.rows.addRow(label, row_of(self.field(label, value, hint), button("Browse\u2026", browse)))

    def add_choice(self, label: str, items: Sequence[str], chosen: str | None = None) -> QtWidgets.QComboBox:
        self.choices[label] = box = QtWidgets.QComboBox()
        box.addItems(dict.fromkeys([*items, chosen or items[0]]))
        box.setCurrentText(chosen or items[0])
        self.rows.addRow(label, box)
        return box

    def tick(self, label: str, on: bool) -> QtWidgets.QCheckBox:
        self.ticks[label] = box = QtWidgets.QCheckBox(label)
        box.setChecked(on)
        box.setStyleSheet(theme.TICK_BOXES)
        return box

    def add_tick(self, label: str, on: bool) -> None:
        self.rows.addRow("", self.tick(label, on))

    def text(self, label: str, required: bool = False) -> str:
        """Empty for a field that this dialog lacks."""
        text = self.fields[label].text().strip() if label in self.fields else ""
        if required and not text:
            raise InputError(f"Fill in \u201c{label}\u201d.")
        return text

    def path(self, label: str) -> Path | None:
        return Path(text).expanduser() if (text := self.text(label)) else None

    def hertz(self, label: str) -> float | None:
        return parse_hz(text) if (text := self.text(label)) else None

    def number(self, label: str) -> float | None:
        if not (text := self.text(label)):
            return None
        try:
            if math.isfinite(value := float(text.removesuffix("dB").replace(",", "."))):
                return value
        except ValueError:
            pass
        raise InputError(f"\u201c{label}\u201d is {text!r}, which is not a number.")

    def writable(self, label: str, kept: Callable[[Path], bool] = lambda _: False) -> Path:
        """A file that is there is replaced only at the second time of asking, unless it will be `kept`."""
        path = Path(self.text(label, required=True)).expanduser()
        storage.check_writable([path], force=True)
        if path.exists() and not kept(path) and path != self._may_replace:
            self._may_replace = path
            raise InputError(f"{path} exists. Choose another name, or press {self.go.text()} again to replace it.")
        return path

    def say(self, message: str | Message, fault: bool = False) -> None:
        text = in_window_terms(message, frozenset([*self.fields, *self.choices, *self.ticks]))
        if text != self.message.text() or not text:
            self.message.setText(text)
            self.message.setVisible(bool(text))
            self.message.setStyleSheet(f"padding: 4px; background: {theme.WARNING if fault else theme.BACKGROUND};")
            self._make_room()

    def _make_room(self) -> None:
        """A layout does not grow its window for text that wraps."""
        if self.isVisible():
            layout = present(self.layout())
            layout.activate()
            self.resize(self.width(), max(self.height(), layout.minimumHeightForWidth(self.width())))

    @contextmanager
    def faults_shown(self) -> Iterator[None]:
        try:
            yield
        except (InputError, OSError) as error:
            self.say(Message(error), fault=True)

    def run(self, task: Task[T], then: Callable[[T], None], finish_early: Callable[[], None] | None = None) -> None:
        self._task, self._finish_early = (task, then), finish_early
        self.bar.setRange(0, 0)
        self._show_task()
        self.say("")
        self._timer.start(_POLL_MS)

    @property
    def busy(self) -> bool:
        return self._task is not None

    def _poll(self) -> None:
        assert self._task is not None
        task, then = self._task
        if task.running():
            share, news = task.progress()
            show_share(self.bar, share)
            self.say(news)
            return
        with self.faults_shown():
            try:
                result = task.result()
            finally:
                self._end_task()
            self.say("")
            then(result)

    def _end_task(self) -> None:
        self._timer.stop()
        if self._task:
            self._task[0].close()
        self._task = self._finish_early = None
        self._show_task()

    def _show_task(self) -> None:
        self.bar.setVisible(self.busy)
        self.finish.setVisible(self._finish_early is not None)
        for widget in (self.body, self.go):
            widget.setEnabled(not self.busy)
        self._make_room()

    def submit(self) -> None:
        raise NotImplementedError

    def succeed(self) -> None:
        super().accept()

    def accept(self) -> None:
        if not self.busy:
            with self.faults_shown():
                self.submit()

    def reject(self) -> None:
        """The first Cancel stops a task, and the next leaves."""
        if self.busy:
            self._end_task()
            self.say("Cancelled.")
        else:
            super().reject()

    def done(self, result: int) -> None:
        self._end_task()
        super().done(result)
