"""Saving a source's observables."""

from collections.abc import Callable
from pathlib import Path

from gui.dialogs.surveys import GnssForm
from gui.launch import Flags, Launch, arguments
from gui.qt import QtWidgets
from gui.tasks import CommandTask
from receiver.errors import InputError
from receiver.message import Message


class ObservablesDialog(GnssForm):
    def __init__(self, parent: QtWidgets.QWidget, launch: Launch, release: Callable[[], None]) -> None:
        advice = (
            f"Saves each cell's timing from {launch.name}, without the samples. The file opens as a recording does. "
            "A name that ends in .csv gives a table for other tools. A GNSS log is optional, and is kept in the file."
        )
        super().__init__(
            parent, "Save observables", advice + " Press Finish now at the end." * bool(launch.radio), "Save"
        )
        self.launch, self._release = launch, release
        self.add_gnss(launch.gnss)
        self.add_field("Duration", None, "until Finish now" if launch.radio else "the whole recording", "s")
        name = launch.capture or Path("eotd")
        self.add_file("Save as", name.resolve().with_suffix(".csv" if launch.is_observed else ".obs"), saving=True)

    def submit(self) -> None:
        launch, duration_s = self.launch, self.number("Duration")
        if duration_s is not None and duration_s <= 0:
            raise InputError("\u201cDuration\u201d must be above 0.")
        flags = launch.source_flags() | {"--height": None, "--duration": duration_s} | self._hints()
        flags |= self.gnss().flags() if self.text("GNSS log") else {}
        flags |= {"--out": self.writable("Save as"), "--force": True}

        def done(result: tuple[list[bytes], list[Message]]) -> None:
            if not result[0]:
                raise InputError("It was stopped before the first frame.")
            self.news = Message(result[0][-1].decode(errors="replace"))
            self.succeed()

        self._release()
        task = CommandTask(arguments("observe", launch.samples, flags))
        self.run(task, done, task.finish_early)

    def _hints(self) -> Flags:
        """It listens for what the window does."""
        launch = self.launch
        if launch.is_observed:
            return {}
        if launch.listens:
            return {"--listen": True}
        return {"--survey": launch.survey} if launch.survey else {"--stations": launch.stations}
