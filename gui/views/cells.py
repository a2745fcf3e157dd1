"""The table of cells, while the receiver is only listening."""

from gui.model import Model
from gui.qt import QtGui, present
from gui.views.grid import Grid, figure

HEADINGS = (
    *("code", "identity\n(MCC-MNC-TAC-ECI)", "site", "Ec/Io\n(dB)", "SNR\n(dB)", "timing\n(\u00b5s)"),
    *("RSRP\n(dBFS)", "RSRQ\n(dB)", "SINR\n(dB)"),
)


class CellTable(Grid):
    def __init__(self, model: Model) -> None:
        super().__init__(HEADINGS)
        self._model = model
        self.currentCellChanged.connect(
            lambda row: model.select(present(self.item(row, 0)).text()) if row >= 0 else None
        )

    def draw(self) -> None:
        cells = list(self._model.cells.values())
        self.show_rows(
            [
                (
                    str(cell.code),
                    cell.identity.name if cell.identity else "",
                    figure(cell.site, "d"),
                    figure(cell.ec_io_db, ".1f"),
                    figure(cell.snr_db, ".1f"),
                    figure(cell.toa_us, "+.3f") or ("not timed" if self._model.report else ""),
                    *(figure(level, ".1f") for level in (cell.rsrp_dbfs, cell.rsrq_db, cell.sinr_db)),
                )
                for cell in cells
            ]
        )
        for row, cell in enumerate(cells):
            present(self.item(row, 0)).setForeground(QtGui.QColor(self._model.colour(str(cell.code))))
