"""Asking for what a recording does not say."""

import re
from dataclasses import replace
from pathlib import Path

from gui.launch import Launch, check_capture
from gui.qt import QtWidgets, plain_label
from receiver.air import SIGNALS
from receiver.errors import InputError
from receiver.iq.options import SourceOptions
from receiver.support.units import parse_hz

_FROM_FILE = "as the file says"
_FORMATS = ("cf32_le", "ci16_le", "ci8", "cu8", "ci16_be", "ci32_le", "cf64_le")


class RecordingDialog(QtWidgets.QDialog):
    def __init__(self, parent: QtWidgets.QWidget, launch: Launch, cause: str) -> None:
        super().__init__(parent)
        self.launch = launch
        self.setWindowTitle("Open recording")
        self.setMinimumWidth(480)
        self.message = plain_label()
        self.message.setWordWrap(True)
        self._explain(cause)
        self.rate = QtWidgets.QLineEdit(f"{launch.source.sample_rate_hz or ''}")
        self.rate.setPlaceholderText(f"{_FROM_FILE}, or such as 7.68M")
        self.offset = QtWidgets.QLineEdit(f"{launch.settings.offset_hz:g}")
        self.stations = QtWidgets.QLineEdit(str(launch.stations or ""))
        self.stations.setPlaceholderText("the list beside the recording")
        self.datatype, self.signal = QtWidgets.QComboBox(), QtWidgets.QComboBox()
        for box, items, chosen in (
            (self.datatype, _FORMATS, launch.source.datatype),
            (self.signal, SIGNALS, launch.settings.signal),
        ):
            box.addItems(dict.fromkeys([_FROM_FILE, *items, chosen or _FROM_FILE]))
            box.setCurrentText(chosen or _FROM_FILE)
        browse, row = QtWidgets.QPushButton("Browse\u2026"), QtWidgets.QHBoxLayout()
        browse.clicked.connect(self._browse)
        row.addWidget(self.stations)
        row.addWidget(browse)
        kinds = QtWidgets.QDialogButtonBox.StandardButton
        buttons = QtWidgets.QDialogButtonBox(kinds.Open)
        buttons.addButton(kinds.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        form = QtWidgets.QFormLayout(self)
        form.addRow(self.message)
        form.addRow("Sample rate (Hz)", self.rate)
        form.addRow("Sample format", self.datatype)
        form.addRow("Signal", self.signal)
        form.addRow("Carrier offset (Hz)", self.offset)
        form.addRow("Station list", row)
        form.addRow(buttons)

    def _explain(self, cause: str) -> None:
        self.message.setText(re.sub(r": give --.*", ".", cause))  # the flags are fields here

    def _browse(self) -> None:
        self.stations.setText(QtWidgets.QFileDialog.getOpenFileName(self, "Station list")[0] or self.stations.text())

    def accept(self) -> None:
        """Stays open, with the cause, until the recording can be read."""
        datatype, signal = (
            None if box.currentText() == _FROM_FILE else box.currentText() for box in (self.datatype, self.signal)
        )
        try:
            rate_hz = parse_hz(self.rate.text()) if self.rate.text().strip() else None
            chosen = replace(
                self.launch,
                stations=Path(self.stations.text()).expanduser() if self.stations.text() else None,
                settings=replace(self.launch.settings, signal=signal, offset_hz=parse_hz(self.offset.text() or "0")),
                source=SourceOptions(rate_hz, datatype, conjugate=self.launch.source.conjugate),
            )
            check_capture(chosen)
            self.launch = chosen
        except InputError as error:
            self._explain(str(error))
            return
        super().accept()
