"""Giving the cells their masts: by typing, by clicking the map, or from an OpenCellID export."""

import re
from functools import partial
from pathlib import Path

from gui.dialogs.form import Form, button, row_of
from gui.dialogs.options import heading
from gui.launch import Launch
from gui.mast_list import Mast, MastList
from gui.qt import Qt, QtWidgets, plain_label, present
from gui.streets.store import Streets
from gui.tasks import ThreadTask
from gui.views.place_map import PlaceMap, place_texts
from receiver.air import air_interface
from receiver.errors import InputError
from receiver.iq.files.sidecars import STATIONS, sidecar
from receiver.jobs.scan import check_export
from receiver.message import Message, Option
from receiver.network.geodesy import parse_lat_lon, to_geodetic, to_local
from receiver.network.opencellid import Export
from receiver.network.stations import GeoOrigin
from receiver.options import BY_FLAG
from receiver.output.messages import Point
from receiver.support import storage

_ADVICE = (
    "Type each mast's place, or select a row and click the map. A fix needs three masts. "
    "A cell with no place is still heard, but not used."
)
_KINDS = ("latitude and longitude", "metres east and north")
_WITH_SITE = "Place a site's cells together"
_SITE, _FIRST, _SECOND = 2, 3, 4  # columns
_NEAR, _RADIUS, _OPERATOR = (BY_FLAG[flag] for flag in ("--near", "--radius", "--operator"))
_CLICK_PIXELS = 2.0  # how well a click is aimed


class MastsDialog(Form):
    def __init__(self, parent: QtWidgets.QWidget, launch: Launch, masts: MastList, streets: Streets) -> None:
        super().__init__(parent, "Masts", _ADVICE, "Save")
        self.launch, self.masts = launch, masts
        self._metres_origin = (
            parse_lat_lon(str(launch.lists.origin), Option("--origin")) if launch.lists.origin else None
        )
        self._origin: GeoOrigin | None = None  # of the map, when places are in degrees
        self.table, self.map = QtWidgets.QTableWidget(0, 7), PlaceMap(streets, self._clicked)
        self.table.setSelectionBehavior(QtWidgets.QAbstractItemView.SelectionBehavior.SelectRows)
        self.table.setSelectionMode(QtWidgets.QAbstractItemView.SelectionMode.SingleSelection)
        present(self.table.verticalHeader()).setDefaultSectionSize(22)
        self.kind = self.add_choice("Places are", _KINDS, _KINDS[not masts.degrees])
        self.look_up = button("From OpenCellID\u2026", self._choose_export)
        near, radius, operator = (
            self.field(item.label, item.default, item.hint) for item in (_NEAR, _RADIUS, _OPERATOR)
        )
        around = row_of(
            near, plain_label(heading(_RADIUS)), radius, plain_label(heading(_OPERATOR)), operator, self.look_up
        )
        around.setStretch(0, 3)
        self.rows.addRow(heading(_NEAR), around)
        self.rows.addRow(row_of(self.table, self.map))
        self.add, self.remove = button("Add a cell", self._add), button("Remove the cell", self._remove)
        self.rows.addRow(row_of(self.add, self.remove, self.tick(_WITH_SITE, True)))
        self.add_file("Save as", _suggested_name(launch), saving=True)
        self.kind.currentIndexChanged.connect(self._change_kind)
        near.editingFinished.connect(self._centre)
        self.table.itemChanged.connect(self._typed)
        self.resize(min(1240, parent.width() - 40), min(860, parent.height() - 80))
        self._show(frame=True)
        self.table.selectRow(self._next_unplaced(-1))

    def _columns(self) -> dict[str, str]:
        """The file's, with their headings."""
        first, second, height = self.masts.axes
        headings = ("latitude", "longitude", "altitude (m)") if self.masts.degrees else ("x (m)", "y (m)", "z (m)")
        places = dict(zip((first, second, height), headings, strict=True))
        return {"id": "name", "code": "code", "": "site", **places, "position_sigma_m": "\u00b1 (m)"}

    def _show(self, frame: bool = False) -> None:
        table, masts = self.table, self.masts.masts
        table.blockSignals(True)
        table.setRowCount(len(masts))
        table.setHorizontalHeaderLabels(self._columns().values())
        # Numbered as the file's lines, which is how its faults are named.
        table.setVerticalHeaderLabels([str(line) for line in range(2, len(masts) + 2)])
        for row, mast in enumerate(masts):
            for column, name in enumerate(self._columns()):
                if (item := table.item(row, column)) is None:
                    table.setItem(row, column, item := QtWidgets.QTableWidgetItem())
                item.setText(mast.cells.get(name, "") if name or mast.site is None else str(mast.site))
                if column == _SITE:
                    item.setFlags(Qt.ItemFlag.ItemIsEnabled)
        table.resizeColumnsToContents()
        for column in (_FIRST, _SECOND):
            table.setColumnWidth(column, max(table.columnWidth(column), 92))
        table.setMinimumWidth(min(present(table.horizontalHeader()).length() + 48, 760))
        table.blockSignals(False)
        placed = sum(map(self.masts.is_placed, masts))
        self.kind.setEnabled(not placed)
        with self.faults_shown():
            masts_m = self._masts_m() if placed else {}
            self.map.show_masts(masts_m, self._origin if self.masts.degrees else self._metres_origin, frame)
            dropped = " A mast that has moved must be calibrated again." * self.masts.dropped_rtds
            self.say(f"{placed} of {len(masts)} cells have a place.{dropped}")

    def _masts_m(self) -> dict[str, Point]:
        network = self.masts.network()
        if (own := network.origin) is None:
            return {station.id: (station.x_m, station.y_m) for station in network.placed}
        origin = self._origin = self._origin or own
        return {
            s.id: to_local(*to_geodetic(s.x_m, s.y_m, s.z_m, own)[:2], origin.alt_m, origin)[:2] for s in network.placed
        }

    def _change_kind(self, index: int) -> None:
        self.masts.degrees = index == 0
        self._show(frame=True)

    def _centre(self) -> None:
        with self.faults_shown():
            if (
                self.text(_NEAR.label)
                and (near := parse_lat_lon(self.text(_NEAR.label), Option("--near"))) != self._origin
            ):
                self._origin = near
                self._show()
                self.map.centre_on((0.0, 0.0))

    def _next_unplaced(self, row: int) -> int:
        masts = self.masts.masts
        return next((at for at in range(row + 1, len(masts)) if not self.masts.is_placed(masts[at])), max(row, 0))

    def _move(self, mast: Mast, place: tuple[str, str], sigma_m: float | None = None) -> None:
        for other in [*(self.masts.companions(mast) if self.ticks[_WITH_SITE].isChecked() else ()), mast]:
            self.masts.move(other, place, sigma_m)

    def _typed(self, item: QtWidgets.QTableWidgetItem) -> None:
        mast, column, text = self.masts.masts[item.row()], item.column(), item.text().strip()
        first, second = self.masts.place_of(mast)
        if column not in (_FIRST, _SECOND):
            mast.cells[list(self._columns())[column]] = text
        elif pair := re.fullmatch(r"(\S+), +(\S+)|([^,]*\.[^,]*),([^,]*\.[^,]*)", text):  # pasted from a map
            self._move(mast, (pair[1] or pair[3], pair[2] or pair[4]))
        else:
            self._move(mast, (text, second) if column == _FIRST else (first, text))
        self._show(frame=True)
        if any(place := self.masts.place_of(mast)) and not all(place):
            self.say("")  # the other half is on its way

    def _clicked(self, place_m: Point, pixel_m: float) -> None:
        with self.faults_shown():
            if (row := self.table.currentRow()) < 0:
                raise InputError("Select a cell first.")
            if self.masts.degrees and not self._origin:
                raise InputError("The map is nowhere yet: fill in ", Option("--near"), ", or type one mast's place.")
            place = place_texts(place_m, self._origin if self.masts.degrees else None)
            self._move(self.masts.masts[row], place, _CLICK_PIXELS * pixel_m)
            self._show()
            self.table.selectRow(self._next_unplaced(row))

    def _add(self) -> None:
        self.masts.masts.append(Mast({"id": f"mast{len(self.masts.masts) + 1}"}))
        self._show()
        self.table.setCurrentCell(len(self.masts.masts) - 1, 1)
        self.say("Give it a code and a place.")

    def _remove(self) -> None:
        if self.table.currentRow() >= 0:
            del self.masts.masts[self.table.currentRow()]
            self._show()

    def _choose_export(self) -> None:
        with self.faults_shown():
            near, radius_m = (
                parse_lat_lon(self.text(_NEAR.label, required=True), Option("--near")),
                self.number(_RADIUS.label) or _RADIUS.default,
            )
            if not self.masts.degrees:
                raise InputError("An export gives latitude and longitude, and this list is in metres.")
            if name := QtWidgets.QFileDialog.getOpenFileName(self, "An OpenCellID export")[0]:
                check_export(Path(name))
                read = partial(Export.read, Path(name), near, radius_m, self.text(_OPERATOR.label) or None)
                self.run(ThreadTask(read), self._take_export)

    def _take_export(self, export: Export) -> None:
        if self.masts.signal is None:
            raise InputError("No cell has been heard yet, so none can be looked up.")
        unplaced = [mast for mast in self.masts.masts if not self.masts.is_placed(mast)]
        heard = {mast.code: mast.identity for mast in self.masts.masts if mast.code is not None}
        rows = export.by_code(air_interface(self.masts.signal), heard)
        found = [(mast, rows[mast.code]) for mast in unplaced if mast.code in rows]
        for mast, row in found:
            self.masts.move(mast, (f"{row.lat:.6f}", f"{row.lon:.6f}"), row.sigma_m)
        self._show(frame=True)
        self.say(f"Placed {len(found)} of {len(unplaced)} cells. An export is often hundreds of metres out.")

    def submit(self) -> None:
        self.masts.network()
        path = self.writable("Save as")
        storage.write_text(path, self.masts.text(), force=True)
        self.launch, self.news = self.launch.with_list(path), Message(f"Wrote {path}.")
        self.succeed()


def _suggested_name(launch: Launch) -> Path:
    """Beside a recording it is found again unasked. An existing list may have columns that are not kept."""
    beside = sidecar(launch.capture, STATIONS) if launch.capture else None
    return beside if beside and not beside.exists() else Path("masts.csv").resolve()
