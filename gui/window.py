"""The main window: which source it shows, and the timer that keeps it current."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from gui import theme
from gui.controls import Controls
from gui.dialogs import RecordingDialog
from gui.docks import Docks
from gui.launch import Launch, Processes, check_capture
from gui.link import Link
from gui.menus import Menus
from gui.model import Model
from gui.qt import QtCore, QtGui, QtWidgets, present
from gui.views.status import Headline, StatusBar
from gui.views.waiting import WaitingPage
from receiver.errors import InputError
from receiver.iq.files.layout import MissingFactError
from receiver.network.stations import GeoOrigin
from receiver.output.messages import Command, Truth
from receiver.output.track_files import TrackFile
from receiver.settings import Settings
from receiver.support import endpoints

_TICK_MS = 30
_NOTICE_S = 6.0
_LAYOUT_VERSION = 1


class Window(QtWidgets.QMainWindow):
    def __init__(
        self, settings: QtCore.QSettings | None, reports: str = endpoints.REPORTS, truth: str | None = None
    ) -> None:
        """Without `settings`, the layout is neither restored nor saved."""
        super().__init__()
        self.setWindowTitle("eotd")
        self.setAcceptDrops(True)
        self.model, self.launch = Model(), Launch()
        self.listens_on, self._stated_truth = reports, truth
        self._link = Link(reports, truth or endpoints.TRUTH)
        self.processes: Processes | None = None
        self.dialog: RecordingDialog | None = None
        self.error: str | None = None
        self._notice: tuple[str, float] = ("", 0.0)
        self._settings = settings
        self.controls, self.docks = Controls(self.send), Docks(self.model, self.send)
        self.headline, self.status = Headline(self.model), StatusBar(self.model)
        self.menus = Menus(self, self, self.controls, self.docks)
        self.waiting = WaitingPage(
            {
                "Start the paper's scenario": lambda: self.start_scenario("paper"),
                "Open a recording\u2026": self.menus.choose_recording,
                "Open a radio\u2026": self.open_radio,
                "Connect to a receiver\u2026": self.menus.choose_receiver,
            }
        )
        self._assemble()
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self.tick)
        self._timer.start(_TICK_MS)
        self.tick()

    def _assemble(self) -> None:
        self.pages, centre = QtWidgets.QStackedWidget(), QtWidgets.QWidget()
        self.pages.addWidget(self.waiting)
        self.pages.addWidget(self.docks)
        theme.stack(centre, self.headline, self.pages)
        self.setCentralWidget(centre)
        self.addToolBar(self.controls)
        self.setStatusBar(self.status)
        self.resize(
            QtCore.QSize(1366, 768).boundedTo(
                present(self.screen()).availableSize().expandedTo(QtCore.QSize(1024, 640))
            )
        )
        self._laid_out = False
        if self._settings and isinstance(geometry := self._settings.value("geometry"), QtCore.QByteArray):
            self.restoreGeometry(geometry)

    def _lay_out_docks(self) -> None:
        """Only once they are on show do they have the size to share out."""
        saved = self._settings.value("docks") if self._settings else None
        if not (isinstance(saved, QtCore.QByteArray) and self.docks.restoreState(saved, _LAYOUT_VERSION)):
            self.docks.share_space()
        self._laid_out = True

    def tick(self) -> None:
        model = self.model
        for message in self._link.messages():
            # The default truth belongs to the transmitter on the default port, and to no other source.
            own = self.processes or self._stated_truth or (model.status and model.status.source == endpoints.SAMPLES)
            if own or not isinstance(message, Truth):
                model.add(message)
        self.pages.setCurrentWidget(self.docks if model.report else self.waiting)
        failure = self.processes.failure() if self.processes else None
        if model.report and self.isVisible():
            if not self._laid_out:
                self._lay_out_docks()
            self.docks.draw()
        elif model.report is None:
            self.waiting.draw(
                self._link.endpoint,
                model.status.source if model.status else None,
                None if failure else self.launch.name,
            )
        if self._link.unreadable and model.status is None:
            failure = failure or f"{self._link.endpoint} sends something other than a receiver's reports."
        self.headline.draw(self.error or failure)
        self.status.draw(self._notice[0] if time.monotonic() < self._notice[1] else None)
        self.controls.draw(model.status, model.report.time_s if model.report else 0.0)

    def send(self, command: Command) -> None:
        self._link.send(command, self.model.status.control if self.model.status else None)

    @contextmanager
    def _errors_shown(self) -> Iterator[None]:
        self.error = None
        try:
            yield
        except (InputError, OSError) as error:
            self.error = f"{error}  (Esc dismisses this.)"

    def dismiss(self) -> None:
        self.error = None

    def _switch(self, launch: Launch, processes: Processes | None, link: Link) -> None:
        self._stop()
        self.launch, self.processes, self._link = launch, processes, link
        self.model.clear()

    def start(self, launch: Launch, ask: bool = False) -> None:
        with self._errors_shown():
            try:
                if ask:
                    raise MissingFactError(
                        "Say what to tune to." if launch.radio else f"Say what {launch.name} leaves out."
                    )
                if launch.capture or launch.radio:
                    check_capture(launch)
            except MissingFactError as error:
                self.dialog = dialog = RecordingDialog(self, launch, str(error))
                dialog.accepted.connect(lambda: self.start(dialog.launch))
                dialog.open()
                return
            processes = Processes(launch)
            self._switch(launch, processes, Link(processes.reports, processes.truth))

    def _carried_settings(self) -> Settings:
        return Settings(frame_s=self.launch.settings.frame_s, method=self.controls.method.currentText())

    def start_scenario(self, name: str) -> None:
        self.start(Launch(scenario=name, settings=self._carried_settings()))

    def open_recording(self, path: Path, ask: bool = False) -> None:
        self.start(Launch(capture=path, settings=self._carried_settings()), ask)

    def open_radio(self) -> None:
        self.start(
            self.launch if self.launch.radio else Launch(radio="rtlsdr:0", settings=self._carried_settings()), True
        )

    def connect_to(self, endpoint: str) -> None:
        with self._errors_shown():
            link = Link(endpoint, self._stated_truth or endpoints.TRUTH)
            self._switch(replace(self.launch, scenario=None, capture=None, radio=None), None, link)
            self.listens_on = endpoint

    def restart(self) -> None:
        if self.processes:
            self.start(self.launch)
        else:
            self.connect_to(self.listens_on)

    def export_picture(self, path: Path) -> None:
        with self._errors_shown():
            if not self.grab().save(str(path), "PNG"):
                raise InputError(f"cannot write {path}")
            self._notice = (f"saved {path}", time.monotonic() + _NOTICE_S)

    def export_track(self, path: Path) -> None:
        with self._errors_shown():
            points, view = self.model.smoothed_track(), self.model.view
            if not points or view is None:
                raise InputError("There is no track to export yet.")
            with closing(TrackFile(path, GeoOrigin(*view.origin) if view.origin else None, force=True)) as file:
                file.write(points, [])
            self._notice = (f"saved {len(points)} points to {path}", time.monotonic() + _NOTICE_S)

    def dragEnterEvent(self, event: QtGui.QDragEnterEvent | None) -> None:
        if event and any(url.isLocalFile() for url in present(event.mimeData()).urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QtGui.QDropEvent | None) -> None:
        if event and (files := [url.toLocalFile() for url in present(event.mimeData()).urls() if url.isLocalFile()]):
            self.open_recording(Path(files[0]))

    def _stop(self) -> None:
        self._link.close()
        if self.processes:
            self.processes.close()
            self.processes = None

    def closeEvent(self, event: QtGui.QCloseEvent | None) -> None:
        self._timer.stop()
        if self._settings:
            self._settings.setValue("geometry", self.saveGeometry())
            if self._laid_out:
                self._settings.setValue("docks", self.docks.saveState(_LAYOUT_VERSION))
        self._stop()
        super().closeEvent(event)
