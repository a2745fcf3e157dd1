"""The two ways to learn a listed network's clocks: a calibration, and a reference receiver."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from gui.dialogs.form import Form
from gui.launch import Launch, arguments
from gui.qt import QtWidgets
from gui.streets.store import Streets
from gui.tasks import CommandTask
from gui.views.place_map import PlaceMap, place_texts
from gui.wording import FIELDS
from receiver.errors import InputError
from receiver.message import Message, Option
from receiver.network.geodesy import parse_place
from receiver.network.stations import Network
from receiver.output.messages import Point
from receiver.support.endpoints import is_endless


class PlaceForm(Form):
    """With a place that may be typed, or clicked on a map of the masts."""

    def add_place(self, option: Option, value: str | None, network: Network, streets: Streets) -> None:
        label = FIELDS[option.flag][0]
        self._option, self._label, self._network = option, label, network
        self.add_field(
            label, value, f"click the map, or type {'latitude, longitude' if network.geographic else 'x, y'}"
        )
        self.map = PlaceMap(streets, self._clicked)
        self.map.setMinimumHeight(300)
        self.map.show_masts(
            {station.id: (station.x_m, station.y_m) for station in network.placed}, network.origin, True
        )
        self.rows.addRow(self.map)
        self.fields[label].textChanged.connect(self._mark)
        self._mark()

    def place(self) -> str:
        parse_place(text := self.text(self._label, required=True), self._option, self._network)
        return text

    def _mark(self) -> None:
        try:
            self.map.mark.show_points([parse_place(self.text(self._label), self._option, self._network)])
        except InputError:
            self.map.mark.show_points([])

    def _clicked(self, place_m: Point, pixel_m: float) -> None:
        origin = self._network.origin if self._network.geographic else None
        self.fields[self._label].setText(", ".join(place_texts(place_m, origin)))


class CalibrateDialog(PlaceForm):
    def __init__(
        self, parent: QtWidgets.QWidget, launch: Launch, network: Network, streets: Streets, release: Callable[[], None]
    ) -> None:
        advice = "Measures the masts' clocks while the receiver stands still at a known place. They drift, so it ages."
        super().__init__(parent, "Calibrate", advice, "Calibrate")
        self.launch, self._release = launch, release
        self.add_place(Option("--at"), None, network, streets)
        self.add_field("Duration", None, "20" if launch.radio else "the whole recording", "s")
        listed = launch.station_list or Path("masts.csv")
        stem = listed.name.removesuffix(".csv").removesuffix(".stations").removesuffix(".calibrated")
        self.add_file("Save as", listed.resolve().with_name(f"{stem}.calibrated.csv"), saving=True)

    def submit(self) -> None:
        launch, place, duration_s = self.launch, self.place(), self.number("Duration")
        if duration_s is not None and duration_s <= 0:
            raise InputError("\u201cDuration\u201d must be above 0.")
        out = self.writable("Save as")
        flags = {"--stations": launch.station_list, "--at": place, "--duration": duration_s, "--out": out}

        def done(result: tuple[list[bytes], list[Message]]) -> None:
            sentences = [piece for message in result[1][-3:] for piece in (". ", message)]
            self.launch, self.news = launch.with_list(out), Message(*sentences[1:])
            self.succeed()

        self._release()
        self.run(
            CommandTask(arguments("calibrate", launch.samples, launch.source_flags() | flags | {"--force": True})), done
        )


class ReferenceDialog(PlaceForm):
    def __init__(self, parent: QtWidgets.QWidget, launch: Launch, network: Network, streets: Streets) -> None:
        advice = (
            "A second receiver at a known place keeps the masts' clocks current. Empty the source to stop using it."
        )
        super().__init__(parent, "Reference receiver", advice, "Use")
        self.launch = launch
        second, place = launch.reference or (None, None)
        self.add_file("Second source", second, "a recording, a radio such as rtlsdr:1, or tcp://HOST:PORT")
        self.add_place(Option("--reference-at"), place, network, streets)

    def submit(self) -> None:
        second, stations = self.text("Second source"), self.launch.station_list
        assert stations is not None
        if second and not is_endless(second):
            second = str(Path(second).expanduser())
        self.launch = replace(self.launch.with_list(stations), reference=(second, self.place()) if second else None)
        self.succeed()
