"""Asking for what a recording does not say, or for a radio's settings."""

import re
from dataclasses import replace
from pathlib import Path

from gui.launch import Launch, check_capture
from gui.qt import QtWidgets, plain_label
from receiver.air import SIGNALS
from receiver.errors import InputError
from receiver.iq.options import SourceOptions
from receiver.support.units import parse_hz

_FROM_FILE = "as the source says"
_FORMATS = ("cf32_le", "ci16_le", "ci8", "cu8", "ci16_be", "ci32_le", "cf64_le")


class RecordingDialog(QtWidgets.QDialog):
    def __init__(self, parent: QtWidgets.QWidget, launch: Launch, cause: str) -> None:
        super().__init__(parent)
        self.launch = launch
        self.setWindowTitle("Open radio" if launch.radio else "Open recording")
        self.setMinimumWidth(480)
        self.message = plain_label()
        self.message.setWordWrap(True)
        self._explain(cause)
        self.rate = QtWidgets.QLineEdit(f"{launch.source.sample_rate_hz or ''}")
        self.rate.setPlaceholderText(f"{'one that suits it' if launch.radio else _FROM_FILE}, or such as 7.68M")
        source = launch.source
        self.radio, self.centre = (
            QtWidgets.QLineEdit(launch.radio or ""),
            QtWidgets.QLineEdit(f"{source.centre_hz or ''}"),
        )
        self.radio.setPlaceholderText("rtlsdr:0, rtl_tcp://HOST:PORT or soapy:driver=hackrf")
        self.centre.setPlaceholderText("such as 806M")
        self.gain = QtWidgets.QLineEdit("" if source.gain_db is None else f"{source.gain_db:g}")
        self.gain.setPlaceholderText("follows the level")
        self.offset = QtWidgets.QLineEdit(f"{launch.settings.offset_hz:g}")
        self.stations = QtWidgets.QLineEdit(str(launch.stations or ""))
        self.stations.setPlaceholderText("" if launch.radio else "the list beside the recording")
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
        tuning = {"Radio": self.radio, "Frequency (Hz)": self.centre, "Gain (dB)": self.gain}
        for label, field in tuning.items() if launch.radio else ():
            form.addRow(label, field)
        form.addRow("Sample rate (Hz)", self.rate)
        if not launch.radio:
            form.addRow("Sample format", self.datatype)
        form.addRow("Signal", self.signal)
        form.addRow("Carrier offset (Hz)", self.offset)
        form.addRow("Station list", row)
        form.addRow(buttons)

    def _explain(self, cause: str) -> None:
        """The flags are fields here."""
        self.message.setText(re.sub(r": give --.*", ".", cause).replace("--freq", "Frequency"))

    def _browse(self) -> None:
        self.stations.setText(QtWidgets.QFileDialog.getOpenFileName(self, "Station list")[0] or self.stations.text())

    def accept(self) -> None:
        """Stays open, with the cause, until the recording can be read."""
        datatype, signal = (
            None if box.currentText() == _FROM_FILE else box.currentText() for box in (self.datatype, self.signal)
        )
        try:
            rate_hz, centre_hz = (
                parse_hz(box.text()) if box.text().strip() else None for box in (self.rate, self.centre)
            )
            if not (gain := re.fullmatch(r"\s*(-?[0-9]{1,2}(?:\.[0-9]*)?)?\s*(?:dB)?\s*", self.gain.text())):
                raise InputError(f"{self.gain.text()!r} is not a gain, such as 30")
            gain_db = float(gain[1]) if gain[1] else None
            chosen = replace(
                self.launch,
                stations=Path(self.stations.text()).expanduser() if self.stations.text() else None,
                settings=replace(self.launch.settings, signal=signal, offset_hz=parse_hz(self.offset.text() or "0")),
                source=SourceOptions(rate_hz, datatype, centre_hz, None, self.launch.source.conjugate, gain_db),
                radio=self.launch.radio and (self.radio.text().strip() or self.launch.radio),
            )
            check_capture(chosen)
            self.launch = chosen
        except InputError as error:
            self._explain(str(error))
            return
        super().accept()
