"""Blind cell search."""

from collections.abc import Iterator
from itertools import product

import msgspec
import numpy as np

from receiver.air.cell import Cell
from receiver.air.correlator import SHORTEST_S, Band
from receiver.air.identity import Identity
from receiver.air.lte.broadcast import read_identity, read_mib
from receiver.air.lte.cell import LteCell
from receiver.air.lte.continuity import doubtful_span_s, find_jump, report_loss
from receiver.air.lte.correlator import TUNING
from receiver.air.lte.finder import Finder
from receiver.air.lte.frame import PCI_COUNT
from receiver.air.lte.lock import find_lock
from receiver.air.lte.reference import reference_symbols
from receiver.air.lte.scatter import doppler_grid, scatter
from receiver.air.lte.scene import KnownCell, Scene
from receiver.air.lte.snapshots import carrier_of, snapshots_of, subframes_of
from receiver.iq.framing import Chunk
from receiver.support.arrays import Samples
from receiver.support.progress import Progress
from receiver.support.spectra import power
from receiver.timing.joint import JointTimer
from receiver.timing.snapshots import Correlation

_LATER_ROUNDS = 2
_WITHOUT_MIB = 1.3  # the score that a cell needs when nothing else vouches for it; cross-talk has a long tail
_LEFT_OVER_DB = -32.0  # what is left of the strongest cell can pass for another this weak
_SAME_SITE_TAPS, _SAME_SITE_S = 2.0, 240e-9  # sectors' first paths differ by less than the larger of these


def search(samples: Samples, band: Band, deep: bool, progress: Progress) -> list[Cell]:
    chunk = Chunk(samples, 0)
    if (lock := find_lock(chunk, band)) is None:
        return []
    scene = Scene(chunk, lock.clock, lock.form)
    anchor = read_mib(scene, scene.add(lock.cell))
    span_s = doubtful_span_s(anchor, anchor.mib) if anchor.mib else None
    jump = find_jump(chunk, band, anchor, span_s[1]) if span_s and span_s[0] > SHORTEST_S else None
    if span_s and jump and jump[1]:
        report_loss(anchor.pci, jump[1])
        return search(samples[: round(span_s[0] * band.sample_rate_hz)], band, deep, progress)
    finder = Finder(scene, anchor, band.centre_hz)
    finder.by_sync()
    finder.near(1)
    finder.by_sync()
    finder.settle()
    if deep:
        # The search at every delay is the slow one, so it waits until the cells near known timings are gone.
        if finder.near():
            finder.settle()
        added = finder.anywhere(range(PCI_COUNT), 1, progress)
        for _ in range(_LATER_ROUNDS):
            if added:
                finder.settle()
            if not (added := finder.near()):
                break
        finder.settle()
    for cell in scene.strongest_first():
        if cell.mib is None and finder.score(cell) < _WITHOUT_MIB:
            scene.remove(cell.pci)
    return _describe(scene, band, _identities(scene))


def _identities(scene: Scene) -> dict[int, Identity]:
    """Each SIB1 that is read is subtracted, which may uncover another."""
    identities: dict[int, Identity] = {}
    for _ in range(2):
        before = len(identities)
        for cell in scene.strongest_first():
            if cell.pci not in identities and (identity := read_identity(cell)):
                identities[cell.pci] = identity
        if len(identities) - before < 2:
            break
    return identities


def _describe(scene: Scene, band: Band, identities: dict[int, Identity]) -> list[Cell]:
    baseband, clock, form = scene.baseband, scene.baseband.clock, scene.baseband.form
    centre_index, cells = baseband.stream_index(baseband.length_s / 2), scene.strongest_first()
    parts = {cell.pci: part for cell in cells if (part := subframes_of(cell))}
    views = {
        cell.pci: snapshots_of([parts[cell.pci]], cell.sighted, baseband.grid, clock, centre_index)
        for cell in cells
        if cell.pci in parts
    }
    heard = JointTimer(TUNING).measure(Correlation(list(views.values()), list, True)).heard if views else []
    first_s = {item.code: item.toa_s - views[item.code].origin_s for item in heard}
    described: list[LteCell] = []
    for cell in (cell for cell in cells if cell.pci in views):
        delay_s, level_db = _strongest_path(cell, scene.original)
        unproven = cell.mib is None and cell.pci not in first_s
        if unproven and described and level_db < described[0].ec_io_db + _LEFT_OVER_DB:
            continue
        mib, identity, sign = cell.mib, identities.get(cell.pci), -1 if clock.inverted else 1
        described.append(
            LteCell(
                code=cell.pci,
                frame_start_samples=(cell.symbols.first_s + delay_s) * clock.true_rate_hz,
                ec_io_db=round(level_db, 1),
                cfo_hz=round((clock.carrier_hz + carrier_of(views[cell.pci])[0]) * sign - band.offset_hz, 1),
                inverted=clock.inverted,
                signal="lte",
                first_path_samples=(cell.symbols.first_s + first_s[cell.pci]) * clock.true_rate_hz
                if cell.pci in first_s
                else None,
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
            )
        )
    return list(
        _with_sites(described, max(_SAME_SITE_TAPS * baseband.grid.passband.tap_s, _SAME_SITE_S) * band.sample_rate_hz)
    )


def _strongest_path(cell: KnownCell, original: Samples) -> tuple[float, float]:
    """Its delay, and its power in one element over the mean of an element in those symbols, in dB."""
    baseband, (combs, left) = cell.symbols.baseband, cell.combs()
    # Equal weights: a mean over time, as a level should be.
    seen = scatter(
        combs[:4],
        [np.ones(part.shape, np.float32) for part in left[:4]],
        doppler_grid(baseband.length_s, *cell.dopplers_hz, 1),
        4.0,
    )
    excess = seen.total - seen.floors[:, None]
    delay_s, _ = seen.strongest_path()
    column = excess[:, np.argmin(np.abs(seen.delays_s - delay_s))]
    level = max(float(column[(column > 4 * seen.floors) | (column == column.max())].sum()), 1e-30) / len(seen.powers)
    received = power(cell.symbols.read(reference_symbols(cell.symbols, cell.sighted.downlink), original)).mean()
    return delay_s, 10 * float(np.log10(level / received))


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

    for cell in cells:
        yield msgspec.structs.replace(cell, site=min(other.code for other in cells if together(cell, other)))
