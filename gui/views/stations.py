"""The station table, whose tick boxes leave a station out of the fix."""

from collections.abc import Callable

from gui import theme
from gui.model import Model
from gui.qt import Qt, QtGui, QtWidgets, present
from receiver.output.messages import Command, Exclude
from receiver.report import StationReport
from receiver.support.text import printable

HEADINGS = ("station", "SNR\n(dB)", "time diff.\n(\u00b5s)", "residual\n(m)", "use")
_WIDTHS = (104, 50, 72, 66)
_STATES = (Qt.CheckState.Unchecked, Qt.CheckState.Checked)


def _cells(station: StationReport) -> list[str]:
    gtd_us = None if station.gtd_s is None else station.gtd_s * 1e6
    values = ((station.snr_db, ".1f"), (gtd_us, ".3f"), (station.residual_m, "+.2f"))
    return ["" if value is None else format(value, style) for value, style in values] + [
        printable(station.note or "used")
    ]


class StationTable(QtWidgets.QTableWidget):
    def __init__(self, model: Model, send: Callable[[Command], None]) -> None:
        super().__init__(0, len(HEADINGS))
        self._model, self._send = model, send
        self._names: list[str] = []
        self._excluded: list[str] | None = None
        self.setFont(theme.small_font())
        self.setHorizontalHeaderLabels(HEADINGS)
        self.setEditTriggers(QtWidgets.QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QtWidgets.QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QtWidgets.QAbstractItemView.SelectionMode.SingleSelection)
        self.setShowGrid(False)
        self.setStyleSheet(f"QTableView::indicator:unchecked {{ border: 1px solid {theme.DIM}; }}")
        self.setWordWrap(False)
        rows, columns = present(self.verticalHeader()), present(self.horizontalHeader())
        rows.hide()
        rows.setMinimumSectionSize(16)
        rows.setDefaultSectionSize(17)
        columns.setStretchLastSection(True)
        for column, width in enumerate(_WIDTHS):
            self.setColumnWidth(column, width)
        self.itemChanged.connect(self._ticked)
        self.cellClicked.connect(lambda row: model.select(self._names[row]))
        self.currentCellChanged.connect(lambda row: model.select(self._names[row]) if row >= 0 else None)

    def _ticked(self, item: QtWidgets.QTableWidgetItem) -> None:
        if item.column() == 0:
            self._send(Exclude(self._names[item.row()], item.checkState() == Qt.CheckState.Unchecked))

    def _lay_out(self, names: list[str]) -> None:
        self._names, self._excluded = names, None
        self.setRowCount(len(names))
        for row, (name, colour) in enumerate(theme.station_colours(names).items()):
            for column in range(len(HEADINGS)):
                item = QtWidgets.QTableWidgetItem("" if column else printable(name))
                if column == 0:
                    item.setForeground(QtGui.QColor(colour))
                else:
                    item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                self.setItem(row, column, item)

    def draw(self) -> None:
        report, status = self._model.report, self._model.status
        if report is None or status is None:
            return
        self.blockSignals(True)
        if (names := [station.id for station in report.stations]) != self._names:
            self._lay_out(names)
        for row, station in enumerate(report.stations):
            if status.excluded != self._excluded:  # otherwise a tick just made would be undone before it took effect
                present(self.item(row, 0)).setCheckState(_STATES[station.id not in status.excluded])
            for column, text in enumerate(_cells(station), 1):
                present(self.item(row, column)).setText(text)
            blamed = report.fix is not None and not station.used
            present(self.item(row, 4)).setBackground(
                QtGui.QBrush(QtGui.QColor(theme.WARNING)) if blamed else QtGui.QBrush()
            )
        self._excluded = status.excluded
        self.blockSignals(False)
