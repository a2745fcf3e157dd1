"""Which symbols of a frame a cell sends in: TDD leaves some to the uplink, and MBSFN subframes have few references."""

import numpy as np

from receiver.air.lte.baseband import Baseband, Symbols
from receiver.air.lte.frame import SUBFRAMES
from receiver.air.lte.reference import ALWAYS_ON, Downlink, References
from receiver.air.lte.scene import Sighted
from receiver.support.fourier import fast_size
from receiver.support.spectra import power, to_delays

TDD_ALWAYS = (14, 3, 0, 0, 0, 14, 3, 0, 0, 0)  # in every configuration
TDD_COMMON = ((14, 3, 0, 14, 14) * 2, (14, 3, 0, 0, 14) * 2)  # configurations 2 and 1, which most networks use
_MBSFN_SUBFRAMES = (1, 2, 3, 6, 7, 8)
_PRESENT_SHARE = 0.25  # of the power in subframes 0 and 5; fading seldom takes that much from a mean over frames
_CLEAR_SIGMAS = 6.0


def measure_downlink(baseband: Baseband, sighted: Sighted) -> Downlink | None:
    """By the power at the cell's strongest delays in each reference symbol. None if the cell is too weak to tell."""
    form, size, ports = baseband.form, fast_size(12 * len(baseband.grid.lines)), min(sighted.ports, 2)
    references = References(Symbols(baseband, sighted.start_s), sighted.pci, ports, ALWAYS_ON)
    numbers = references.numbers
    profiles = np.zeros((len(numbers), size), np.float32)
    for comb in references.read():
        profiles[comb.rows] += power(to_delays(comb.values, comb.bins, size))
    places = np.searchsorted(form.crs_symbols(0), numbers % form.frame_symbols)
    sure = np.isin(places // 4, (0, 5))
    if not sure.any():
        return None
    excess, floors = profiles - profiles.mean(axis=1, keepdims=True), profiles.mean(axis=1)
    shape = excess[sure].mean(axis=0)
    shape = np.where(shape > shape.max() / 3, shape, 0)
    shares = excess @ shape / (shape @ shape + 1e-30)
    counts = np.bincount(places, minlength=4 * SUBFRAMES)
    if np.median(floors[sure]) / (shape.max() + 1e-30) / np.sqrt(ports * max(np.median(counts), 1)) > 1 / _CLEAR_SIGMAS:
        return None
    means = np.where(counts, np.bincount(places, shares, 4 * SUBFRAMES) / np.maximum(counts, 1), np.nan).reshape(-1, 4)
    if not form.tdd:
        absent = means[:, 1:].mean(axis=1) < _PRESENT_SHARE
        return tuple(2 if absent[at] and at in _MBSFN_SUBFRAMES else 14 for at in range(SUBFRAMES))
    ends = np.append(form.crs_symbols(0)[:4], 14)
    lengths = ends[np.cumprod(means > _PRESENT_SHARE, axis=1).sum(axis=1)]
    return tuple(np.maximum(lengths, TDD_ALWAYS).tolist())
