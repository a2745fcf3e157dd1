"""Whether a cell's reference signals are there when its carrier is hardly known, and how wide they reach."""

from typing import NamedTuple

import numpy as np

from receiver.air.lte.appraisal import over_threshold
from receiver.air.lte.reference import Comb, element_noise, running_mean
from receiver.air.lte.scatter import doppler_grid, independent_bins, scatter
from receiver.air.lte.tables import BANDWIDTHS_RB
from receiver.timing.snapshots import MAX_DOPPLER_HZ

_SPREADS_HZ = (0.0, 60.0, 200.0, 2 * MAX_DOPPLER_HZ)  # of a cell's Doppler spectrum, from standing still to a motorway
_PER_BIN = 1.5
_NEAR_S = 2.5e-6  # from where it was sighted. Further off, a carrier that is 2 kHz wrong begins to fit
_FALSE_PRESENCE, _FALSE_BLOCKS = 1e-9, 1e-6  # for each point of delay and Doppler


class Presence(NamedTuple):
    score: float  # above 1, noise is not the cause
    level: float  # of the highest point, in the units of an element's power. It is steadier than the score
    carrier_hz: float
    delay_s: float


def presence(combs: list[Comb], length_s: float, reach_hz: float, chance: float = _FALSE_PRESENCE) -> Presence:
    """The best point of their scatter within that reach of the carrier, added over each likely Doppler spread."""
    dopplers_hz = doppler_grid(length_s, -reach_hz, reach_hz, _PER_BIN)
    seen = scatter(combs, [element_noise(comb.values) for comb in combs], dopplers_hz)
    near, found = np.flatnonzero(np.abs(seen.delays_s) < _NEAR_S), []
    ratios = (seen.total[:, near] / seen.floors[:, None]).T
    level = float((seen.total[:, near] - seen.floors[:, None]).max())
    for bins in {max(spread_hz * length_s, 1.0) for spread_hz in _SPREADS_HZ}:
        width = round(bins * _PER_BIN) | 1 if bins > 1 else 1
        dof = len(combs) // 2 * independent_bins(combs[0].times_s, 1 / (_PER_BIN * length_s), width)
        scores = over_threshold(running_mean(ratios, width), dof, chance)
        delay, doppler = np.unravel_index(np.argmax(scores), scores.shape)
        found.append(
            Presence(float(scores.max()), level, float(dopplers_hz[doppler]), float(seen.delays_s[near[delay]]))
        )
    return max(found)


def least_blocks(combs: list[Comb], length_s: float) -> int:
    """The widest bandwidth whose outer lines, those that the one before lacks, hold the cell's reference signals."""
    lines, blocks = (np.abs(combs[0].bins) - 1) // 6, BANDWIDTHS_RB[0]
    for wider in BANDWIDTHS_RB[1:]:
        outer = (lines >= blocks) & (lines < wider)
        own = [comb._replace(bins=comb.bins[outer], values=comb.values.compress(outer, axis=1)) for comb in combs]
        if outer.sum() < 2 or presence(own, length_s, MAX_DOPPLER_HZ, _FALSE_BLOCKS).score < 1:
            break
        blocks = wider
    return blocks
