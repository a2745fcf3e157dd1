"""Making a survey, removing a drive from one, and choosing a GNSS log."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from gui.dialogs.form import Form
from gui.launch import Flags, GnssChoice, Launch, arguments
from gui.qt import QtWidgets, present
from gui.tasks import CommandTask
from receiver.errors import InputError
from receiver.message import Message
from receiver.network.gnss.kept import kept_log
from receiver.surveying.files import is_survey, read_survey
from receiver.surveying.journal import left_beside
from receiver.surveying.listing import summaries

_USED = "Take the position from GNSS while it lasts"


class GnssForm(Form):
    def add_gnss(self, gnss: GnssChoice | None) -> None:
        self.add_file("GNSS log", gnss and gnss.log, "GPX, NMEA, a table, or gpsd://127.0.0.1:2947")
        self.add_field("Time offset", gnss and gnss.offset_s, "the log's time less the source's, if you know it", "s")

    def gnss(self, used: bool = False) -> GnssChoice:
        log = self.text("GNSS log", required=True)
        return GnssChoice(log if "://" in log else str(Path(log).expanduser()), self.number("Time offset"), used)


class GnssDialog(GnssForm):
    def __init__(self, parent: QtWidgets.QWidget, launch: Launch) -> None:
        super().__init__(parent, "GNSS", "The log is drawn beside the cells' track. Empty it to stop using it.", "Use")
        self.launch = launch
        self.add_gnss(launch.gnss)
        self.add_tick(_USED, bool(launch.gnss and launch.gnss.used))

    def submit(self) -> None:
        if self.text("GNSS log") and self.ticks[_USED].isChecked():
            self.launch = replace(self.launch, gnss=self.gnss(used=True), reference=None, listen=False, deep=False)
        else:
            self.launch = replace(self.launch, gnss=self.gnss() if self.text("GNSS log") else None)
        self.succeed()


def _usual_log(launch: Launch) -> GnssChoice | None:
    if launch.radio:
        return GnssChoice("gpsd://127.0.0.1:2947")
    has_own = launch.capture and launch.is_observed and kept_log(launch.capture)
    return GnssChoice(str(launch.capture)) if has_own else None


class SurveyDialog(GnssForm):
    def __init__(self, parent: QtWidgets.QWidget, launch: Launch, release: Callable[[], None]) -> None:
        drive = "Drive, and press Finish now at the end." if launch.radio else f"The drive is {launch.name}."
        advice = (
            f"Learns the masts, their clocks and the streets from a drive with GNSS. {drive} "
            "A survey that exists is extended. Its file shows where and when you went."
        )
        super().__init__(parent, "Survey", advice, "Survey")
        self.launch, self._release = launch, release
        self.add_gnss(launch.gnss or _usual_log(launch))
        self.add_file("Station list", launch.stations, "none is needed; one is a first guess")
        folder = launch.capture.parent if launch.capture else Path()
        self.add_file("Save as", launch.survey or folder.resolve() / "town.survey", saving=True)
        self.add_choice("Drive", [str(launch.name)])
        self.fields["Save as"].textChanged.connect(lambda _: self._offer_unfinished())
        self._offer_unfinished()

    def _offer_unfinished(self) -> None:
        """A live drive that was cancelled or cut off lies beside its survey."""
        out, box = self.path("Save as"), self.choices["Drive"]
        self._unfinished = left_beside(out) if out else []
        box.clear()
        box.addItems([str(self.launch.name), *(f"{path.name}, which was left unfinished" for path in self._unfinished)])
        for widget in (box, present(self.rows.labelForField(box))):
            widget.setVisible(bool(self._unfinished))

    def reject(self) -> None:
        was_busy = self.busy
        super().reject()
        self._offer_unfinished()
        if was_busy and self._unfinished:
            self.say("Cancelled. What was driven is kept, and may be chosen as the \u201cDrive\u201d.")

    def submit(self) -> None:
        chosen = self.choices["Drive"].currentIndex()
        unfinished = self._unfinished[chosen - 1] if chosen else None
        launch, gnss, out = self.launch, self.gnss(), self.writable("Save as", kept=is_survey)
        flags = {"--stations": self.path("Station list"), "--out": out, "--force": out.exists() and not is_survey(out)}

        def done(result: tuple[list[bytes], list[Message]]) -> None:
            if not result[0]:
                raise InputError("It was stopped before the survey was written.")
            self.launch, self.news = replace(launch.with_survey(out), gnss=gnss), Message(*result[1][-1:])
            self.succeed()

        if unfinished:  # it holds what gpsd gave at the time
            logged = {} if "://" in gnss.log else gnss.flags()
            self.run(CommandTask(arguments("survey", str(unfinished), logged | flags)), done)
            return
        self._release()
        task = CommandTask(arguments("survey", launch.samples, launch.source_flags() | gnss.flags() | flags))
        self.run(task, done, task.finish_early if launch.radio else None)


class DrivesDialog(Form):
    def __init__(self, parent: QtWidgets.QWidget, launch: Launch) -> None:
        if launch.survey is None:
            raise InputError("Make or load a survey first, in the Network menu.")
        advice = f"The drives of {launch.survey.name}. Once one is removed, the file as it was is kept beside it."
        super().__init__(parent, "Drives", advice, "Remove")
        self.launch, self._survey = launch, launch.survey
        self.add_choice("Drive", [summary.in_words() for summary in summaries(read_survey(launch.survey))])

    def submit(self) -> None:
        def done(result: tuple[list[bytes], list[Message]]) -> None:
            self.news = Message(*result[1][-1:])
            self.succeed()

        flags: Flags = {"--remove-drive": self.choices["Drive"].currentIndex() + 1}
        self.run(CommandTask(arguments("survey", str(self._survey), flags)), done)
