"""Blind search."""

from dataclasses import replace

import numpy as np

from receiver.air.cdma.describe import describe_cells
from receiver.air.cell import Cell
from receiver.air.correlator import Band
from receiver.air.gold127.correlator import CombCorrelator
from receiver.air.gold127.symbols import GOLD127
from receiver.iq.framing import Chunk
from receiver.support.arrays import Samples
from receiver.support.progress import Progress
from receiver.timing.joint import JointTimer

_WEAKEST_FIRST_DB = -30.0  # what repeats in a real LTE carrier has passed for codes at -34 dB


def search(samples: Samples, band: Band, deep: bool, progress: Progress) -> list[Cell]:
    """Every code is fitted at once, which already cancels the strong ones."""
    centre = len(samples) / 2
    correlator = CombCorrelator(range(GOLD127.code_count), band)
    length = round(correlator.chunk_s * band.sample_rate_hz)
    for start in range(0, len(samples), length):
        correlator.feed(Chunk(samples[start : start + length], start), lambda *_: None)
    clock, correlation = correlator.clock, correlator.finish(centre)
    if clock is None or correlation is None:
        return []
    result = JointTimer(correlator.tuning).measure(correlation)
    snapshots, fit = correlation.cancelled[0].without_drift(result.drift), result.fits[0]
    amplitudes = np.linalg.lstsq(fit.centred.T, snapshots.values[:, 0].T, rcond=1e-5)[0].T
    views = []
    for heard in result.heard:
        own = fit.paths.stations == heard.code
        values = (amplitudes[:, own] @ fit.centred[own]).astype(np.complex64)[:, None]
        template = fit.problem.templates[[heard.code]] * np.linalg.norm(snapshots.templates[heard.code])
        views.append(replace(snapshots, values=values, codes=(heard.code,), templates=template))
    clock = replace(clock, error=clock.error + result.drift)
    cells = describe_cells("gold127", Chunk(samples, 0), band, clock, views, result.heard)
    return cells if any(cell.ec_io_db > _WEAKEST_FIRST_DB for cell in cells) else []
