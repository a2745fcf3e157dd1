"""Qt, through pyqtgraph so that PySide6 can stand in where PyQt5 has no wheel."""

from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from PyQt5 import QtCore, QtGui, QtWidgets
else:
    from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

__all__ = ["Qt", "QtCore", "QtGui", "QtWidgets", "plain_label", "present", "show_share"]

Qt = QtCore.Qt
T = TypeVar("T")


def present(value: T | None) -> T:
    """For Qt getters that are typed as optional but always give something."""
    assert value is not None
    return value


def plain_label(text: str = "") -> QtWidgets.QLabel:
    """A label that never reads a station's name, or a path, as markup."""
    label = QtWidgets.QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    return label


def show_share(bar: QtWidgets.QProgressBar, share: float | None) -> None:
    """With none, the bar only shows that work goes on."""
    bar.setRange(0, 100 if share else 0)
    bar.setValue(min(round(100 * (share or 0)), 100))
