"""What a scan reports of the cells in a scene."""

from collections.abc import Iterator
from itertools import product

import msgspec

from receiver.air.cell import Cell
from receiver.air.correlator import Band
from receiver.air.lte.broadcast import read_sib1
from receiver.air.lte.cell import LteCell
from receiver.air.lte.correlator import TUNING
from receiver.air.lte.doppler import carrier_by_symbols
from receiver.air.lte.frame import PCI_COUNT
from receiver.air.lte.levels import Levels, levels_of
from receiver.air.lte.scene import KnownCell, Scene
from receiver.air.lte.sib1 import parse_sib1, stated_band
from receiver.air.lte.snapshots import snapshots_of, subframes_of
from receiver.support.arrays import Integers
from receiver.timing.joint import JointTimer
from receiver.timing.snapshots import Correlation

_LEFT_OVER_DB = -32.0  # what is left of the strongest cell can pass for another this weak
_SAME_SITE_TAPS, _SAME_SITE_S = 2.0, 240e-9  # sectors' first paths differ by less than the larger of these

_FirstPath = tuple[float, float]  # its delay after the cell's timing, and the sigma of that


def describe(scene: Scene, band: Band) -> list[Cell]:
    messages, first_paths = _sib1s(scene), _first_paths(scene)
    described: list[LteCell] = []
    for cell in (cell for cell in scene.strongest_first() if cell.code in first_paths):
        levels, first_path = levels_of(cell, scene.original), first_paths[cell.code]
        if cell.mib or first_path or not described or levels.ec_io_db >= described[0].ec_io_db + _LEFT_OVER_DB:
            described.append(_described(cell, band, levels, first_path, messages.get(cell.code)))
    together_s = max(_SAME_SITE_TAPS * scene.baseband.grid.passband.tap_s, _SAME_SITE_S)
    return list(_with_sites(described, together_s * band.sample_rate_hz))


def _sib1s(scene: Scene) -> dict[int, Integers]:
    """Each that is read is subtracted, which may uncover another."""
    messages: dict[int, Integers] = {}
    for _ in range(2):
        before = len(messages)
        for cell in scene.strongest_first():
            if cell.code not in messages and (message := read_sib1(cell)) is not None:
                messages[cell.code] = message
        if len(messages) - before < 2:
            break
    return messages


def _first_paths(scene: Scene) -> dict[int, _FirstPath | None]:
    """For each cell with enough subframes to describe. None for one that is too weak to time."""
    baseband = scene.baseband
    centre_index = baseband.stream_index(baseband.length_s / 2)
    views = {
        cell.code: snapshots_of([part], cell.sighted, baseband.grid, baseband.clock, centre_index)
        for cell in scene.strongest_first()
        if (part := subframes_of(cell))
    }
    heard = JointTimer(TUNING).measure(Correlation(list(views.values()), list, True)).heard if views else []
    return dict.fromkeys(views) | {item.code: (item.toa_s - views[item.code].origin_s, item.sigma_s) for item in heard}


def _described(
    cell: KnownCell, band: Band, levels: Levels, first_path: _FirstPath | None, sib1: Integers | None
) -> LteCell:
    clock, form, mib = cell.symbols.baseband.clock, cell.symbols.baseband.form, cell.mib
    carrier, identity = carrier_by_symbols(cell, levels.delay_s), None if sib1 is None else parse_sib1(sib1)
    return LteCell(
        code=cell.pci,
        frame_start_samples=(cell.symbols.first_s + levels.delay_s) * clock.true_rate_hz,
        ec_io_db=levels.ec_io_db,
        cfo_hz=round((clock.carrier_hz + carrier.hz) * (-1 if clock.inverted else 1) - band.offset_hz, 1),
        inverted=clock.inverted,
        signal="lte",
        first_path_samples=(cell.symbols.first_s + first_path[0]) * clock.true_rate_hz if first_path else None,
        clock_error_ppm=clock.error * 1e6,
        duplex="tdd" if form.tdd else "fdd",
        cyclic_prefix="extended" if form.extended else "normal",
        site=cell.pci,
        ports=mib.ports if mib else None,
        bandwidth_rb=mib.blocks if mib else None,
        sfn=mib.sfn if mib else None,
        mcc=identity.mcc if identity else None,
        mnc=identity.mnc if identity else None,
        tac=identity.area if identity else None,
        eci=identity.cell if identity else None,
        band=None if sib1 is None else stated_band(sib1),
        rsrp_dbfs=levels.rsrp_dbfs,
        rsrq_db=levels.rsrq_db,
        sinr_db=levels.sinr_db,
        cfo_sigma_hz=round(carrier.sigma_hz, 1),
        first_path_sigma_samples=round(first_path[1] * clock.true_rate_hz, 2) if first_path else None,
    )


def _with_sites(cells: list[LteCell], together_samples: float) -> Iterator[LteCell]:
    """By the identity where it is known. Otherwise sectors start together, and mostly share PCI // 3."""

    def together(one: LteCell, other: LteCell) -> bool:
        if one.eci is not None and other.eci is not None:
            return one.eci // 256 == other.eci // 256
        starts = [
            {cell.frame_start_samples, cell.first_path_samples or cell.frame_start_samples} for cell in (one, other)
        ]
        same_frame = one.sfn is None or other.sfn is None or one.sfn == other.sfn
        return (
            one.code // 3 == other.code // 3
            and same_frame
            and min(abs(a - b) for a, b in product(*starts)) < together_samples
        )

    firsts = [min((other for other in cells if together(cell, other)), key=lambda other: other.code) for cell in cells]
    for cell, first in zip(cells, firsts, strict=True):
        alike = [other for other in dict.fromkeys(firsts) if other.code == first.code]
        yield msgspec.structs.replace(cell, site=first.code + PCI_COUNT * alike.index(first))
