"""How to read a recording or tune a radio, and which list goes with it."""

from collections.abc import Callable
from dataclasses import replace
from itertools import groupby

import msgspec

from gui.dialogs.form import Form, button, row_of, set_hint
from gui.dialogs.options import UNSTATED, add_options, entered, stated
from gui.launch import Launch, arguments, check_capture, flags_of
from gui.qt import QtWidgets, present
from gui.tasks import CommandTask
from receiver.air import SIGNALS
from receiver.air.bands import downlink_hz
from receiver.air.cell import Cell
from receiver.errors import InputError
from receiver.iq.block import Fact
from receiver.iq.options import SourceOptions
from receiver.message import Message, Option
from receiver.network.station_list import ListOptions
from receiver.options import BY_FLAG, LIST, SOURCE, Declaration
from receiver.support.units import format_hz

_MOST_CODES = 8
_FOR_RECORDINGS = [option for option in SOURCE if option.only_for != "radio"]
_FOR_RADIOS = [option for option in SOURCE if option.only_for != "recording"]
_FOR_SWEEPS = [option for option in _FOR_RADIOS if option.keyword not in ("centre_hz", "offset_hz")]
_FOR_LISTS = [option for option in LIST if option.only_for != "export"]


class SourceDialog(Form):
    def __init__(self, parent: QtWidgets.QWidget, launch: Launch, title: str, advice: str) -> None:
        super().__init__(parent, title, advice, "Open")
        self.launch = launch

    def add_fields(self, source_options: list[Declaration]) -> None:
        launch, settings, self._source_options = self.launch, self.launch.settings, source_options
        add_options(self, source_options, launch.source)
        self.add_choice("Signal", [UNSTATED, *SIGNALS], settings.signal)
        self.add_field("Frame", settings.frame_s, "the time for one fix", "s")
        beside = "the one beside the recording, or " * bool(launch.capture)
        self.add_file("Station list", launch.stations, f"{beside}none, to list the cells")
        add_options(self, _FOR_LISTS, launch.lists)
        self.add_field("Height", settings.height_m, "the receiver's, on the scale of the masts' heights", "m")

    def chosen(self) -> Launch:
        launch, stations = self.launch, self.path("Station list")
        if stations and stations != launch.stations:
            launch = launch.with_list(stations)
        return replace(
            launch,
            stations=stations,
            settings=replace(
                launch.settings,
                signal=stated(self, "Signal"),
                frame_s=self.number("Frame") or 1.0,
                height_m=self.number("Height"),
            ),
            source=SourceOptions(**entered(self, self._source_options)),
            lists=ListOptions(**entered(self, _FOR_LISTS)),
        )

    def submit(self) -> None:
        check_capture(chosen := self.chosen())
        self.launch = chosen
        self.succeed()


class RecordingDialog(SourceDialog):
    def __init__(self, parent: QtWidgets.QWidget, launch: Launch) -> None:
        super().__init__(
            parent, launch, "Open a recording", f"Say what {launch.name} leaves out. The rest may stay empty."
        )
        self.add_fields(_FOR_RECORDINGS)


class RadioDialog(SourceDialog):
    def __init__(self, parent: QtWidgets.QWidget, launch: Launch, release: Callable[[], None]) -> None:
        """`release` frees a radio that the window is using."""
        super().__init__(parent, launch, "Open a radio", "Give a frequency, or sweep a band and pick a carrier.")
        self._release, self._carriers = release, list[Cell]()
        self.device = QtWidgets.QComboBox()
        self.device.setEditable(True)
        self.device.setCurrentText(launch.radio or "")
        set_hint(present(self.device.lineEdit()), "rtlsdr:0, rtl_tcp://HOST:PORT or soapy:driver=hackrf", self.device)
        self.search, self.sweep = button("Find radios", self._find), button("Sweep", self._sweep)
        self.rows.addRow("Radio", row_of(self.device, self.search))
        self.rows.addRow("Band", row_of(self.field("Band", None, "a 3GPP number, such as 20"), self.sweep))
        self.carriers = QtWidgets.QListWidget()
        self.carriers.setFixedHeight(84)
        self.carriers.currentRowChanged.connect(self._pick)
        self.rows.addRow("Carriers", self.carriers)
        self.add_fields(_FOR_RADIOS)

    def chosen(self) -> Launch:
        if not (radio := self.device.currentText().strip()):
            raise InputError("Name a radio, or press Find radios.")
        return replace(super().chosen(), radio=radio)

    def _find(self) -> None:
        self._release()
        self.run(CommandTask(arguments("info", None, {"--json": True})), self._list_radios)

    def _list_radios(self, result: tuple[list[bytes], list[Message]]) -> None:
        facts = [msgspec.json.decode(line, type=Fact) for line in result[0]]
        if not (radios := [fact for fact in facts if fact.name == "radio"]):
            raise InputError("No radio was found. " + " ".join(f"{f.name}: {f.origin or f.value}." for f in facts))
        self.device.clear()
        self.device.addItems([fact.value for fact in radios])
        self.say("Found " + "; ".join(f"{fact.value} ({fact.origin})" for fact in radios))

    def _sweep(self) -> None:
        with self.faults_shown():
            if not (band := self.text("Band", required=True).lstrip("Bb")).isdecimal():
                raise InputError(Option("--band"), f" {band!r} is not a number, such as 20")
            downlink_hz(int(band))
            launch = self.chosen()
            flags = flags_of(launch.source, _FOR_SWEEPS)
            self._release()
            task = CommandTask(arguments("scan", launch.radio, flags | {"--band": band, "--json": True}), writes=False)
            self.run(task, self._list_carriers, task.finish_early)

    def _list_carriers(self, result: tuple[list[bytes], list[Message]]) -> None:
        cells = [msgspec.json.decode(line, type=Cell) for line in result[0]]
        groups = [list(own) for _, own in groupby(cells, lambda cell: cell.carrier_hz)]
        self.carriers.clear()
        self._carriers = [own[0] for own in groups]
        for own in groups:
            codes = ", ".join(str(cell.code) for cell in own[:_MOST_CODES]) + ", \u2026" * (len(own) > _MOST_CODES)
            self.carriers.addItem(f"{format_hz(own[0].carrier_hz or 0)}, {own[0].signal}, {len(own)} cell(s): {codes}")
        self.say("Pick a carrier." if groups else Message(*result[1][-1:]), fault=not groups)

    def _pick(self, row: int) -> None:
        if row >= 0:
            self.fields[BY_FLAG["--freq"].label].setText(f"{(self._carriers[row].carrier_hz or 0) / 1e6:.9g}M")
            self.fields[BY_FLAG["--offset"].label].clear()
            self.choices["Signal"].setCurrentText(self._carriers[row].signal)
            self.say("")
