"""Asking for a street map."""

from gui.dialogs.form import Form
from gui.qt import QtWidgets
from gui.streets.sources import OPENSTREETMAP, TileSource, open_tiles

_ADVICE = (
    "A tile server learns where you are looking, and so where you are; an MBTiles file tells nobody. "
    "Only the tiles on show are fetched, and they are kept on this computer. Empty the field to turn the map off."
)


class StreetsDialog(Form):
    def __init__(self, parent: QtWidgets.QWidget, address: str | None, credit: str | None) -> None:
        super().__init__(parent, "Street map", _ADVICE, "Show")
        self.source: TileSource | None = None
        self.add_file("Tiles", address or OPENSTREETMAP, "an .mbtiles file, or an address with {z}, {x} and {y}")
        self.add_field("Credit", credit, "as the file or the address says")

    def submit(self) -> None:
        self.source = open_tiles(self.text("Tiles"), self.text("Credit")) if self.text("Tiles") else None
        self.succeed()
