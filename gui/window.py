"""The main window: which source it shows, and the timer that keeps it current."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from gui import theme
from gui.controls import Controls
from gui.dialogs.form import Form
from gui.dialogs.source import RadioDialog, RecordingDialog
from gui.dialogs.streets import StreetsDialog
from gui.docks import Docks
from gui.gnss_trail import GnssTrail
from gui.launch import Launch, check_capture
from gui.link import Link
from gui.menus import Menus
from gui.model import Model
from gui.processes import Processes
from gui.qt import QtCore, QtGui, QtWidgets, present
from gui.steps import Steps
from gui.streets.store import Streets
from gui.views.status import Headline, StatusBar
from gui.views.waiting import WaitingPage
from receiver.errors import InputError
from receiver.iq.files.layout import MissingFactError
from receiver.message import Message
from receiver.network.stations import GeoOrigin
from receiver.output.messages import Command, Truth
from receiver.output.track_files import TrackFile
from receiver.settings import Settings
from receiver.support import endpoints

_TICK_MS = 30


class Window(QtWidgets.QMainWindow):
    def __init__(
        self, settings: QtCore.QSettings | None, reports: str = endpoints.REPORTS, truth: str | None = None
    ) -> None:
        """Without `settings`, the layout is neither restored nor saved."""
        super().__init__()
        self.setWindowTitle("eotd")
        self.setAcceptDrops(True)
        self.model, self.launch, self.streets = Model(), Launch(), Streets()
        self.listens_on, self._stated_truth = reports, truth
        self._link = Link(reports, truth or endpoints.TRUTH)
        self.processes: Processes | None = None
        self.dialog: Form | None = None
        self.error: str | Message | None = None
        self._news, self._dismissed = Message(), Message()
        self._lent = False  # the radio, to a dialog's task
        self._settings = settings
        self.controls, self.docks = Controls(self.send), Docks(self.model, self.streets, self.send)
        self.headline, self.status = Headline(self.model), StatusBar(self.model)
        self.menus = Menus(self, self, Steps(self, self), self.controls, self.docks)
        self.waiting = WaitingPage(
            {
                "Start the paper's scenario": lambda: self.start_scenario("paper"),
                "Open a recording\u2026": self.menus.choose_recording,
                "Open a radio\u2026": self.open_radio,
                "Connect to a receiver\u2026": self.menus.choose_receiver,
            },
            self.stop,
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

    def tick(self) -> None:
        model = self.model
        for message in self._link.messages():
            # The default truth belongs to the transmitter on the default port, and to no other source.
            own = self.processes or self._stated_truth or (model.status and model.status.source == endpoints.SAMPLES)
            if own or not isinstance(message, Truth):
                model.add(message)
        self.pages.setCurrentWidget(self.docks if model.view else self.waiting)
        failure = self.processes.failure() if self.processes else None
        model.own_receiver = self._lent or (self.processes is not None and failure is None)
        if model.view and self.isVisible():
            if not self._laid_out:  # only once they are on show do the docks have a size to share out
                self.docks.restore_layout(self._settings.value("docks") if self._settings else None)
                self._laid_out = True
            self.docks.draw()
        elif model.view is None:
            self.waiting.draw(self._link.endpoint, model.status, self.launch.name, failure is not None)
        if self._link.unreadable and model.status is None:
            failure = failure or Message(f"{self._link.endpoint} sends something other than a receiver's reports.")
        warning = self._warning()
        news = self._news or (None if warning == self._dismissed else warning)
        self.headline.draw(self.error or failure, news)
        self.status.draw()
        self.controls.draw(model.status, model.report.time_s if model.report else 0.0)

    def _warning(self) -> Message:
        gnss, status = self.model.gnss, self.model.status
        if gnss and gnss.fault:
            return gnss.fault
        return Message(*status.warning_parts or [status.warning or ""]) if status else Message()

    def send(self, command: Command) -> None:
        self._link.send(command, self.model.status.control if self.model.status else None)

    @contextmanager
    def errors_shown(self) -> Iterator[None]:
        self.error = None
        try:
            yield
        except (InputError, OSError) as error:
            self.error = Message(error, "  (Esc dismisses this.)")

    def tell(self, news: str | Message) -> None:
        self._news = Message(news)

    def dismiss(self) -> None:
        self._dismissed = self._dismissed if self.error or self._news else self._warning()
        self.error, self._news = None, Message()

    def _switch(self, launch: Launch, processes: Processes | None, link: Link) -> None:
        self._link.close()
        self._end_processes()
        self.launch, self.processes, self._link = launch, processes, link
        self._news, self._lent = Message(), False
        self.model.clear()

    def start(self, launch: Launch, ask: bool = False) -> None:
        """Asks first if it is told to, or if only the user can say how the source is to be read."""
        with self.errors_shown():
            try:
                if launch.samples and not ask:
                    check_capture(launch)
            except MissingFactError as error:
                self._ask_options(launch, error.message)
                return
            if ask:
                self._ask_options(launch, "")
                return
            trail = GnssTrail(launch.gnss, launch.lists.encoding) if launch.gnss else None
            self._end_processes()  # a radio serves one at a time
            processes = Processes(launch)
            self._switch(launch, processes, Link(processes.reports, processes.truth))
            self.model.gnss = trail

    def _ask_options(self, launch: Launch, cause: str | Message) -> None:
        dialog = RecordingDialog(self, launch) if launch.capture else RadioDialog(self, launch, self.release_radio)
        dialog.say(cause, fault=True)
        self.ask(dialog, lambda: self.start(dialog.launch))

    def ask(self, dialog: Form, then: Callable[[], None]) -> None:
        def finished(accepted: int) -> None:
            if accepted:
                then()
            if self._lent and not self.error:
                self.start(self.launch)

        if self.dialog:
            self.dialog.deleteLater()
        self.dialog = dialog
        dialog.finished.connect(finished)
        dialog.open()

    def release_radio(self) -> None:
        """Until the dialog closes."""
        if self.launch.radio and self.processes:
            self._end_processes()
            self._lent = True

    def change_options(self) -> None:
        self.start(self.launch.with_samples(), ask=True)

    def choose_streets(self) -> None:
        """The address is remembered, but the map is never turned on unasked."""
        saved = [self._settings.value(key) if self._settings else None for key in ("tiles", "credit")]
        source = self.streets.source
        dialog = StreetsDialog(self, source.address if source else saved[0], saved[1])

        def then() -> None:
            self.streets.use(dialog.source)
            for key in ("tiles", "credit") if self._settings and dialog.source else ():
                present(self._settings).setValue(key, dialog.text(key.title()))

        self.ask(dialog, then)

    def _carried_settings(self) -> Settings:
        return Settings(frame_s=self.launch.settings.frame_s, method=self.controls.method.currentText())

    def start_scenario(self, name: str) -> None:
        self.start(Launch(scenario=name, settings=self._carried_settings()))

    def open_recording(self, path: Path, ask: bool = False) -> None:
        """A survey serves any recording of its town, so it stays loaded."""
        self.start(Launch(capture=path, settings=self._carried_settings(), survey=self.launch.survey), ask)

    def open_radio(self) -> None:
        fresh = Launch(radio="rtlsdr:0", settings=self._carried_settings(), survey=self.launch.survey)
        self.start(self.launch if self.launch.radio else fresh, ask=True)

    def connect_to(self, endpoint: str) -> None:
        with self.errors_shown():
            self._switch(
                Launch(settings=self.launch.settings), None, Link(endpoint, self._stated_truth or endpoints.TRUTH)
            )
            self.listens_on = endpoint

    def stop(self) -> None:
        self.connect_to(self.listens_on)

    def restart(self) -> None:
        if self.launch.name:
            self.start(self.launch)
        else:
            self.stop()

    def export_picture(self, path: Path) -> None:
        with self.errors_shown():
            if self.model.view:
                self.docks.draw(whole=True)
            if not self.grab().save(str(path), "PNG"):
                raise InputError(f"cannot write {path}")
            self.tell(f"Saved {path}.")

    def export_track(self, path: Path) -> None:
        with self.errors_shown():
            points, view = self.model.smoothed_track(), self.model.view
            if not points or view is None:
                raise InputError("There is no track to export yet.")
            with closing(TrackFile(path, GeoOrigin(*view.origin) if view.origin else None, force=True)) as file:
                file.write(points, [])
            self.tell(f"Saved {len(points)} points to {path}.")

    def dragEnterEvent(self, event: QtGui.QDragEnterEvent | None) -> None:
        if event and any(url.isLocalFile() for url in present(event.mimeData()).urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QtGui.QDropEvent | None) -> None:
        if event and (files := [url.toLocalFile() for url in present(event.mimeData()).urls() if url.isLocalFile()]):
            self.open_recording(Path(files[0]))

    def _end_processes(self) -> None:
        if self.processes:
            self.processes.close()
        if self.model.gnss:
            self.model.gnss.close()
        self.processes = self.model.gnss = None

    def closeEvent(self, event: QtGui.QCloseEvent | None) -> None:
        self._timer.stop()
        if self._settings:
            self._settings.setValue("geometry", self.saveGeometry())
            if self._laid_out:
                self._settings.setValue("docks", self.docks.layout_state())
        self._lent = False
        if self.dialog:
            self.dialog.done(0)
        self.streets.use(None)
        self._link.close()
        self._end_processes()
        super().closeEvent(event)
