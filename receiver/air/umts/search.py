"""Blind cell search: by the SCH, then by trying every code on what the known cells leave."""

from dataclasses import replace

import numpy as np

from receiver.air.cdma.describe import describe_cells, doppler_band_hz
from receiver.air.cdma.pulse import pulse_spectrum
from receiver.air.cell import Cell
from receiver.air.clock import Clock
from receiver.air.correlator import Band
from receiver.air.umts.correlator import UmtsCorrelator
from receiver.air.umts.despread import Despreader, Spectra
from receiver.air.umts.lock import find_lock
from receiver.air.umts.spectrum import Sighting, Spectrum, cells_by_sch
from receiver.air.umts.symbols import UMTS
from receiver.iq.framing import Chunk
from receiver.support.arrays import Samples
from receiver.support.progress import Progress
from receiver.timing.joint import JointTimer
from receiver.timing.snapshots import Correlation, Snapshots

_SCH_PEAKS = 24  # slot timings tried; real recordings show no cell below these
_FALSE_CELL = 1e-3  # in a whole scan
_WORTH_SUBTRACTING = 8.0  # a cell this far over the threshold may hide others
_MOST_CELLS = 64
_STILL_BINS = 7  # Doppler bins that a channel which hardly fades may fill


def search(samples: Samples, band: Band, deep: bool, progress: Progress) -> list[Cell]:
    chunk = Chunk(samples, 0)
    lock = find_lock(chunk, band, range(UMTS.code_count))
    if lock is None:
        return []
    clock, first = lock
    despreader = Despreader(band.sample_rate_hz)
    cells = {first.code: first}
    strongest = _despread(despreader, chunk, clock, cells)[1]
    drift = JointTimer(UmtsCorrelator.tuning).measure(Correlation(strongest, list, True)).drift
    clock = clock.corrected(0, drift)
    samples, carrier_turns = (
        chunk.samples.conj() if clock.inverted else chunk.samples,
        clock.carrier_hz / band.sample_rate_hz,
    )
    spectrum = Spectrum(samples, clock.true_rate_hz, carrier_turns)
    cells |= {cell.code: cell for cell in cells_by_sch(spectrum, _SCH_PEAKS, _FALSE_CELL / _SCH_PEAKS / 8)}
    spectra, views = _despread(despreader, chunk, clock, cells)
    low, high = (round(edge_hz / spectrum.bin_hz) for edge_hz in doppler_band_hz(views))
    doppler_bins = range(low, high + 1)
    # A fading channel needs many Doppler bins, and one pass over them is all there is time for.
    passes = (2 if len(doppler_bins) <= _STILL_BINS else 1) if deep else 0
    for done in range(passes):
        spectrum = Spectrum(despreader.remainder(spectra, clock, chunk), clock.true_rate_hz, carrier_turns)
        new = []
        for code in range(UMTS.code_count):
            progress((done + code / UMTS.code_count) / passes)
            if code not in cells:
                new.append(spectrum.find(code, doppler_bins, [len(doppler_bins)], _FALSE_CELL / UMTS.code_count))
        sighted = sorted(filter(None, new), key=lambda cell: -cell.score)[: _MOST_CELLS - len(cells)]
        cells |= {cell.code: cell for cell in sighted}
        spectra, views = _despread(despreader, chunk, clock, cells)
        if not sighted or sighted[0].score < _WORTH_SUBTRACTING:
            break
    heard = JointTimer(UmtsCorrelator.tuning).measure(Correlation(views, list, True)).heard
    return describe_cells("umts", chunk, band, clock, [_unwhitened(view) for view in views], heard)


def _unwhitened(view: Snapshots) -> Snapshots:
    """Ec/Io is defined at the output of the plain matched filter."""
    pulse = pulse_spectrum(view.frequencies_hz)[None].astype(complex)
    return replace(view, values=view.values * (pulse / view.templates).astype(np.complex64), templates=pulse)


def _despread(
    despreader: Despreader, chunk: Chunk, clock: Clock, cells: dict[int, Sighting]
) -> tuple[Spectra, list[Snapshots]]:
    despreader.set_windows({code: cell.delay_s for code, cell in cells.items()})
    spectra, _ = despreader.transform(chunk, clock)
    assert spectra is not None  # the lock was found in these samples
    part = despreader.despread(spectra)
    return spectra, despreader.snapshots([part], despreader.cancel(part.lines), clock, len(chunk.samples) / 2)
