"""Looking just ahead of a station's first path for a weaker one with a single Doppler shift.

The fit adds up a path's energy over the whole Doppler band. One ray fills one bin of it, so it can be found without the
noise of the others.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from receiver.support.arrays import Complex, Real
from receiver.support.spectra import peak_position, phasors, power
from receiver.timing.arrival import wrap
from receiver.timing.detection import threshold_over_mean
from receiver.timing.doppler import Groups
from receiver.timing.path_model import Fit
from receiver.timing.path_search import AHEAD_TAPS, GRID_PER_TAP, new_shares
from receiver.timing.snapshots import SNAPSHOT_S

_FALSE_TONE = 2e-3  # for each station and frame
_NEAREST_TAPS = 0.3  # any closer, and the fitted path has taken most of it
_IN_BAND = 0.8  # of a tone's energy that the fit's rows must hold


@dataclass(frozen=True, slots=True)
class Tone:
    delay_taps: float
    variance: float
    margin: float  # its energy over what it needed


def tone_rows(groups: Groups, times_s: Real, weights: Real, count: int) -> Complex:
    """(tones, count): unit tones across the Doppler band, in the middle group's first rows."""
    members = groups.middle_members
    step_hz = 1 / (2 * (np.ptp(times_s[members]) + SNAPSHOT_S))
    frequencies_hz = np.arange(-count, count + 1) * step_hz
    rows = phasors(np.outer(frequencies_hz, times_s[members])) @ groups.middle_analysis[:count].T
    energies = power(rows).sum(axis=1)
    inside = energies > _IN_BAND * weights[members].sum()
    return np.asarray(rows[inside] / np.sqrt(energies[inside, None]))


def early_tone(fit: Fit, tones: Complex, first_taps: float, least: Callable[[Real], Real]) -> Tone | None:
    """The earliest that passes, or else the nearest miss. `least` gives the energy needed at each distance ahead."""
    problem = fit.problem
    size = fft.next_fast_len(round(2 * GRID_PER_TAP * problem.period_taps))
    ahead_taps = wrap(first_taps - np.arange(size) * (problem.period_taps / size), problem.period_taps)
    near = np.flatnonzero((ahead_taps > _NEAREST_TAPS) & (ahead_taps < AHEAD_TAPS))
    near = near[np.argsort(ahead_taps[near])]
    if not len(tones):
        return None
    lines = (tones.conj() @ fit.residual[0].reshape(tones.shape[1], -1)).reshape(len(tones), problem.antennas, -1)
    lines = (lines * problem.templates[0].conj()).astype(np.complex64)
    steering = phasors(np.outer(problem.bins / problem.period_taps, first_taps - ahead_taps[near]))
    # Each tone has its own floor, since other stations' pilots repeat and so gather at a few.
    floors = np.maximum(power(lines).sum(axis=(1, 2)), fit.noise * problem.antennas)[:, None]
    shares = new_shares(fit, size)[0, near]
    energies = power(lines @ steering).sum(axis=1) / shares
    needed = floors * threshold_over_mean(problem.antennas, _FALSE_TONE / (len(tones) * AHEAD_TAPS))
    margins = (energies / np.maximum(needed, least(ahead_taps[near]))).max(axis=0)
    peaks = np.flatnonzero((margins[1:-1] >= np.maximum(margins[:-2], margins[2:])) & (margins[1:-1] > 0)) + 1
    if not len(peaks):
        return None
    # A peak's own sidelobes are 13 dB down.
    passed = peaks[margins[peaks] >= max(1, margins.max() / 10)]
    top = int(passed[-1] if len(passed) else peaks[np.argmax(margins[peaks])])
    ahead = np.interp(top - 1 + peak_position(margins[top - 1 : top + 2]), np.arange(len(near)), ahead_taps[near])
    snr = float((energies[:, top] / floors[:, 0]).max()) * problem.antennas * float(shares[top])
    return Tone(
        first_taps - float(ahead),
        1 / (2 * snr * float(power(problem.templates[0]) @ power(problem.slopes))),
        float(margins[top]),
    )
