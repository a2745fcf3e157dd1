"""The station table, whose tick boxes leave a station out of the fix."""

from collections.abc import Callable

from gui import theme
from gui.model import Model
from gui.qt import Qt, QtGui, QtWidgets, present
from gui.views.grid import Grid, figure
from receiver.output.messages import Command, Exclude
from receiver.report import StationReport
from receiver.support.text import printable

HEADINGS = ("station", "SNR\n(dB)", "time diff.\n(\u00b5s)", "residual\n(m)", "use")
_STATES = (Qt.CheckState.Unchecked, Qt.CheckState.Checked)


def _texts(station: StationReport) -> tuple[str, ...]:
    gtd_us = None if station.gtd_s is None else station.gtd_s * 1e6
    figures = figure(station.snr_db, ".1f"), figure(gtd_us, ".3f"), figure(station.residual_m, "+.2f")
    return printable(station.id), *figures, printable(station.note or "used")


class StationTable(Grid):
    def __init__(self, model: Model, send: Callable[[Command], None]) -> None:
        super().__init__(HEADINGS)
        self._model, self._send = model, send
        self._names: list[str] = []
        self._excluded: list[str] | None = None
        self.setStyleSheet(theme.TICK_BOXES)
        self.itemChanged.connect(self._ticked)
        self.cellClicked.connect(lambda row: model.select(self._names[row]))
        self.currentCellChanged.connect(lambda row: model.select(self._names[row]) if row >= 0 else None)

    def _ticked(self, item: QtWidgets.QTableWidgetItem) -> None:
        if item.column() == 0:
            self._send(Exclude(self._names[item.row()], item.checkState() == Qt.CheckState.Unchecked))

    def draw(self) -> None:
        model, report, status = self._model, self._model.report, self._model.status
        if report is None or status is None:
            return
        reported = {station.id: station for station in report.stations}
        stations = [reported.get(name) or StationReport(name, note="not heard") for name in model.names]
        self.blockSignals(True)
        self.show_rows([_texts(station) for station in stations])
        # Only on a change, or a tick just made would be undone before it took effect.
        renewed = (model.names, status.excluded) != (self._names, self._excluded)
        self._names, self._excluded = model.names, status.excluded
        placed = model.view.masts if model.view else {}
        plain, warning = QtGui.QBrush(), QtGui.QBrush(QtGui.QColor(theme.WARNING))
        for row, station in enumerate(stations):
            if renewed:
                present(self.item(row, 0)).setCheckState(_STATES[station.id not in status.excluded])
                present(self.item(row, 0)).setForeground(QtGui.QColor(model.colour(station.id)))
            blamed = report.fix and report.source == "cells" and not station.used and station.id in placed
            present(self.item(row, 4)).setBackground(warning if blamed else plain)
        self.blockSignals(False)
