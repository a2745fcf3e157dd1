"""The toolbar: what the user can ask of the receiver. Each control shows the receiver's own answer."""

from collections.abc import Callable

from gui.qt import Qt, QtGui, QtWidgets, plain_label, present
from receiver.output import messages
from receiver.settings import METHODS

SPEEDS = (0.25, 0.5, 1.0, 2.0, 5.0, 10.0, 100.0)
_SLIDER_STEPS = 1000


class SeekBar(QtWidgets.QSlider):
    def mousePressEvent(self, event: QtGui.QMouseEvent | None) -> None:
        """The handle comes to the click, and may be dragged on from there."""
        if event and event.button() == Qt.MouseButton.LeftButton:
            handle = present(self.style()).pixelMetric(QtWidgets.QStyle.PixelMetric.PM_SliderLength)
            at, span = event.pos().x() - handle // 2, self.width() - handle
            self.setValue(QtWidgets.QStyle.sliderValueFromPosition(self.minimum(), self.maximum(), at, span))
        super().mousePressEvent(event)


class Controls(QtWidgets.QToolBar):
    def __init__(self, send: Callable[[messages.Command], None]) -> None:
        super().__init__("Controls")
        self.setMovable(False)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.PreventContextMenu)
        self._send = send
        self._playback: messages.Playback | None = None
        self._shown: tuple[object, ...] = ()
        self._time_s = 0.0
        self.method, self.speed = QtWidgets.QComboBox(), QtWidgets.QComboBox()
        self.method.addItems(METHODS)
        self.speed.addItems([f"{speed:g}\u00d7" for speed in SPEEDS])
        self.speed.setCurrentIndex(SPEEDS.index(1.0))
        self.position = SeekBar(Qt.Orientation.Horizontal)
        self.position.setRange(0, _SLIDER_STEPS)
        self.position.setPageStep(_SLIDER_STEPS // 10)
        self.position.setTracking(False)
        self.addWidget(plain_label(" Method "))
        self.addWidget(self.method)
        self.compare = self._action("Overlay other method", "O", lambda on: send(messages.Compare(on)), checkable=True)
        self.record = self._action("Record", "R", lambda on: send(messages.Record(on)), checkable=True)
        self.addSeparator()
        self.steps_end = present(self.addSeparator())  # the steps to a position go before this
        self.play = self._action("Pause", "Space", lambda _: send(messages.Pause(self.play.text() == "Pause")))
        self.step = self._action("Step", ".", lambda _: send(messages.Step()))
        self.addWidget(self.speed)
        self.addWidget(self.position)
        self.switch = self._action(
            "Switch method", "M", lambda _: self.method.setCurrentIndex(1 - self.method.currentIndex()), shown=False
        )
        self.slower = self._action("Slower", "[", lambda _: self._nudge_speed(-1), shown=False)
        self.faster = self._action("Faster", "]", lambda _: self._nudge_speed(1), shown=False)
        self.rewind = self._action("Go to the start", "Home", lambda _: send(messages.Seek(0.0)), shown=False)
        self.method.currentIndexChanged.connect(lambda at: send(messages.Method("paper" if at else "joint")))
        self.speed.currentIndexChanged.connect(lambda at: send(messages.Speed(SPEEDS[at])))
        self.position.valueChanged.connect(self._seek)
        for widget in (self.method, self.speed, self.position):
            widget.setFocusPolicy(Qt.FocusPolicy.TabFocus)

    def _action(
        self, text: str, key: str, slot: Callable[[bool], None], checkable: bool = False, shown: bool = True
    ) -> "QtWidgets.QAction":
        action = present(self.addAction(text))
        action.setShortcut(key)
        action.setToolTip(f"Key: {key}")
        action.setCheckable(checkable)
        action.triggered.connect(lambda: slot(action.isChecked()))
        if not shown:
            self.removeAction(action)
        return action

    def _nudge_speed(self, steps: int) -> None:
        self.speed.setCurrentIndex(min(max(self.speed.currentIndex() + steps, 0), len(SPEEDS) - 1))

    def _seek(self, value: int) -> None:
        if playback := self._playback:
            self._send(messages.Seek(playback.start_s + value / _SLIDER_STEPS * (playback.end_s - playback.start_s)))

    def draw(self, status: messages.Status | None, time_s: float) -> None:
        """`status` is None until a receiver has answered."""
        self._playback = playback = status.playback if status else None
        shown = (status.method, status.compare, status.recording, status.warning, playback) if status else ()
        for control in (self.method, self.compare, self.switch):
            control.setEnabled(status is not None and status.mode == "list")
        self.record.setEnabled(status is not None and playback is None)
        for control in (self.play, self.step, self.speed, self.position, self.slower, self.faster, self.rewind):
            control.setEnabled(playback is not None)
        for widget in (self.method, self.speed, self.position):
            widget.blockSignals(True)
        if status and shown != self._shown:
            self.method.setCurrentText(status.method)
            self.compare.setChecked(status.compare)
            self.record.setChecked(status.recording is not None)
            if playback:
                self.play.setText("Play" if playback.paused or playback.finished else "Pause")
                self.speed.setCurrentText(f"{playback.speed:g}\u00d7")
        if playback and playback.finished:
            time_s = playback.end_s  # a report's time is only the middle of its frame
        if playback and time_s != self._time_s and not self.position.isSliderDown():
            self.position.setValue(
                round(_SLIDER_STEPS * (time_s - playback.start_s) / (playback.end_s - playback.start_s))
            )
        for widget in (self.method, self.speed, self.position):
            widget.blockSignals(False)
        self._shown, self._time_s = shown, time_s
