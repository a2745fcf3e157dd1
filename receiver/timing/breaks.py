"""Finding where samples went missing unmarked: there, every pilot's delay jumps at once.

A small jump shows as a snapshot that fits its prediction far better when shifted. A large one takes the pilots out of
the correlator's windows, and leaves noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from receiver.support.arrays import Mask, Real, Samples
from receiver.support.fourier import fast_size
from receiver.support.kernels import kernel
from receiver.support.spectra import delay_powers, line_phasors, power
from receiver.timing.arrival import wrap
from receiver.timing.snapshots import SNAPSHOT_S, Snapshots

_CELLS, _PROFILED_CELLS = 3, 6  # the strongest
_ORDER, _AHEAD = 3, 2  # of the predictor. It skips one snapshot, which may straddle the break
_FIRST = _ORDER + _AHEAD - 1
_SAMPLE_SHIFTS = np.array([0, -1, 1, -2, 2, -3, 3, -5, 5])
# Chosen so that the paper's channel, the ray-traced cities and the real recordings show no break.
_SURE_GAIN = 60.0  # of a shift, over the prediction's usual error in that direction
_OVER_OTHERS = 100.0
_LIKELY_GAIN = 8.0  # enough for a loss of a few samples, if the delay profiles bear it out
_GOOD_MATCH = 0.6  # of the share of a snapshot that its prediction usually explains
_PROFILE_SNAPSHOTS, _FEWEST_PROFILED, _GAP_S = 25, 4, 0.0055
_STEP, _CLEAR_MATCH, _BETTER_MATCH = 3, 0.6, 1.25  # snapshots between tries; a correlation, and its ratio to no shift's
_LONG_FRAME, _LONG_STEP = 300, 8  # snapshots, from which a few more lost around a break do not matter
_FEWEST_SILENT, _SILENT_SHARE, _HEARD_SIGMAS = 8, 0.02, 10.0


@dataclass(frozen=True, slots=True)
class Break:
    """Times are as in the snapshots. One at or beyond each is on that side."""

    before_s: float
    after_s: float
    shift_s: float | None  # how much later the pilots come after it; None if they are heard on one side only
    heard_before: bool = True


def find_break(snapshots: list[Snapshots], sample_s: float) -> Break | None:
    cells = sorted(snapshots, key=lambda item: -_strength(item)) if len(snapshots) > 1 else snapshots
    cells = [item for item in cells if np.array_equal(item.times_s, cells[0].times_s)]
    if len(cells[0].times_s) <= 2 * _FIRST:
        return None
    few, more = cells[:_CELLS], cells[:_PROFILED_CELLS]
    # Snapshots that several stations share hold the whole period, so nothing can leave them.
    levels = [_levels(item) for item in more if len(item.codes) == 1]
    return (
        _silence(levels[:_CELLS], few[0].times_s)
        or _shift(few, sample_s)
        or _shift_of_profiles(more[0], levels, sample_s)
        or _shift_across_gaps(few)
    )


def _size(item: Snapshots) -> int:
    return fast_size(2 * np.ptp(item.bins))


def _levels(item: Snapshots) -> Real:
    """Each profile over its mean, less 1."""
    profiles = item.profiles(0, _size(item))
    profiles *= 1 / (profiles.mean(axis=1, keepdims=True) + np.float32(1e-30))
    profiles -= 1
    return profiles


def _strength(item: Snapshots) -> float:
    profile = item.thinned(24).profile(0, _size(item))
    return float(profile.max() / max(profile.mean(), 1e-30))


def _silence(levels: list[Real], times_s: Real) -> Break | None:
    """The power at each cell's strongest delay, over that of all its delays, falls to 1 and stays there."""
    if not levels:
        return None
    ratios = [own[:, np.argmax(own.sum(axis=0))] for own in levels]
    excess = np.sum(ratios, axis=0) / np.sqrt(len(levels))  # about a unit variance in noise
    counts = np.arange(1, len(excess))
    for heard_before in (True, False):
        sums = np.cumsum(excess if heard_before else excess[::-1])
        at = int(np.argmax(sums[:-1] ** 2 / counts))
        heard, silent = sums[at] / (at + 1), len(excess) - at - 1
        left = (sums[-1] - sums[at]) / silent
        quiet = left < min(_SILENT_SHARE * heard + 4 / np.sqrt(silent), heard / 5)
        if silent >= _FEWEST_SILENT and quiet and heard * np.sqrt(at + 1) > _HEARD_SIGMAS:
            at = at if heard_before else silent - 1
            return Break(float(times_s[at]), float(times_s[at + 1]), None, heard_before)
    return None


def _predictor(values: Samples) -> Samples:
    """The taps that best foretell each of (snapshots, values) from those before it."""
    count = len(values) - _FIRST
    some = slice(None, count, count // 100 + 1)
    design = np.array([values[_ORDER - 1 - lag :][some].ravel() for lag in range(_ORDER)], complex)
    conjugate = design.conj()
    normal = conjugate @ design.T
    ridge = (1e-5 * normal[0, 0].real + 1e-300) * np.eye(_ORDER)
    return np.linalg.solve(normal + ridge, conjugate @ values[_FIRST:][some].ravel()).astype(np.complex64)


@kernel("c8[:,:,:] c8[:] f4 f4[:]")
def _against_predictions(values: Samples, taps: Samples, scale: float, bins: Real) -> tuple[Samples, Real, Real]:
    """Each snapshot times its prediction's conjugate, by line; its energy; and its error in the direction of a shift.

    The first few are predicted from the ones after them, and conjugated so that a shift is of the later snapshot.
    """
    count, antennas, lines = values.shape
    products, strengths = np.zeros((count, lines), np.complex64), np.empty(lines, np.float32)
    energies, errors, predicted = np.empty(count), np.empty(count), np.empty(lines, np.complex64)
    for at in range(count):
        product, energy, strengths[:] = products[at], np.float32(0), 1e-30
        for antenna in range(antennas):
            predicted[:] = 0
            for lag in range(_ORDER):
                other = values[at + _AHEAD + lag if at < _FIRST else at - _AHEAD - lag, antenna]
                tap = np.complex64((taps[lag].conjugate() if at < _FIRST else taps[lag]) * scale)
                for line in range(lines):
                    predicted[line] += tap * other[line]
            own = values[at, antenna]
            for line in range(lines):
                value, guess = own[line] * scale, predicted[line]
                product[line] += value * guess.conjugate()
                strengths[line] += guess.real**2 + guess.imag**2
                energy += value.real**2 + value.imag**2
        strength = moment = spread = np.float32(0)
        for line in range(lines):
            strength += strengths[line]
            moment += strengths[line] * bins[line]
        share, middle = np.float32(1) / np.sqrt(strength), moment / strength
        whole = leaning = np.complex64(0)
        signed = -share if at < _FIRST else share
        for line in range(lines):
            product[line] = value = np.complex64(complex(product[line].real * share, product[line].imag * signed))
            whole += value
            leaning += value * (bins[line] - middle)
            spread += strengths[line] * (bins[line] - middle) ** 2
        energies[at] = energy
        errors[at] = (leaning * np.exp(-1j * np.angle(whole))).imag / (np.sqrt(spread) * share + 1e-30)
    return products, energies, errors


def _predicted_across_gaps(times_s: Real) -> Mask:
    """The paths fade on through a gap, so such a prediction is wrong with nothing lost."""
    gaps_before = np.cumsum(np.diff(times_s, prepend=times_s[0]) > _GAP_S)
    across = gaps_before[_FIRST:] != gaps_before[:-_FIRST]
    return np.concatenate([across[:_FIRST], across])


def _shift(cells: list[Snapshots], sample_s: float) -> Break | None:
    """gain[t, s] = (|<prediction shifted by s, snapshot>|^2 - |<prediction, snapshot>|^2) / |prediction|^2."""
    first, size = cells[0], _size(cells[0])
    shifts_s = np.append(_SAMPLE_SHIFTS * sample_s, wrap(np.arange(size) * first.period_s / size, first.period_s))
    explained, energies, usual = (
        np.zeros((len(first.values), len(shifts_s)), np.float32),
        np.zeros(len(first.values)),
        0.0,
    )
    scale = 1 / (float(np.abs(first.values[::7]).max()) + 1e-30)
    for item in cells:
        values = np.ascontiguousarray(item.values, np.complex64)
        taps = _predictor(values.reshape(len(values), -1))
        products, own, errors = _against_predictions(values, taps, scale, item.bins.astype(np.float32))
        near = products @ line_phasors(_SAMPLE_SHIFTS * sample_s / item.period_s, item.bins).T
        explained[:, : len(_SAMPLE_SHIFTS)] += power(near)
        explained[:, len(_SAMPLE_SHIFTS) :] += delay_powers(products[:, None], item.bins, size)
        energies += own
        usual = max(usual, float(np.median(errors**2)) / 0.455)  # the median of a squared normal
    best, shares = explained.argmax(axis=1), explained.max(axis=1) / (energies + 1e-30)
    gains = (explained.max(axis=1) - explained[:, 0]) * (np.abs(shifts_s[best]) > sample_s / 2)
    # In fast fading the prediction is poor, and some shift or other often helps.
    needed = max(_SURE_GAIN * usual, _OVER_OTHERS * float(np.percentile(gains, 70)))
    gains *= (shares > _GOOD_MATCH * np.median(shares)) & ~_predicted_across_gaps(first.times_s)
    if not (sure := gains.max() > needed):
        gains *= (shifts_s[best] < 0) & (shifts_s[best] > (_SAMPLE_SHIFTS.min() - 0.5) * sample_s)
        if gains.max() <= (needed := needed * _LIKELY_GAIN / _SURE_GAIN):
            return None
    # Several snapshots in a row are predicted from across the break, and the nearest to it tells where it is.
    at = int(np.argmax(gains))
    alike = np.flatnonzero((gains > min(gains[at] / 3, 3 * needed)) & (np.abs(np.arange(len(gains)) - at) <= _FIRST))
    before, after = (
        (alike[0] - _AHEAD, alike[0] + 1) if at >= _FIRST else (alike[0] - 1, min(alike[-1], _FIRST) + _AHEAD)
    )
    clean = alike[0] + np.argmax(gains[alike[0] :][:_AHEAD]) if at >= _FIRST else at
    shift_s = float(shifts_s[best[clean]])
    checked = not sure or abs(shift_s) > first.passband.tap_s / 2
    if checked and not _profiles_agree(cells, before, after, shift_s, sure):
        return None
    times_s = np.concatenate([[first.times_s[0] - SNAPSHOT_S], first.times_s, [first.times_s[-1] + SNAPSHOT_S]])
    return Break(float(times_s[max(before, -1) + 1]), float(times_s[min(after + 1, len(times_s) - 1)]), shift_s)


def _profile_match(cells: list[Snapshots], before: int, after: int) -> Real:
    """For each shift, how well the mean delay profiles on the two sides agree."""
    sides = slice(max(before + 1 - _PROFILE_SNAPSHOTS, 0), before + 1), slice(after, after + _PROFILE_SNAPSHOTS)
    match = np.zeros(_size(cells[0]))
    for item in cells:
        early, late = (
            np.array([item.part(side).profiles(at, _size(item)).mean(axis=0) for at in range(len(item.codes))], float)
            for side in sides
        )
        early, late = (fft.rfft(side - side.mean(axis=1, keepdims=True)) for side in (early, late))
        match += fft.irfft((late * early.conj()).sum(axis=0), len(match))
    return match


def _profiles_agree(cells: list[Snapshots], before: int, after: int, shift_s: float, sure: bool) -> bool:
    """One path may fade as another swells, but only a break moves them all."""
    if min(before + 1, len(cells[0].values) - after) < _FEWEST_PROFILED:
        return sure
    match = _profile_match(cells, before, after)
    return bool(match[round(shift_s / cells[0].period_s * len(match))] > match[0] * (1 if sure else _BETTER_MATCH))


def _shift_of_profiles(first: Snapshots, levels: list[Real], sample_s: float) -> Break | None:
    """Where one snapshot is too noisy to predict the next: most cells' mean profiles move by the same shift."""
    size, times_s = _size(first), first.times_s
    step = _STEP if len(times_s) < _LONG_FRAME else _LONG_STEP
    blocks, reach = len(times_s) // step, _PROFILE_SNAPSHOTS // step
    splits = np.arange(1 + (step == _STEP), blocks - (step == _STEP))
    if len(levels) < 2 or not len(splits):
        return None
    edges = np.clip(splits + reach * np.array([[-1], [0], [1]]), 0, blocks)
    shifts_s = wrap(np.arange(size) * first.period_s / size, first.period_s)
    matches, sums = [], np.zeros((blocks + 1, size), np.float32)
    for own in levels:
        np.cumsum(own[: blocks * step].reshape(blocks, step, size).sum(axis=1), axis=0, out=sums[1:])
        sides = np.diff(sums[edges], axis=0)
        early, late = fft.rfft(sides / (np.linalg.norm(sides, axis=2, keepdims=True) + 1e-30))
        matches.append(fft.irfft(late * early.conj(), size))
    match = np.array(matches)  # (cells, splits, shifts)
    allowed = (np.abs(shifts_s) > 0.6 * sample_s) & (np.abs(shifts_s) <= first.reach_s)
    best = np.argmax(match.sum(axis=0) * allowed, axis=1)
    moved, still = match[:, np.arange(len(splits)), best], match[:, :, 0]
    agreeing = np.sum((moved > _CLEAR_MATCH) & (moved > _BETTER_MATCH * still), axis=0)
    sure = (agreeing >= 2) & (agreeing > 2 * np.sum((still > _CLEAR_MATCH) & (still > moved), axis=0))
    if not sure.any():
        return None
    at = int(np.argmax(np.sum(moved - still, axis=0) * sure))
    before, after = max((splits[at] - 1) * step - 1, 0), min((splits[at] + 1) * step, len(times_s) - 1)
    return Break(float(times_s[before]), float(times_s[after]), float(shifts_s[best[at]]))


def _shift_across_gaps(cells: list[Snapshots]) -> Break | None:
    """A gap's stated length may be a guess, and no prediction reaches across it."""
    times_s, period_s = cells[0].times_s, cells[0].period_s
    for at in np.flatnonzero(np.diff(times_s) > _GAP_S)[:_PROFILE_SNAPSHOTS].tolist():
        match = _profile_match(cells, at, at + 1)
        if match.max() > max(2 * match[0], _HEARD_SIGMAS * np.median(np.abs(match))):
            shift_s = wrap(float(np.argmax(match)) * period_s / len(match), period_s)
            return Break(float(times_s[at]), float(times_s[at + 1]), shift_s)
    return None
