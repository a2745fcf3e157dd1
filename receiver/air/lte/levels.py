"""How strong a cell is: its strongest path, and the measurements that a phone reports (TS 36.214, 5.1)."""

from typing import NamedTuple

import numpy as np

from receiver.air.lte.reference import Comb, element_noise, reference_symbols
from receiver.air.lte.scatter import doppler_grid, scatter
from receiver.air.lte.scene import KnownCell
from receiver.support.arrays import Samples
from receiver.support.spectra import power

_DELAYS_PER_TAP = 4.0
_SIGNIFICANT = 4.0  # a Doppler bin's power over the noise
_SUBCARRIERS_PER_BLOCK = 12


class Levels(NamedTuple):
    delay_s: float  # of the strongest path
    ec_io_db: float  # that path's power in one element, over the mean of an element in those symbols
    rsrp_dbfs: float  # port 0's power in one element, by all paths
    rsrq_db: float  # that, over the power of one block in those symbols
    sinr_db: float  # that, over all else on those elements


def levels_of(cell: KnownCell, original: Samples) -> Levels:
    """The cell's own power is measured with the others subtracted, and what it is set against in the `original`."""
    baseband, (combs, left) = cell.symbols.baseband, cell.combs()
    delay_s, path = _strongest_path(cell, combs, left)
    received = power(cell.symbols.read(reference_symbols(cell.symbols, cell.sighted.downlink), original)).mean()
    values, rest = (np.concatenate(parts[:2]) for parts in ([comb.values for comb in combs], left))
    channel, elements = values - rest, np.concatenate([comb.values for comb in cell.references.read(original)[:2]])
    # A Wiener estimate h of y = channel + noise has E[h* y] = E|channel|^2, however much it is shrunk.
    own = max(float(np.vdot(channel, values).real) / values.size, path / 2)
    ratios = (
        path / received,
        own * baseband.scale**2 / baseband.grid.size,
        own / (_SUBCARRIERS_PER_BLOCK * received),
        own / (power(elements - channel).mean() + 1e-30),
    )
    return Levels(delay_s, *(round(10 * float(np.log10(ratio)), 1) for ratio in ratios))


def _strongest_path(cell: KnownCell, combs: list[Comb], left: list[Samples]) -> tuple[float, float]:
    """Its delay, and its power in one element, as a mean over time and the first two ports."""
    dopplers_hz = doppler_grid(cell.symbols.baseband.length_s, *cell.dopplers_hz, 1)
    # Each symbol's lines weigh the same, since interference that fades as the cell does would otherwise hide its peaks.
    noises = [np.broadcast_to(element_noise(part).mean(axis=1, keepdims=True), part.shape).copy() for part in left[:4]]
    seen = scatter(combs[:4], noises, dopplers_hz, _DELAYS_PER_TAP)
    delay_s, _ = seen.strongest_path()
    column = (seen.total - seen.floors[:, None])[:, np.argmin(np.abs(seen.delays_s - delay_s))]
    counted = (column > _SIGNIFICANT * seen.floors) | (column == column.max())
    # TDD's pauses copy each Doppler shift to others. This is what one tone would add up to, in the bins counted.
    apart_hz = dopplers_hz[counted] - dopplers_hz[np.argmax(column)]
    copies = power(np.exp(2j * np.pi * np.outer(apart_hz, combs[0].times_s)).mean(axis=1)).sum()
    return delay_s, max(float(column[counted].sum() / copies), 1e-30) / len(seen.powers)
