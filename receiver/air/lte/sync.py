"""Finding cells by their synchronisation signals, at 1.92 Msps."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import chain, islice, product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from receiver.air.lte.frame import FRAME_S, SMALLEST_FFT, SPACING_HZ, Format, bins_of
from receiver.air.lte.symbols import PSS_ROOTS, SYNC_SUBCARRIERS, pss, sss_table
from receiver.support.arrays import Complex, Integers, Real, Samples
from receiver.support.fourier import filtered, transform
from receiver.support.kernels import kernel
from receiver.support.spectra import phasors, power, to_delays
from receiver.timing.arrival import wrap

RATE_HZ = SMALLEST_FFT * SPACING_HZ
_HALF_FRAME = round(RATE_HZ * FRAME_S / 2)
_SIZE = SMALLEST_FFT
_BLOCK = 2048  # for overlap-save: five make a half frame, and an FFT that stays in cache is several times faster
_BINS = bins_of(SYNC_SUBCARRIERS)
_FORMATS = [Format(tdd, extended) for extended in (False, True) for tdd in (False, True)]
# Over 135 kHz, in which echoes of a microsecond or two hardly turn.
_SMOOTHING = (np.abs(np.subtract.outer(_BINS, _BINS)) <= 4).astype(np.float32)
_PEAKS_PER_PROFILE, _HITS_PER_PEAK = 3, 10
_PSS_WEIGHT = 10.0  # ranked a true cell highest among 16 equal ones, and among real ones under noise
_FAINTEST = 1e-3  # of the highest peak, so that silence divides by no zero
_LEVEL_HOLDS_HZ = 60e3  # of shift, over which the band's power hardly changes
_SAME_PEAK_HZ, _SAME_PEAK_SAMPLES = 7.5e3, 2  # half a subcarrier, and one over the PSS's width
_SAME_CELL_S = 30e-6  # beyond any echo
_MOST_SLIP = 2.5  # samples, from one drift to the next over all the half frames: 0.4 dB lost midway


@dataclass(frozen=True, slots=True)
class SyncHit:
    pci: int
    form: Format  # its bandwidth is not known yet
    start_s: float  # of a frame, after the first sample
    carrier_hz: float  # after any conjugation, to within a few kilohertz
    drift: float  # the sample clock's error, to within a sample over the whole
    inverted: bool
    sigmas: float  # of the SSS
    merit: float  # a log-likelihood, by the PSS and the SSS together

    def is_like(self, other: "SyncHit") -> bool:
        return (
            (self.pci, self.inverted) == (other.pci, other.inverted)
            and abs(self.carrier_hz - other.carrier_hz) < SPACING_HZ
            and abs(wrap(self.start_s - other.start_s, FRAME_S)) < _SAME_CELL_S
        )


@dataclass(frozen=True, slots=True)
class _Peak:
    height: float
    shift_hz: float
    n2: int
    inverted: bool
    drift: float
    starts: Integers  # of the PSS's body, in each half frame


def _wave(values: Complex | Real) -> Samples:
    return np.asarray(to_delays(values.astype(np.complex64), _BINS, _SIZE))


def find_by_sync(
    samples: Samples, shifts_hz: Real, most_drift: float, senses: tuple[bool, ...], count: int
) -> list[SyncHit]:
    """The SSS's verdict on the `count` highest peaks of the PSS, best first.

    The PSS peaks nearly as high at some wrong carriers and times, so the SSS must choose. In a synchronised network
    the cells' SSSs collide in every frame alike, so each peak keeps several choices, and its height counts too.
    """
    steps = round(most_drift * len(samples) / _MOST_SLIP)
    drifts = np.arange(-steps, steps + 1) * most_drift / (steps + 0.5)
    peaks = list(islice(_distinct(_pss_peaks(samples, shifts_hz, drifts, senses)), count))
    typical_height = max(peaks[-1].height, _FAINTEST * peaks[0].height)
    hits: dict[int, list[SyncHit]] = {}
    for hit in sorted(chain.from_iterable(_read_sss(samples, peak, typical_height) for peak in peaks), key=_best_first):
        if not any(hit.is_like(other) for other in hits.setdefault(hit.pci, [])):
            hits[hit.pci].append(hit)
    return sorted(chain.from_iterable(hits.values()), key=_best_first)


def _best_first(hit: SyncHit) -> float:
    return -hit.merit


def _distinct(peaks: Iterable[_Peak]) -> Iterator[_Peak]:
    """Highest first, without their shoulders at the neighbouring shifts."""
    kept: list[_Peak] = []
    for peak in sorted(peaks, key=lambda peak: -peak.height):
        middle = len(peak.starts) // 2
        if not any(
            (peak.n2, peak.inverted) == (other.n2, other.inverted)
            and abs(peak.shift_hz - other.shift_hz) < _SAME_PEAK_HZ
            and abs(peak.starts[middle] - other.starts[middle]) <= _SAME_PEAK_SAMPLES
            for other in kept
        ):
            kept.append(peak)
            yield peak


def _pss_peaks(samples: Samples, shifts_hz: Real, drifts: Real, senses: tuple[bool, ...]) -> Iterator[_Peak]:
    """Each correlation is over the power in its own window, so that a burst of traffic is no peak."""
    halves = max(round(len(samples) / _HALF_FRAME), 1)
    size = halves * _HALF_FRAME
    spectrum, bin_hz = transform(samples, size), RATE_HZ / size
    kept = np.arange(-round(33 * SPACING_HZ / bin_hz), round(33 * SPACING_HZ / bin_hz))
    # Conjugating roots 29 and 34 swaps them, so one correlation serves both senses.
    roots: dict[int, list[tuple[int, bool]]] = {}
    for (n2, root), inverted in product(enumerate(PSS_ROOTS), senses):
        roots.setdefault(63 - root if inverted else root, []).append((n2, inverted))
    waves, looped = np.array([_wave(pss(root)) for root in roots]), np.zeros(size + _SIZE, np.complex64)
    looped[: min(len(samples), size)], looped[size:] = samples[:size], samples[:_SIZE]
    blocks = transform(sliding_window_view(looped, _BLOCK)[:: _BLOCK - _SIZE])
    slips = np.rint(np.outer(drifts, np.arange(halves) * _HALF_FRAME)).astype(int)
    reach, profile = int(np.abs(slips).max()), np.empty(_HALF_FRAME, np.float32)
    # Each half frame wraps round at both ends. Four are added at once, so rows of zeros make up their number.
    powers = np.zeros((-(-halves // 4) * 4, _HALF_FRAME + 2 * reach), np.float32)
    chosen, firsts, level_hz = np.empty(_HALF_FRAME, np.int32), np.arange(halves) * _HALF_FRAME + slips, -np.inf
    for shift_hz in shifts_hz:
        if abs(shift_hz - level_hz) > _LEVEL_HOLDS_HZ / 2:
            level_hz = min(shift_hz + _LEVEL_HOLDS_HZ / 2, shifts_hz[-1])
            weights = _inverse_levels(
                to_delays(spectrum.take(kept + round(level_hz / bin_hz), mode="wrap"), kept, size)
            )
        filters = transform(waves * phasors(np.arange(_SIZE) * (shift_hz / RATE_HZ)) / _BLOCK, _BLOCK).conj()
        for own, meanings in zip(filters, roots.values(), strict=True):
            for rows, responses in filtered(blocks, own):
                _weigh(responses, rows.start, _BLOCK - _SIZE, weights, reach, powers)
            _fold(powers, slips, profile, chosen)
            for _ in range(_PEAKS_PER_PROFILE):
                top = int(profile.argmax())
                height, drift, starts = float(profile[top]), float(drifts[chosen[top]]), top + firsts[chosen[top]]
                yield from (_Peak(height, float(shift_hz), *meaning, drift, starts) for meaning in meanings)
                profile[max(top - 3, 0) : top + 4] = 0


def _inverse_levels(samples: Complex) -> Real:
    """Of the symbol that starts at each sample."""
    powers = power(samples)
    sums = np.cumsum(np.concatenate([powers, powers[:_SIZE]]), dtype=float)
    around = (sums[_SIZE:] - sums[:-_SIZE]).astype(np.float32)
    return np.asarray(1 / (around + 0.1 * around.mean() + 1e-30))


@kernel("c8[:,:] i8 i8 f4[:] i8 f4[:,:]!")
def _weigh(responses: Samples, first: int, hop: int, weights: Real, reach: int, powers: Real) -> None:
    """Blocks that count from `first`, into (half frames, delays) with `reach` to spare at each end."""
    length = powers.shape[1] - 2 * reach
    for block in range(len(responses)):
        start = (first + block) * hop
        response, weight, own = responses[block], weights[start:], powers[start // length, reach + start % length :]
        for at in range(hop):
            own[at] = (response[at].real ** 2 + response[at].imag ** 2) * weight[at]


@kernel("f4[:,:]! i8[:,:] f4[:]! i4[:]!")
def _fold(powers: Real, slips: Integers, profile: Real, chosen: Integers) -> None:
    """For each delay: the most that the half frames add up to under any row of slips, and that row."""
    length, halves, reach = len(profile), slips.shape[1], (powers.shape[1] - len(profile)) // 2
    starts, sums = np.zeros(len(powers), np.int64), np.empty(length, np.float32)
    profile[:], chosen[:] = 0, 0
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


def _read_sss(samples: Samples, peak: _Peak, typical_height: float) -> list[SyncHit]:
    """The PSS beside it is the SSS's phase reference."""
    leads = _sss_leads()
    heard = (peak.starts >= leads[:, None]) & (peak.starts + _SIZE <= len(samples))  # (formats, half frames)
    if not heard.any() or not peak.height:
        return []
    firsts, within = peak.starts - np.append(leads, 0)[:, None], np.arange(_SIZE)
    waves = samples.take(firsts[..., None] + within, mode="clip") * phasors(within * (-peak.shift_hz / RATE_HZ))
    waves *= phasors(firsts * (-peak.shift_hz / RATE_HZ))[..., None]
    waves = waves.conj() if peak.inverted else waves
    spectra = transform(waves)[..., _BINS]
    secondary, channel = spectra[:-1], (spectra[-1] * pss(PSS_ROOTS[peak.n2]).conj()) @ _SMOOTHING
    agreement = secondary * channel.conj() * (heard / (power(secondary).mean(axis=2) + 1e-30))[..., None]
    by_parity = np.stack([agreement[:, parity::2].sum(axis=1) for parity in (0, 1)], axis=1).astype(np.complex64)
    orders = np.stack([by_parity, by_parity[:, ::-1]], axis=1).reshape(2 * len(leads), -1)
    table = sss_table(peak.n2)
    sums = (table.reshape(len(table), -1) @ orders.T.copy().view(np.float32)).view(np.complex64)
    scores = np.abs(sums).T.reshape(len(leads), 2, -1) / (np.linalg.norm(by_parity, axis=(1, 2)) + 1e-30)[:, None, None]
    scores[heard.sum(axis=1) == 0] = 0
    hits, carrier_hz = [], peak.shift_hz * (-1 if peak.inverted else 1)
    for best in np.argpartition(-scores.ravel(), _HITS_PER_PEAK)[:_HITS_PER_PEAK]:
        at, swapped, group = map(int, np.unravel_index(best, scores.shape))
        form, pci, sigmas = _FORMATS[at], 3 * group + peak.n2, float(scores[at, swapped, group])
        start = peak.starts[0] / (1 + peak.drift) - form.body_starts(_SIZE)[form.pss_symbol] + swapped * _HALF_FRAME
        merit = sigmas**2 + _PSS_WEIGHT * math.log(peak.height / typical_height)
        hits.append(SyncHit(pci, form, float(start / RATE_HZ), carrier_hz, peak.drift, peak.inverted, sigmas, merit))
    return hits


@cache
def _sss_leads() -> Integers:
    """In samples before the PSS, for each format."""
    return np.array([np.ptp(form.body_starts(_SIZE)[[form.sss_symbol, form.pss_symbol]]) for form in _FORMATS])
