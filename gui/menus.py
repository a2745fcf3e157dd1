"""The menu bar, and the questions that its entries ask."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Protocol

import receiver
from gui.controls import Controls
from gui.docks import Docks
from gui.qt import QtWidgets, present
from gui.steps import Steps
from transmitter_sim.scenario_files import built_in_names


class Commands(Protocol):
    """What the menus ask of the window."""

    listens_on: str

    def start_scenario(self, name: str) -> None: ...

    def open_recording(self, path: Path, ask: bool = False) -> None: ...

    def open_radio(self) -> None: ...

    def connect_to(self, endpoint: str) -> None: ...

    def restart(self) -> None: ...

    def change_options(self) -> None: ...

    def stop(self) -> None: ...

    def choose_streets(self) -> None: ...

    def errors_shown(self) -> AbstractContextManager[None]: ...

    def export_picture(self, path: Path) -> None: ...

    def export_track(self, path: Path) -> None: ...

    def dismiss(self) -> None: ...


class Menus:
    def __init__(
        self, window: QtWidgets.QMainWindow, commands: Commands, steps: Steps, controls: Controls, docks: Docks
    ) -> None:
        self._window, self._commands = window, commands
        self.actions: dict[str, QtWidgets.QAction] = {}
        bar = present(window.menuBar())
        source = present(bar.addMenu("&File"))
        scenarios = present(source.addMenu("Start a &scenario"))
        for name in built_in_names():
            self._add(scenarios, name, "Ctrl+D" if name == "paper" else "", partial(commands.start_scenario, name))
        self._add(source, "Open a recording\u2026", "Ctrl+O", self.choose_recording)
        self._add(source, "Open with options\u2026", "Ctrl+Shift+O", partial(self.choose_recording, True))
        self._add(source, "Open a radio\u2026", "Ctrl+R", commands.open_radio)
        self._add(source, "Connect to a receiver\u2026", "Ctrl+K", self.choose_receiver)
        self._add(source, "Options\u2026", "Ctrl+,", commands.change_options)
        self._add(source, "Start again", "F5", commands.restart)
        self._add(source, "Close", "Ctrl+W", commands.stop)
        source.addSeparator()
        self._add(source, "Save observables\u2026", "Ctrl+S", steps.save_observables)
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
        self._add_steps(present(bar.addMenu("&Network")), steps, controls)
        present(bar.addMenu("&Receiver")).addActions([controls.switch, controls.compare, controls.record])
        present(bar.addMenu("Re&play")).addActions(
            [controls.play, controls.step, controls.slower, controls.faster, controls.rewind]
        )
        view = present(bar.addMenu("&View"))
        view.addActions([present(dock.toggleViewAction()) for dock in docks.docks.values()])
        view.addSeparator()
        self._add(view, "Street map\u2026", "Ctrl+T", commands.choose_streets)
        self._add(view, "Reset the zoom", "0", docks.reset_zoom)
        self._add(view, "Reset the layout", "", docks.arrange)
        self._add(view, "Dismiss the message", "Esc", commands.dismiss)
        self._add(present(bar.addMenu("&Help")), "Keys and version", "F1", self._show_help)

    def _add_steps(self, menu: QtWidgets.QMenu, steps: Steps, controls: Controls) -> None:
        self._add(menu, "Listen", "Ctrl+L", steps.listen)
        self._add(menu, "Listen deeper", "Ctrl+Shift+L", partial(steps.listen, deep=True))
        menu.addSeparator()
        self._add(menu, "Masts\u2026", "Ctrl+M", steps.place_masts)
        self._add(menu, "Load a station list\u2026", "", steps.load_list)
        self._add(menu, "Calibrate\u2026", "Ctrl+B", steps.calibrate)
        self._add(menu, "Reference receiver\u2026", "", steps.use_reference)
        menu.addSeparator()
        self._add(menu, "Survey\u2026", "Ctrl+U", steps.survey)
        self._add(menu, "Load a survey\u2026", "Ctrl+Shift+U", steps.load_survey)
        self._add(menu, "Drives\u2026", "", steps.list_drives)
        self._add(menu, "GNSS\u2026", "Ctrl+G", steps.use_gnss)
        controls.insertActions(controls.steps_end, [self.actions[name] for name in ("Masts", "Calibrate", "Survey")])

    def _show_help(self) -> None:
        menus = present(self._window.menuBar()).findChildren(QtWidgets.QMenu)
        keyed = [action for menu in menus for action in menu.actions() if not action.shortcut().isEmpty()]
        rows = "".join(f"<tr><td><b>{item.shortcut().toString()}&nbsp;&nbsp;</b><td>{item.text()}" for item in keyed)
        self.help = QtWidgets.QMessageBox(self._window)
        self.help.setWindowTitle(f"eotd {receiver.__version__}")
        self.help.setText(f"<table>{rows}</table><p>The manual is docs/window.md.")
        self.help.open()

    def _add(self, menu: QtWidgets.QMenu, text: str, key: str, slot: Callable[[], None]) -> None:
        action = self.actions[text.rstrip("\u2026")] = present(menu.addAction(text))
        action.setShortcut(key)
        action.triggered.connect(lambda: self._do(slot))

    def _do(self, slot: Callable[[], None]) -> None:
        with self._commands.errors_shown():
            slot()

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
