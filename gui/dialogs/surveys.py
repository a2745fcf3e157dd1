"""Making a survey, and choosing a GNSS log."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from gui.dialogs.form import Form
from gui.launch import GnssChoice, Launch, arguments
from gui.qt import QtWidgets
from gui.tasks import CommandTask
from receiver.errors import InputError
from receiver.surveying.files import is_survey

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


class SurveyDialog(GnssForm):
    def __init__(self, parent: QtWidgets.QWidget, launch: Launch, release: Callable[[], None]) -> None:
        drive = "Drive, and press Finish now at the end." if launch.radio else f"The drive is {launch.name}."
        advice = (
            f"Learns the masts, their clocks and the streets from a drive with GNSS. {drive} "
            "A survey that exists is extended. Its file shows where and when you went."
        )
        super().__init__(parent, "Survey", advice, "Survey")
        self.launch, self._release = launch, release
        self.add_gnss(launch.gnss or (GnssChoice("gpsd://127.0.0.1:2947") if launch.radio else None))
        self.add_file("Station list", launch.stations, "none is needed; one is a first guess")
        folder = launch.capture.parent if launch.capture else Path()
        self.add_file("Save as", launch.survey or folder.resolve() / "town.survey", saving=True)

    def submit(self) -> None:
        launch, gnss, out = self.launch, self.gnss(), self.writable("Save as", kept=is_survey)
        flags = {"--stations": self.path("Station list"), "--out": out, "--force": out.exists() and not is_survey(out)}

        def done(result: tuple[list[bytes], list[str]]) -> None:
            if not result[0]:
                raise InputError("It was stopped before the survey was written.")
            self.launch, self.news = replace(launch.with_survey(out), gnss=gnss), "".join(result[1][-1:])
            self.succeed()

        self._release()
        task = CommandTask(arguments("survey", launch.samples, launch.source_flags() | gnss.flags() | flags))
        self.run(task, done, task.finish_early if launch.radio else None)
