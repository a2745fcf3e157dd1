"""Colours, and plots that all look alike."""

from collections.abc import Iterable
from typing import Any

import pyqtgraph as pg

from gui.qt import Qt, QtGui, QtWidgets, plain_label

BACKGROUND, PANEL, TEXT, DIM, FAINT = "#14171c", "#20242b", "#e8eaed", "#a4abb6", "#6b7380"
ALERT, WARNING, GOOD = "#b3261e", "#7a5a00", "#1f6f54"
# Okabe and Ito's set, then Paul Tol's light one: both made for colour-blind eyes. Names always go with them.
STATION_COLOURS = (
    *("#E69F00", "#56B4E9", "#009E73", "#F0E442", "#D55E00", "#CC79A7"),
    *("#77AADD", "#BBCC33", "#EE8866", "#44BB99", "#FFAABB", "#99DDFF"),
)
OTHER_METHOD, TRUTH = "#b39dff", "#7fe0d4"
GNSS, SURVEYED = "#5fd35f", "#35599f"
TRACKS, ENDED = "#ffd479", "#ff8a80"
TICK_BOXES = f"::indicator:unchecked {{ border: 1px solid {DIM}; }}"  # which the palette leaves invisible
DASH, DOT = Qt.PenStyle.DashLine, Qt.PenStyle.DotLine


def station_colours(names: Iterable[str]) -> dict[str, str]:
    return {name: STATION_COLOURS[at % len(STATION_COLOURS)] for at, name in enumerate(names)}


def apply(application: QtWidgets.QApplication) -> None:
    application.setStyle("Fusion")
    palette, role = QtGui.QPalette(QtGui.QColor(PANEL), QtGui.QColor(PANEL)), QtGui.QPalette.ColorRole
    for part, colour in ((role.Base, BACKGROUND), (role.Highlight, "#34445c"), (role.HighlightedText, TEXT)):
        palette.setColor(part, QtGui.QColor(colour))
    for part in (role.WindowText, role.Text, role.ButtonText):
        palette.setColor(part, QtGui.QColor(TEXT))
        palette.setColor(QtGui.QPalette.ColorGroup.Disabled, part, QtGui.QColor(FAINT))
    palette.setColor(role.PlaceholderText, QtGui.QColor(FAINT))
    application.setPalette(palette)
    pg.setConfigOptions(background=BACKGROUND, foreground=DIM, imageAxisOrder="row-major")


def small_font() -> QtGui.QFont:
    font = QtGui.QFont(QtWidgets.QApplication.font())
    font.setPixelSize(11)
    return font


def canvas() -> Any:
    widget = pg.GraphicsLayoutWidget()
    widget.ci.setContentsMargins(6, 6, 10, 2)
    widget.ci.setSpacing(6)
    widget.setMinimumSize(120, 80)
    widget.setViewportUpdateMode(QtWidgets.QGraphicsView.ViewportUpdateMode.FullViewportUpdate)
    widget.scene().setItemIndexMethod(QtWidgets.QGraphicsScene.ItemIndexMethod.NoIndex)
    return widget


def new_plot(layout: Any, x_label: str = "", y_label: str = "", **options: Any) -> Any:
    """Ranges are set by the views: automatic ones would redraw every axis on every frame."""
    plot = layout.addPlot(enableMenu=False, **options)
    plot.hideButtons()
    plot.disableAutoRange()
    plot.held, plot.framed = False, {}  # whether the user has zoomed it, and the ranges that its view wants
    plot.vb.sigRangeChangedManually.connect(lambda: setattr(plot, "held", True))
    for side, label in (("bottom", x_label), ("left", y_label)):
        axis = plot.getAxis(side)
        axis.setStyle(tickFont=small_font(), maxTickLevel=1, maxTextLevel=0)
        axis.enableAutoSIPrefix(False)
        if label:
            axis.setLabel(label, **{"font-size": "11px"})
    return plot


def frame(plot: Any, x_range: tuple[float, float], y_range: tuple[float, float], padding: float = 0.0) -> None:
    """Sets the ranges, unless the user has."""
    plot.framed = {"xRange": x_range, "yRange": y_range, "padding": padding}
    if not plot.held:
        plot.setRange(**plot.framed)


def release(plot: Any) -> None:
    plot.held = False
    if plot.framed:
        plot.setRange(**plot.framed)


def note(parent: Any, text: str, colour: str, anchor: tuple[float, float]) -> Any:
    """Plain text, whatever it holds."""
    item = pg.TextItem(text, colour, anchor=anchor)
    item.setFont(small_font())
    item.setParentItem(parent)
    return item


def caption() -> QtWidgets.QLabel:
    label = plain_label()
    label.setFont(small_font())
    label.setWordWrap(True)
    label.setContentsMargins(6, 1, 6, 1)
    return label


def key_text(*entries: tuple[str, str, str]) -> str:
    return " &nbsp;".join(
        f'<span style="color:{colour}">{glyph}</span>&nbsp;{words.replace(" ", "&nbsp;")}'
        for glyph, colour, words in entries
    )


def key(*entries: tuple[str, str, str]) -> QtWidgets.QLabel:
    """A legend of (glyph, colour, words) under a plot, where it covers nothing."""
    label = caption()
    label.setTextFormat(Qt.TextFormat.RichText)
    label.setText(key_text(*entries))
    return label


def stack(owner: QtWidgets.QWidget, *widgets: QtWidgets.QWidget) -> None:
    """Top to bottom, with labels as short as they can be."""
    layout = QtWidgets.QVBoxLayout(owner)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(0)
    for widget in widgets:
        layout.addWidget(widget, 0 if isinstance(widget, QtWidgets.QLabel) else 1)


def steady(current: float, needed: float, step: float) -> float:
    """An upper limit that covers `needed` but seldom changes."""
    return current if current - 2 * step < needed <= current else (needed // step + 1) * step
