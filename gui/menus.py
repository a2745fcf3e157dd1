"""The menu bar, and the questions that its entries ask."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Protocol

from gui.controls import Controls
from gui.docks import Docks
from gui.qt import QtWidgets, present
from transmitter_sim.scenario_files import built_in_names


class Commands(Protocol):
    """What the menus ask of the window."""

    listens_on: str

    def start_scenario(self, name: str) -> None: ...

    def open_recording(self, path: Path, ask: bool = False) -> None: ...

    def connect_to(self, endpoint: str) -> None: ...

    def restart(self) -> None: ...

    def export_picture(self, path: Path) -> None: ...

    def export_track(self, path: Path) -> None: ...

    def dismiss(self) -> None: ...


class Menus:
    def __init__(self, window: QtWidgets.QMainWindow, commands: Commands, controls: Controls, docks: Docks) -> None:
        self._window, self._commands = window, commands
        self.actions: dict[str, QtWidgets.QAction] = {}
        bar = present(window.menuBar())
        source = present(bar.addMenu("&File"))
        scenarios = present(source.addMenu("Start a &scenario"))
        for name in built_in_names():
            self._add(scenarios, name, "Ctrl+D" if name == "paper" else "", partial(commands.start_scenario, name))
        self._add(source, "Open a recording\u2026", "Ctrl+O", self.choose_recording)
        self._add(source, "Open with options\u2026", "Ctrl+Shift+O", partial(self.choose_recording, True))
        self._add(source, "Connect to a receiver\u2026", "Ctrl+K", self.choose_receiver)
        self._add(source, "Start again", "F5", commands.restart)
        source.addSeparator()
        self._add(
            source,
            "Export a picture\u2026",
            "Ctrl+P",
            partial(self._export, "eotd.png", "PNG (*.png)", commands.export_picture),
        )
        kinds = "Tracks (*.csv *.geojson *.gpx)"
        self._add(
            source, "Export the track\u2026", "Ctrl+E", partial(self._export, "track.csv", kinds, commands.export_track)
        )
        source.addSeparator()
        self._add(source, "Quit", "Ctrl+Q", self._quit)
        present(bar.addMenu("&Receiver")).addActions([controls.switch, controls.compare, controls.record])
        present(bar.addMenu("Re&play")).addActions(
            [controls.play, controls.step, controls.slower, controls.faster, controls.rewind]
        )
        view = present(bar.addMenu("&View"))
        view.addActions([present(dock.toggleViewAction()) for dock in docks.docks.values()])
        view.addSeparator()
        self._add(view, "Reset the map's zoom", "0", docks.map.reset_zoom)
        self._add(view, "Reset the layout", "", docks.arrange)
        self._add(view, "Dismiss the error", "Esc", commands.dismiss)

    def _add(self, menu: QtWidgets.QMenu, text: str, key: str, slot: Callable[[], None]) -> None:
        action = self.actions[text.rstrip("\u2026")] = present(menu.addAction(text))
        action.setShortcut(key)
        action.triggered.connect(lambda: slot())

    def _quit(self) -> None:
        self._window.close()

    def choose_recording(self, ask: bool = False) -> None:
        if name := QtWidgets.QFileDialog.getOpenFileName(self._window, "Open a recording")[0]:
            self._commands.open_recording(Path(name), ask)

    def choose_receiver(self) -> None:
        endpoint, chosen = QtWidgets.QInputDialog.getText(
            self._window, "Connect to a receiver", "Its reports endpoint:", text=self._commands.listens_on
        )
        if chosen:
            self._commands.connect_to(endpoint.strip())

    def _export(self, suggestion: str, kinds: str, write: Callable[[Path], None]) -> None:
        if name := QtWidgets.QFileDialog.getSaveFileName(self._window, "Export", suggestion, kinds)[0]:
            write(Path(name))  # the dialog has asked before overwriting
