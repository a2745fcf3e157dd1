"""Setting the clock by one cell's reference signals."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from receiver.air.clock import Clock
from receiver.air.lte.baseband import Baseband
from receiver.air.lte.frame import SPACING_HZ, Format
from receiver.air.lte.reference import REACH_S, Comb
from receiver.air.lte.scene import Sighted, read_combs
from receiver.iq.framing import Chunk
from receiver.support.arrays import Complex
from receiver.support.fourier import fast_size
from receiver.support.spectra import delay_powers, line_phasors, phasors, power, to_delays
from receiver.timing.snapshots import SNAPSHOT_S

_SLOT_RATE_HZ = 2e3  # the turn from slot to slot gives the carrier modulo this


@dataclass(frozen=True, slots=True)
class Lock:
    clock: Clock
    form: Format
    cell: Sighted


def refined(chunk: Chunk, lock: Lock, most_drift: float) -> Lock:
    """The carrier must already be within a few hundred hertz, and the sample clock within `most_drift`."""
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
