"""A read-only table whose columns grow to fit what they have held."""

from collections.abc import Sequence

from gui import theme
from gui.qt import Qt, QtWidgets, present

_PADDING_PIXELS, _TICK_PIXELS, _SCROLL_PIXELS = 14, 20, 18
_WIDEST_PIXELS = 600  # beyond which it scrolls, rather than crush the plots


class Grid(QtWidgets.QTableWidget):
    def __init__(self, headings: Sequence[str]) -> None:
        super().__init__(0, len(headings))
        self.setFont(theme.small_font())
        self.setHorizontalHeaderLabels(headings)
        self.setEditTriggers(QtWidgets.QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QtWidgets.QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QtWidgets.QAbstractItemView.SelectionMode.SingleSelection)
        self.setShowGrid(False)
        self.setWordWrap(False)
        rows, columns = present(self.verticalHeader()), present(self.horizontalHeader())
        rows.hide()
        rows.setMinimumSectionSize(16)
        rows.setDefaultSectionSize(17)
        columns.setStretchLastSection(True)
        # By a style sheet, since the platform's own font for headings outranks setFont.
        columns.setStyleSheet(f"font-size: {self.font().pixelSize()}px;")
        columns.setHighlightSections(False)  # in bold, a heading would outgrow its column
        self._widths = [0] * len(headings)
        for column in range(len(headings)):
            self._widen(column, columns.sectionSizeHint(column))

    def _widen(self, column: int, width: int) -> None:
        if width > self._widths[column]:
            self._widths[column] = width
            self.setColumnWidth(column, width)
            self.setMinimumWidth(min(sum(self._widths) + _SCROLL_PIXELS, _WIDEST_PIXELS))

    def show_rows(self, rows: Sequence[Sequence[str]]) -> None:
        self.setRowCount(len(rows))
        for row, texts in enumerate(rows):
            for column, text in enumerate(texts):
                if (item := self.item(row, column)) is None:
                    self.setItem(row, column, item := QtWidgets.QTableWidgetItem())
                    if column:
                        item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                if text != item.text():
                    item.setText(text)
                    self._widen(
                        column,
                        self.fontMetrics().horizontalAdvance(text) + _PADDING_PIXELS + _TICK_PIXELS * (column == 0),
                    )


def figure(value: float | None, style: str) -> str:
    return "" if value is None else format(value, style)
