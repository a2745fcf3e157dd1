"""Finding cells by their synchronisation signals, at 1.92 Msps."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from receiver.air.lte.frame import FRAME_S, SMALLEST_FFT, SPACING_HZ, Format, bins_of
from receiver.air.lte.symbols import PSS_ROOTS, SYNC_SUBCARRIERS, pss, sss_table
from receiver.support.arrays import Complex, Integers, Real, Samples
from receiver.support.kernels import kernel
from receiver.support.spectra import phasors, power, to_delays

RATE_HZ = SMALLEST_FFT * SPACING_HZ
_HALF_FRAME = round(RATE_HZ * FRAME_S / 2)
_SIZE = SMALLEST_FFT
_BLOCK = 2048  # for overlap-save: five make a half frame, and an FFT that stays in cache is several times faster
_BINS = bins_of(SYNC_SUBCARRIERS)
_FORMATS = [Format(tdd, extended) for extended in (False, True) for tdd in (False, True)]
# Over 135 kHz, in which echoes of a microsecond or two hardly turn.
_SMOOTHING = (np.abs(np.subtract.outer(_BINS, _BINS)) <= 4).astype(np.float32)
_PEAKS_PER_PROFILE = 3
_LEVEL_HOLDS_HZ = 60e3  # of shift, over which the band's power hardly changes
_FINE_HZ = np.arange(-7500, 7501, 100)


@dataclass(frozen=True, slots=True)
class SyncHit:
    pci: int
    form: Format  # its bandwidth is not known yet
    start_s: float  # of a frame, after the first sample
    carrier_hz: float  # after any conjugation
    inverted: bool
    sigmas: float  # of the SSS


@dataclass(frozen=True, slots=True)
class _Peak:
    height: float
    shift_hz: float
    n2: int
    inverted: bool
    starts: Integers  # of the PSS's body, in each half frame


def _wave(values: Complex | Real) -> Samples:
    return np.asarray(to_delays(values.astype(np.complex64), _BINS, _SIZE))


def find_by_sync(
    samples: Samples, shifts_hz: Real, drifts: Real, senses: tuple[bool, ...], count: int
) -> list[SyncHit]:
    """The SSS's verdict on the `count` highest peaks of the PSS, best first.

    The PSS peaks nearly as high at some wrong carriers and times, so it only nominates.
    """
    peaks = sorted(_pss_peaks(samples, shifts_hz, drifts, senses), key=lambda peak: -peak.height)
    hits: dict[tuple[int, bool], SyncHit] = {}
    for hit in sorted(filter(None, (_read_sss(samples, peak) for peak in peaks[:count])), key=lambda hit: -hit.sigmas):
        hits.setdefault((hit.pci, hit.inverted), hit)
    return list(hits.values())


def _pss_peaks(samples: Samples, shifts_hz: Real, drifts: Real, senses: tuple[bool, ...]) -> Iterator[_Peak]:
    """Each correlation is over the power in its own window, so that a burst of traffic is no peak."""
    halves = max(round(len(samples) / _HALF_FRAME), 1)
    size = halves * _HALF_FRAME
    spectrum, bin_hz = fft.fft(samples, size), RATE_HZ / size
    kept = np.arange(-round(33 * SPACING_HZ / bin_hz), round(33 * SPACING_HZ / bin_hz))
    # Conjugating roots 29 and 34 swaps them, so one correlation serves both senses.
    roots: dict[int, list[tuple[int, bool]]] = {}
    for (n2, root), inverted in product(enumerate(PSS_ROOTS), senses):
        roots.setdefault(63 - root if inverted else root, []).append((n2, inverted))
    waves, looped = np.array([_wave(pss(root)) for root in roots]), np.zeros(size + _SIZE, np.complex64)
    looped[: min(len(samples), size)], looped[size:] = samples[:size], samples[:_SIZE]
    blocks = fft.fft(sliding_window_view(looped, _BLOCK)[:: _BLOCK - _SIZE])
    slips = np.unique(np.rint(np.outer(drifts, np.arange(halves) * _HALF_FRAME)).astype(int), axis=0)
    lines, profile = np.empty_like(blocks), np.empty(_HALF_FRAME, np.float32)
    chosen, firsts, level_hz = np.empty(_HALF_FRAME, np.int32), np.arange(halves) * _HALF_FRAME + slips, -np.inf
    for shift_hz in shifts_hz:
        if abs(shift_hz - level_hz) > _LEVEL_HOLDS_HZ / 2:
            level_hz = min(shift_hz + _LEVEL_HOLDS_HZ / 2, shifts_hz[-1])
            weights = _inverse_levels(
                to_delays(spectrum.take(kept + round(level_hz / bin_hz), mode="wrap"), kept, size)
            )
        filters = fft.fft(waves * phasors(np.arange(_SIZE) * (shift_hz / RATE_HZ)), _BLOCK).conj()
        for own, meanings in zip(filters, roots.values(), strict=True):
            responses = fft.ifft(np.multiply(blocks, own, out=lines), overwrite_x=True)
            _fold(responses, weights, slips, profile, chosen)
            for _ in range(_PEAKS_PER_PROFILE):
                top = int(profile.argmax())
                starts = top + firsts[chosen[top]]
                yield from (_Peak(float(profile[top]), float(shift_hz), *meaning, starts) for meaning in meanings)
                profile[max(top - 3, 0) : top + 4] = 0


def _inverse_levels(samples: Complex) -> Real:
    """Of the symbol that starts at each sample."""
    powers = power(samples)
    sums = np.cumsum(np.concatenate([powers, powers[:_SIZE]]), dtype=float)
    around = (sums[_SIZE:] - sums[:-_SIZE]).astype(np.float32)
    return np.asarray(1 / (around + 0.1 * around.mean() + 1e-30))


@kernel("c8[:,:] f4[:] i8[:,:] f4[:]! i4[:]!")
def _fold(responses: Samples, weights: Real, slips: Integers, profile: Real, chosen: Integers) -> None:
    """For each delay: the most that the half frames add up to under any row of slips, and that row."""
    length, halves, reach, hop = len(profile), slips.shape[1], np.abs(slips).max(), len(weights) // len(responses)
    # Each half frame wraps round at both ends. Four are added at once, so rows of zeros make up their number.
    powers, sums = np.empty((-(-halves // 4) * 4, length + 2 * reach), np.float32), np.empty(length, np.float32)
    starts, powers[halves:], profile[:], chosen[:] = np.zeros(len(powers), np.int64), 0, 0, 0
    for block in range(len(responses)):
        response, weight = responses[block], weights[block * hop :]
        own = powers[block * hop // length, reach + block * hop % length :]
        for at in range(hop):
            own[at] = (response[at].real ** 2 + response[at].imag ** 2) * weight[at]
    for half in range(halves):
        for at in range(reach):
            powers[half, at], powers[half, reach + length + at] = powers[half, length + at], powers[half, reach + at]
    for row in range(len(slips)):
        sums[:] = 0
        for half in range(halves):
            starts[half] = reach + slips[row, half]
        for half in range(0, halves, 4):
            one, two = powers[half, starts[half] :], powers[half + 1, starts[half + 1] :]
            three, four = powers[half + 2, starts[half + 2] :], powers[half + 3, starts[half + 3] :]
            for at in range(length):
                sums[at] += one[at] + two[at] + three[at] + four[at]
        for at in range(length):  # with no branch, which would not be vectorised
            chosen[at] = max(chosen[at], np.int32(np.int32(row) * np.int32(sums[at] > profile[at])))
            profile[at] = max(sums[at], profile[at])


def _read_sss(samples: Samples, peak: _Peak) -> SyncHit | None:
    """The PSS beside it is the SSS's phase reference."""
    best: tuple[float, Format, int, int, Integers, Complex] | None = None
    for form in _FORMATS:
        bodies = form.body_starts(_SIZE)
        lead = int(bodies[form.pss_symbol] - bodies[form.sss_symbol])
        halves = np.flatnonzero((peak.starts >= lead) & (peak.starts + _SIZE <= len(samples)))
        if not len(halves):
            continue
        places = peak.starts[halves, None, None] + np.array([[-lead], [0]]) + np.arange(_SIZE)
        waves = samples[places] * phasors(places * (-peak.shift_hz / RATE_HZ))
        waves = waves.conj() if peak.inverted else waves
        secondary, primary = fft.fft(waves)[..., _BINS].swapaxes(0, 1)
        channel = (primary * pss(PSS_ROOTS[peak.n2]).conj()) @ _SMOOTHING
        agreement = secondary * channel.conj() / (power(secondary).mean(axis=1, keepdims=True) + 1e-30)
        by_parity = np.array([agreement[halves % 2 == parity].sum(axis=0) for parity in (0, 1)])
        table, orders = sss_table(peak.n2), np.column_stack([by_parity.ravel(), by_parity[::-1].ravel()])
        scores = np.abs((table.reshape(len(table), -1) @ orders.view(np.float32)).view(np.complex64)).T
        swapped, group = map(int, np.unravel_index(np.argmax(scores), scores.shape))
        sigmas = float(scores.max() / (np.linalg.norm(by_parity) + 1e-30))
        if best is None or sigmas > best[0]:
            best = (sigmas, form, 3 * group + peak.n2, swapped, halves, waves)
    if best is None:
        return None
    sigmas, form, pci, swapped, used, pairs = best
    start = peak.starts[0] - form.body_starts(_SIZE)[form.pss_symbol] + swapped * _HALF_FRAME
    carrier_hz = peak.shift_hz * (-1 if peak.inverted else 1) + _fine_carrier_hz(pairs, form, pci, (used + swapped) % 2)
    return SyncHit(pci, form, float(start / RATE_HZ), carrier_hz, peak.inverted, sigmas)


def _fine_carrier_hz(waves: Complex, form: Format, pci: int, halves: Integers) -> float:
    """Where the (half frames, SSS and PSS, samples) correlate best with the two symbols together."""
    sent = np.stack(
        [_wave(sss_table(pci % 3)[pci // 3, halves]), np.tile(_wave(pss(PSS_ROOTS[pci % 3])), (len(halves), 1))], axis=1
    )
    sums = (waves * sent.conj()).reshape(len(waves), -1) @ _fine_tones(form)
    return float(_FINE_HZ[np.argmax(power(sums).sum(axis=0))])


@cache
def _fine_tones(form: Format) -> Samples:
    places = np.add.outer(form.body_starts(_SIZE)[[form.sss_symbol, form.pss_symbol]], np.arange(_SIZE)).ravel()
    return phasors(np.outer(places, -_FINE_HZ / RATE_HZ))
