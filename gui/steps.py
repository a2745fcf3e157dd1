"""The steps from cells to a position: masts, their clocks, and surveys. Each ends by starting the receiver anew."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from gui.dialogs.clocks import CalibrateDialog, ReferenceDialog
from gui.dialogs.form import Form
from gui.dialogs.masts import MastsDialog
from gui.dialogs.observables import ObservablesDialog
from gui.dialogs.surveys import DrivesDialog, GnssDialog, SurveyDialog
from gui.launch import Launch
from gui.mast_list import MastList
from gui.model import Model
from gui.qt import QtWidgets
from gui.streets.store import Streets
from receiver.errors import InputError
from receiver.message import Message
from receiver.network.station_list import StationList
from receiver.network.stations import Network


class Host(Protocol):
    """What the steps ask of the window."""

    launch: Launch
    model: Model
    streets: Streets

    def start(self, launch: Launch) -> None: ...

    def ask(self, dialog: Form, then: Callable[[], None]) -> None: ...

    def release_radio(self) -> None: ...

    def tell(self, news: Message) -> None: ...


class Steps:
    """Each raises InputError if an earlier step is missing."""

    def __init__(self, parent: QtWidgets.QWidget, host: Host) -> None:
        self._parent, self._host = parent, host

    @property
    def _launch(self) -> Launch:
        return self._host.launch.with_samples()

    def _network(self) -> Network:
        if (path := self._launch.station_list) is None:
            raise InputError("Place the masts first, in Network \u25b8 Masts, or load a station list.")
        return StationList(path, self._launch.lists).network(None)

    def _ask(
        self, dialog: MastsDialog | CalibrateDialog | ReferenceDialog | SurveyDialog | DrivesDialog | GnssDialog
    ) -> None:
        def then() -> None:
            self._host.start(dialog.launch)
            self._host.tell(dialog.news)

        self._host.ask(dialog, then)

    def listen(self, deep: bool = False) -> None:
        self._host.start(replace(self._launch, listen=True, deep=deep))

    def place_masts(self) -> None:
        launch, model = self._launch, self._host.model
        listed = (
            StationList(path, replace(launch.lists, origin=None)).network(None)
            if (path := launch.station_list)
            else None
        )
        masts = MastList(listed, list(model.cells.values()), model.status.signal if model.status else None)
        self._ask(MastsDialog(self._parent, launch, masts, self._host.streets))

    def load_list(self) -> None:
        self._load("Load a station list", self._launch.with_list)

    def calibrate(self) -> None:
        host = self._host
        self._ask(CalibrateDialog(self._parent, self._launch, self._network(), host.streets, host.release_radio))

    def use_reference(self) -> None:
        self._ask(ReferenceDialog(self._parent, self._launch, self._network(), self._host.streets))

    def survey(self) -> None:
        self._ask(SurveyDialog(self._parent, self._launch, self._host.release_radio))

    def save_observables(self) -> None:
        dialog = ObservablesDialog(self._parent, self._launch, self._host.release_radio)

        def then() -> None:
            if dialog.launch.radio:  # it was lent to the dialog
                self._host.start(dialog.launch)
            self._host.tell(dialog.news)

        self._host.ask(dialog, then)

    def list_drives(self) -> None:
        self._ask(DrivesDialog(self._parent, self._host.launch))

    def load_survey(self) -> None:
        launch = self._host.launch
        self._load("Load a survey", (launch if launch.scenario else self._launch).with_survey)

    def use_gnss(self) -> None:
        self._ask(GnssDialog(self._parent, self._launch))

    def _load(self, title: str, with_file: Callable[[Path], Launch]) -> None:
        if name := QtWidgets.QFileDialog.getOpenFileName(self._parent, title)[0]:
            self._host.start(with_file(Path(name)))
