from receiver.air.cell import Cell
from receiver.air.identity import Identity
from receiver.jobs.scan import with_places


class NamedCell(Cell, frozen=True, kw_only=True):
    named: Identity | None

    def identity(self):
        return self.named


def test_cells_of_one_code_on_several_carriers_each_get_their_own_place(tmp_path):
    export = tmp_path / "262.csv"
    export.write_text("LTE,262,1,7,25601,,11.5,48.1,1000,5,1\nLTE,262,2,9,51201,,11.6,48.2,1000,5,1\n")
    facts = {"code": 7, "frame_start_samples": 0, "ec_io_db": 0, "cfo_hz": 0, "inverted": False, "signal": "lte"}
    cells = [
        NamedCell(**facts, first_path_samples=0, clock_error_ppm=0, carrier_hz=carrier_hz, named=named)
        for carrier_hz, named in (
            (796e6, None),
            (806e6, Identity("262", "01", 7, 25601)),
            (816e6, Identity("262", "02", 9, 51201)),
        )
    ]
    assert [(cell.lat, cell.lon) for cell in with_places(cells, export)] == [(None, None), (48.1, 11.5), (48.2, 11.6)]
