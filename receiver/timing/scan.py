"""Blind cell search (`eotd-rx scan`)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from receiver.arrays import Complex, Real
from receiver.arrival import wrap
from receiver.errors import InputError
from receiver.iq.framing import Chunk
from receiver.signals.interface import AirInterface
from receiver.signals.pulse import CHIP_RATE_HZ, CHIP_S, pulse_spectrum
from receiver.signals.umts import UMTS
from receiver.timing.clock import Clock
from receiver.timing.comb import CombCorrelator
from receiver.timing.correlator import SHORTEST_S, Band, Correlation
from receiver.timing.correlators import check_band
from receiver.timing.despread import Despreader, Spectra
from receiver.timing.joint import JointTimer
from receiver.timing.snapshots import MAX_DOPPLER_HZ, SNAPSHOT_S, Snapshots, peak_position, power
from receiver.timing.umts_correlator import UmtsCorrelator
from receiver.timing.umts_lock import find_lock
from receiver.timing.umts_search import Sighting, Spectrum, cells_by_sch

SCAN_S = 0.1
_SCH_PEAKS = 24
_FALSE_CELL = 1e-3  # in a whole scan
_WORTH_SUBTRACTING = 8.0  # a cell this far over the threshold may hide others
_MOST_CELLS = 64
_PROFILE_SIZE = 1024
_SHARE_IN_BAND = 0.95  # see _doppler_band_hz

Progress = Callable[[float], None]


@dataclass(frozen=True, slots=True)
class Cell:
    code: int
    frame_start_samples: float  # from the first sample to chip 0 on the strongest path, modulo the period
    ec_io_db: float
    cfo_hz: float


@dataclass(frozen=True, slots=True)
class Scan:
    cells: list[Cell]  # strongest first
    inverted: bool = False
    clock_error_ppm: float = 0.0


def scan(chunk: Chunk, band: Band, signal: AirInterface, deep: bool, progress: Progress) -> Scan:
    """The chunk's index counts from the sample to which frame starts are referred."""
    check_band(band)
    if (length_s := len(chunk.samples) / band.sample_rate_hz) < SHORTEST_S:
        raise InputError(
            f"{length_s * 1e3:.2g} ms of unbroken samples is too short to scan: it takes {SHORTEST_S * 1e3:g}"
        )
    skipped, chunk = chunk.index, Chunk(chunk.samples, 0)
    found = _scan_umts(chunk, band, deep, progress) if signal is UMTS else _scan_comb(chunk, band, signal)
    if found is None or not found[1]:
        return Scan([])
    clock, views = found
    received = _received_power(chunk, clock)
    band_hz = _doppler_band_hz(views)
    cells = [_describe(view, band_hz, clock, band, received, len(chunk.samples) / 2) for view in views]
    period_samples = signal.period_s * clock.true_rate_hz
    cells = [
        replace(cell, frame_start_samples=round((cell.frame_start_samples + skipped) % period_samples, 2))
        for cell in cells
    ]
    return Scan(sorted(cells, key=lambda cell: -cell.ec_io_db), clock.inverted, clock.error * 1e6)


def _scan_comb(chunk: Chunk, band: Band, signal: AirInterface) -> tuple[Clock, list[Snapshots]] | None:
    """Every code is fitted at once, which already cancels the strong ones."""
    centre = len(chunk.samples) / 2
    correlator = CombCorrelator(signal, range(signal.code_count), band)
    length = round(correlator.chunk_s * band.sample_rate_hz)
    for start in range(0, len(chunk.samples), length):
        correlator.feed(Chunk(chunk.samples[start : start + length], start), lambda *_: None)
    clock, correlation = correlator.clock, correlator.finish(centre)
    if clock is None or correlation is None:
        return None
    result = JointTimer(correlator.tuning).measure(correlation)
    snapshots, fit = correlation.cancelled[0].without_drift(result.drift), result.fits[0]
    amplitudes = np.linalg.lstsq(fit.centred.T, snapshots.values.T, rcond=1e-5)[0].T
    views = []
    for heard in result.heard:
        own = fit.paths.stations == heard.code
        values = (amplitudes[:, own] @ fit.centred[own]).astype(np.complex64)
        template = fit.problem.templates[[heard.code]] * np.linalg.norm(snapshots.templates[heard.code])
        views.append(replace(snapshots, values=values, codes=(heard.code,), templates=template))
    return replace(clock, error=clock.error + result.drift), views


def _scan_umts(chunk: Chunk, band: Band, deep: bool, progress: Progress) -> tuple[Clock, list[Snapshots]] | None:
    lock = find_lock(chunk, band, range(UMTS.code_count))
    if lock is None:
        return None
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
    low, high = (round(edge_hz / spectrum.bin_hz) for edge_hz in _doppler_band_hz(views))
    doppler_bins = range(low, high + 1)
    # A fading channel needs many Doppler bins, and one pass over them is all there is time for.
    passes = (2 if len(doppler_bins) <= 7 else 1) if deep else 0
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
    return clock, [_unwhitened(view) for view in views]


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


def _by_doppler(values: Complex, times_s: Real, size: int) -> tuple[Real, Complex]:
    """Doppler frequencies, and the snapshots' amplitude at each."""
    even = np.zeros((size, *values.shape[1:]), np.complex64)
    even[np.rint((times_s - times_s[0]) / SNAPSHOT_S).astype(int) % size] = values
    return fft.fftfreq(size, SNAPSHOT_S), fft.fft(even, axis=0) / len(values)


def _doppler_band_hz(views: list[Snapshots]) -> tuple[float, float]:
    """What holds nine tenths of the cells' power, and at least the carrier's neighbouring bins."""
    size = len(views[0].values)
    total = np.zeros(size)
    for view in views:
        responses = view.responses(0, 256)
        total += power(_by_doppler(responses[:, np.argmax(power(responses).sum(axis=0))], view.times_s, size)[1])
    frequencies_hz, total = fft.fftshift(fft.fftfreq(size, SNAPSHOT_S)), fft.fftshift(total)
    total = np.maximum(total - np.median(total), 0) * (np.abs(frequencies_hz) <= MAX_DOPPLER_HZ)
    low_hz, high_hz = frequencies_hz[np.searchsorted(np.cumsum(total), np.array([0.05, 0.95]) * total.sum())]
    bin_hz = 1 / (size * SNAPSHOT_S)
    return min(low_hz, -bin_hz) - bin_hz / 4, max(high_hz, bin_hz) + bin_hz / 4


def _received_power(chunk: Chunk, clock: Clock) -> float:
    """Io: the power through the matched filter, scaled so that a clean carrier gives its own power."""
    size = 1024
    count = len(chunk.samples) // size
    spectrum = (
        power(fft.fft(chunk.samples[: count * size].reshape(count, size) - chunk.samples.mean())).mean(axis=0) / size**2
    )
    carrier_hz = clock.carrier_hz * (-1 if clock.inverted else 1)
    passed = pulse_spectrum(fft.fftfreq(size, 1 / clock.sample_rate_hz) - carrier_hz) ** 2
    fine = pulse_spectrum(np.linspace(-CHIP_RATE_HZ, CHIP_RATE_HZ, 1001))
    return float(spectrum @ passed * np.sum(fine**2) / np.sum(fine**4))


def _describe(
    view: Snapshots, band_hz: tuple[float, float], clock: Clock, band: Band, received: float, centre_index: float
) -> Cell:
    gain = float(power(view.templates[0]).sum())
    responses = view.responses(0, _PROFILE_SIZE) / np.float32(gain)
    frequencies_hz, spectra = _by_doppler(responses, view.times_s, len(responses))
    profile = power(spectra[(frequencies_hz >= band_hz[0]) & (frequencies_hz <= band_hz[1])]).sum(axis=0)
    delay_s = wrap(peak_position(profile) / _PROFILE_SIZE * view.period_s, view.period_s)
    pilot = max(float(profile.max() - np.median(profile)) / _SHARE_IN_BAND, 1e-30)
    frequencies_hz, amplitudes = _by_doppler(responses[:, np.argmax(profile)], view.times_s, 4096)
    spectrum = power(amplitudes) * (frequencies_hz >= band_hz[0]) * (frequencies_hz <= band_hz[1])
    strong = spectrum * (spectrum >= spectrum.max() / 3)
    carrier_hz = clock.carrier_hz + float(strong @ frequencies_hz / strong.sum())
    # Back from the stream's clock at the middle to the transmitter's time, which starts with the first sample.
    start_s = view.origin_s + delay_s - centre_index / clock.sample_rate_hz + centre_index / clock.true_rate_hz
    start_s = (start_s + CHIP_S / 64) % clock.period_s - CHIP_S / 64  # a hair before zero reads as zero
    return Cell(
        view.codes[0],
        max(start_s, 0.0) * clock.true_rate_hz,
        round(10 * float(np.log10(pilot / received)), 1),
        round(carrier_hz * (-1 if clock.inverted else 1) - band.offset_hz, 1),
    )
