"""Finding an LTE carrier, its sense, its format and the sample clock's error, from one strong cell."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from receiver.air.clock import Clock
from receiver.air.correlator import Band
from receiver.air.lte.baseband import Baseband
from receiver.air.lte.broadcast import read_mib
from receiver.air.lte.downlink import TDD_ALWAYS, measure_downlink
from receiver.air.lte.frame import FRAME_S, SPACING_HZ, Format
from receiver.air.lte.reference import ALWAYS_ON, REACH_S, Comb
from receiver.air.lte.resample import resample
from receiver.air.lte.scene import Scene, Sighted, read_combs
from receiver.air.lte.sync import RATE_HZ, find_by_sync
from receiver.iq.framing import Chunk
from receiver.support.arrays import Complex
from receiver.support.fourier import fast_size
from receiver.support.spectra import column_energies, delay_powers, line_phasors, phasors, power, to_delays
from receiver.timing.snapshots import SNAPSHOT_S

MAX_CRYSTAL_ERROR = 128e-6  # the stated 120 ppm, and a margin
_SEARCH_CARRIER_HZ = 2.7e9  # assumed when a recording does not say
LEAST_REACH_HZ = 200e3  # a frequency converter adds an error of its own
_STEP_HZ = 5e3  # a third of a subcarrier: 0.4 dB lost midway
_SYNC_S = 0.02  # four PSS, across which 120 ppm slips under five samples
_PEAKS, _TRIES = 60, 4
_SSS_SIGMAS = 4.3  # noise passes this in about one search in a thousand; the MIB has the last word
_NARROW_ERROR_S = 0.5e-6  # by which the middle six blocks may have misjudged the slip over a chunk
_DEAD_DB, _LIVE_SHARE = -18.0, 0.85  # under the middle's level; no fade is that deep over the rest of a side
_SLOT_RATE_HZ = 2e3  # the reference signals give the carrier modulo this


@dataclass(frozen=True, slots=True)
class Lock:
    clock: Clock
    form: Format
    cell: Sighted


def find_lock(chunk: Chunk, band: Band) -> Lock | None:
    clock = Clock.starting_at(chunk.index, band.sample_rate_hz, FRAME_S, band.offset_hz)
    head = _head(chunk, _SYNC_S * band.sample_rate_hz)
    samples = resample(head, clock, RATE_HZ, -0.47 * RATE_HZ, 0.47 * RATE_HZ)
    if not (peak := float(np.abs(samples).max())):
        return None
    reach_hz = max(MAX_CRYSTAL_ERROR * (band.centre_hz or _SEARCH_CARRIER_HZ), LEAST_REACH_HZ)
    steps = int(min(reach_hz, RATE_HZ / 2 - 33 * SPACING_HZ) / _STEP_HZ)
    drifts = np.linspace(-0.8, 0.8, 5) * MAX_CRYSTAL_ERROR
    hits = find_by_sync(
        samples / np.float32(peak), np.arange(-steps, steps + 1) * _STEP_HZ, drifts, (False, True), _PEAKS
    )
    for hit in (hit for hit in hits[:_TRIES] if hit.sigmas > _SSS_SIGMAS):
        cell = Sighted(hit.pci, clock.anchor_s + hit.start_s, TDD_ALWAYS if hit.form.tdd else ALWAYS_ON)
        carrier_hz = band.offset_hz * (-1 if hit.inverted else 1) + hit.carrier_hz()
        for slips in (0, 1, -1, 2, -2) if hit is hits[0] else (0,):
            guess = replace(clock, carrier_hz=carrier_hz + slips * _SLOT_RATE_HZ, inverted=hit.inverted)
            if lock := _confirm(chunk, head, Lock(guess, hit.form, cell)):
                return lock
    return None


def _head(chunk: Chunk, count: float) -> Chunk:
    return Chunk(chunk.samples[: round(count)], chunk.index)


def _confirm(chunk: Chunk, head: Chunk, lock: Lock) -> Lock | None:
    """The clock is refined on ever more time and band, so that each step starts within reach of the truth."""
    lock = _refined(head, lock, MAX_CRYSTAL_ERROR)
    if len(chunk.samples) > len(head.samples):
        lock = _refined(chunk, lock, MAX_CRYSTAL_ERROR / 4)
    scene = Scene(chunk, lock.clock, lock.form)
    downlink = measure_downlink(scene.baseband, lock.cell) or lock.cell.downlink
    cell = read_mib(scene, scene.add(replace(lock.cell, downlink=downlink)), any_bandwidth=True)
    if cell.mib is None:
        return None
    lock = Lock(lock.clock, replace(lock.form, blocks=cell.mib.blocks), cell.sighted)
    lock = replace(lock, form=replace(lock.form, heard_lines=_heard_lines(head, lock)))
    return _refined(chunk, lock, _NARROW_ERROR_S / scene.baseband.length_s)


def _heard_lines(chunk: Chunk, lock: Lock) -> tuple[int, int]:
    """A filter far narrower than the sample rate leaves dead lines, which would pass for very quiet ones."""
    baseband = Baseband(chunk, lock.clock, lock.form)
    levels, lines = sum(column_energies(comb.values) for comb in read_combs(baseband, lock.cell)), baseband.grid.lines
    middle = np.median(np.asarray(levels)[-lines.start - 6 :][:12])
    alive = np.array(lines)[levels >= middle * 10 ** (_DEAD_DB / 10)]
    below, above = (
        heard if heard < _LIVE_SHARE * count else whole
        for heard, count, whole in zip(
            (-alive[0], alive[-1] + 1), (-lines.start, lines.stop), lock.form.heard_lines, strict=True
        )
    )
    return int(below), int(above)


def _refined(chunk: Chunk, lock: Lock, most_drift: float) -> Lock:
    baseband = Baseband(chunk, lock.clock, lock.form)
    combs = read_combs(baseband, lock.cell)
    step_hz = _carrier_step_hz(combs)
    drift, delay_s = _drift(combs, step_hz, baseband.length_s / 2, most_drift)
    clock = lock.clock.corrected(baseband.stream_index(baseband.length_s / 2), drift, step_hz)
    return Lock(clock, lock.form, replace(lock.cell, start_s=lock.cell.start_s + delay_s))


def _carrier_step_hz(combs: list[Comb]) -> float:
    """The mean turn of phase from one slot to the next, over the delays that hold paths."""
    size = fast_size(12 * len(combs[0].bins))
    responses = [to_delays(comb.values, comb.bins, size) for comb in combs]
    profile = sum(power(part).sum(axis=0) for part in responses) + np.zeros(size)
    weights, turn = np.maximum(profile - np.median(profile), 0), 0j
    for comb, part in zip(combs, responses, strict=True):
        adjacent = np.diff(comb.times_s) < 1.5 / _SLOT_RATE_HZ
        turn += complex((part[1:][adjacent] * part[:-1][adjacent].conj()).sum(axis=0) @ weights)
    return float(np.angle(turn)) * _SLOT_RATE_HZ / (2 * np.pi)


def _drift(combs: list[Comb], carrier_hz: float, middle_s: float, most: float) -> tuple[float, float]:
    """The slope along which the delay profiles pile up most sharply, and the pile's highest delay.

    With R[t, m] the Fourier series of the profile at time t, the sum of the pile's squares is the sum over m of
    |sum over t of R[t, m] exp(2 pi j m slope t / period)|^2.
    """
    ticks = [(comb.times_s / SNAPSHOT_S).astype(int) for comb in combs]
    bins = np.concatenate([comb.bins for comb in combs[:2]])
    lines = np.zeros((int(2 * middle_s / SNAPSHOT_S) + 1, len(combs) // 2, 2, len(bins) // 2), np.complex64)
    for comb, tick in zip(combs, ticks, strict=True):
        np.add.at(lines[:, comb.port, comb.half], tick, comb.values * phasors(-carrier_hz * comb.times_s)[:, None])
    size, span = fast_size(2 * int(np.ptp(bins)) + 2), int(np.ptp(bins))
    profiles = delay_powers(lines.reshape(len(lines), -1, len(bins)), bins, size)
    series, times_s = fft.rfft(profiles)[:, : span + 1], (np.arange(len(lines)) + 0.5) * SNAPSHOT_S - middle_s
    lags = np.flatnonzero(np.abs(series).max(axis=0) > 1e-4 * np.abs(series).max())

    def pile(slope: float) -> Complex:
        return np.asarray((series[:, lags] * line_phasors(slope * times_s * SPACING_HZ, lags)).sum(axis=0))

    best, step = 0.0, 1 / (span * SPACING_HZ) / (2 * middle_s) / 2
    slopes = np.arange(-np.ceil(most / step), np.ceil(most / step) + 1) * step
    for _ in range(4):
        best, step = float(slopes[np.argmax([power(pile(slope)).sum() for slope in slopes])]), step / 4
        slopes = best + np.arange(-3, 4) * step
    delays_s = np.arange(-REACH_S, REACH_S, 1 / (8 * span * SPACING_HZ))
    return best, float(delays_s[np.argmax((line_phasors(delays_s * SPACING_HZ, lags) @ pile(best)).real)])
