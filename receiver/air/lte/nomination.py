"""Nominating cells by their reference signals: at every delay on a narrow band, or near a known timing on all of it."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import fft

from receiver.air.lte.appraisal import DopplerBand, over_threshold
from receiver.air.lte.baseband import Baseband, Symbols
from receiver.air.lte.frame import FRAME_S, PCI_COUNT, SMALLEST_FFT, SPACING_HZ, SUBFRAMES, Format, bins_of, comb_shift
from receiver.air.lte.reference import Downlink, element_noise, reference_symbols, running_mean
from receiver.air.lte.scene import Sighted
from receiver.air.lte.symbols import crs
from receiver.support.arrays import Integers, Mask, Real, Samples
from receiver.support.fourier import filtered, transform
from receiver.support.progress import Progress, no_progress
from receiver.support.spectra import add_powers, column_energies, phasors, power
from receiver.timing.snapshots import SNAPSHOT_S

_NOMINAL_CHANCE = 1e-8  # only ranks the nominees, which are appraised afterwards
_NEAR_S = 5e-6  # further off, a cell's symbols no longer fit the window
_PCIS_AT_ONCE = 12
_LINES = 9  # either side, in each 1.92 MHz: the rest of it is room between the delays tried

Nominee = tuple[float, int, float]  # score, PCI, and the start of its frames on the clock


def _best(profiles: Real, floors: Real, band: DopplerBand, ports: int) -> tuple[Real, Integers]:
    """For each PCI, the highest score in its (Dopplers, delays), and which delay has it."""
    ratios = profiles / floors
    scores = over_threshold(ratios.max(axis=1), ports, _NOMINAL_CHANCE / ratios.shape[1])
    if band.fading:
        scores = np.maximum(scores, over_threshold(ratios.mean(axis=1), ports * ratios.shape[1], _NOMINAL_CHANCE))
    return scores.max(axis=1), scores.argmax(axis=1)


def _sent_symbols(form: Format, downlink: Downlink) -> Mask:
    subframes, within = np.divmod(form.crs_symbols(0), form.subframe_symbols)
    return np.asarray(within < np.array(downlink)[subframes])


class FrameSearch:
    """A circular correlation over the frame, in each Doppler bin, on `widest` times 1.92 MHz at most."""

    def __init__(self, baseband: Baseband, like: Sighted, band: DopplerBand, widest: int = 1) -> None:
        """`like` gives the ports, and for TDD the downlink's timing, which a whole network shares."""
        self._baseband, self._like, self._band, grid = baseband, like, band, baseband.grid
        multiple, frames = min(widest, grid.size // SMALLEST_FFT), max(round(baseband.length_s / FRAME_S), 1)
        self._size = multiple * SMALLEST_FFT
        self._lines = range(max(grid.lines.start, -_LINES * multiple), min(grid.lines.stop, _LINES * multiple))
        spectrum = _quiet_spectrum(baseband, like, frames, self._size, self._lines)
        harmonics = fft.fftfreq(len(spectrum) // frames, frames / len(spectrum)).round().astype(int)
        self._rows = spectrum.take(np.add.outer(np.array(band.bins(frames * FRAME_S)), harmonics * frames), mode="wrap")

    def nominate(self, pcis: Sequence[int], progress: Progress = no_progress) -> list[Nominee]:
        nominees, ports = [], min(self._like.ports, 2)
        for first in range(0, len(pcis), _PCIS_AT_ONCE):
            progress(first / len(pcis))
            some = pcis[first : first + _PCIS_AT_ONCE]
            waves = _waves(self._baseband.form, np.array(some), ports, self._size, self._lines, self._like.downlink)
            for pci, reference in zip(some, transform(waves).conj(), strict=True):
                profiles = self._profiles(reference)[None]
                (score,), (delay,) = _best(profiles, profiles.mean(axis=2, keepdims=True) + 1e-30, self._band, ports)
                nominees.append((float(score), pci, self._baseband.start_s + int(delay) / (self._size * SPACING_HZ)))
        return nominees

    def _profiles(self, references: Samples) -> Real:
        """(Doppler bins, delays), over the ports."""
        profiles = np.zeros(self._rows.shape, np.float32)
        for reference in references / np.float32(references.shape[1]):
            for rows, responses in filtered(self._rows, reference):
                add_powers(responses, rows.start, 1, profiles)
        return profiles


def _quiet_spectrum(baseband: Baseband, like: Sighted, frames: int, size: int, lines: range) -> Samples:
    """Of the middle of the band, with each moment weighted inversely as its power, and TDD's uplink left out."""
    count = round(frames * FRAME_S * size * SPACING_HZ)
    per_line = round(6 * SPACING_HZ * frames * FRAME_S)
    samples = baseband.narrowed(size, count, np.arange(lines.start * per_line, lines.stop * per_line))
    powers = running_mean(power(samples).astype(float), size // 2)
    weights = 1 / (powers + 0.1 * powers.mean() + 1e-30)
    if baseband.form.tdd:
        into_subframes = (
            (np.arange(count) / (size * SPACING_HZ) + baseband.start_s - like.start_s) % FRAME_S / SNAPSHOT_S
        )
        sent = np.array(like.downlink)[into_subframes.astype(int) % SUBFRAMES] / 14
        weights *= into_subframes % 1 < sent
    return transform(samples * (weights / (weights.mean() + 1e-30) / np.sqrt(count)).astype(np.float32))


def _waves(form: Format, pcis: Integers, ports: int, size: int, lines: range, downlink: Downlink) -> Samples:
    """(PCIs, ports, samples): one frame of reference signals alone."""
    symbols = form.crs_symbols(0)[_sent_symbols(form, downlink)]
    sequences, spectra = (
        crs(pcis, form.extended, symbols, lines),
        np.zeros((len(pcis), ports, len(symbols), size), np.complex64),
    )
    for port in range(ports):
        subcarriers = 6 * np.array(lines) + comb_shift(pcis[:, None], form.crs_combs(port, symbols))[..., None]
        np.put_along_axis(spectra[:, port], bins_of(subcarriers) % size, sequences, axis=2)
    bodies, waves = (
        transform(spectra / size, inverse=True),
        np.zeros((len(pcis), ports, round(size * SPACING_HZ * FRAME_S)), np.complex64),
    )
    for at, (start, prefix) in enumerate(
        zip(form.body_starts(size)[symbols], form.prefixes(size)[symbols], strict=True)
    ):
        waves[..., start : start + size], waves[..., start - prefix : start] = (
            bodies[:, :, at],
            bodies[:, :, at, -prefix:],
        )
    return waves


@lru_cache(maxsize=1)
def _all_sequences(extended: bool, lines: range) -> Samples:
    """(6 shifts, 2 symbols of a slot, lines, slots, 84 PCIs), conjugated."""
    sequences = crs(np.arange(PCI_COUNT), extended, Format(extended=extended).crs_symbols(0), lines)
    return np.ascontiguousarray(sequences.reshape(-1, 6, 2 * SUBFRAMES, 2, len(lines)).transpose(1, 3, 4, 2, 0).conj())


def nominate_near(baseband: Baseband, like: Sighted, band: DopplerBand) -> list[Nominee]:
    """Every PCI within a prefix of another cell's timing, as sectors and synchronised networks are."""
    form, grid, symbols = baseband.form, baseband.grid, Symbols(baseband, like.start_s)
    numbers, ports, in_frame = reference_symbols(symbols, like.downlink), min(like.ports, 2), form.crs_symbols(0)
    values, sequences = symbols.read(numbers), _all_sequences(form.extended, grid.lines)
    for shift in range(6):
        values[:, shift::6] *= 1 / element_noise(values[:, shift::6])
    # The sequences repeat every frame, so the frames are added first, once for each Doppler bin.
    turns = phasors(np.outer(-np.array(band.bins(baseband.length_s)) / baseband.length_s, symbols.times_s(numbers)))
    folded = np.zeros((2, values.shape[1], len(turns), len(in_frame) // 2), np.complex64)
    for at, symbol in enumerate(in_frame):
        own = numbers % form.frame_symbols == symbol
        folded[at % 2, ..., at // 2] = (turns[:, own] @ values[own]).T
    size = fft.next_fast_len(round(1.3 * len(grid.subcarriers)))
    near, nominees = np.arange(-(reach := int(_NEAR_S * SPACING_HZ * size)), reach + 1), []
    for residue in range(6):
        profiles = np.zeros((len(turns), PCI_COUNT // 6, len(near)), np.float32)
        floors = np.full((len(turns), 1), 1e-30)
        steerings = [phasors(np.outer(bins_of(grid.comb(residue, half)), near / size)) for half in (0, 1)]
        for port in range(ports):
            responses = np.zeros((profiles[..., 0].size, len(near)), np.complex64)
            for half, steering in enumerate(steerings):
                when = (half + port) % 2  # the first or the second reference symbol of each slot
                lines = folded[when, int(comb_shift(residue, half)) :: 6] @ sequences[residue, when]
                lines = lines.reshape(len(steering), -1)
                responses += lines.T @ steering
                floors += column_energies(lines).reshape(len(turns), -1).mean(axis=1, keepdims=True)
            profiles += power(responses).reshape(profiles.shape)
        scores, delays = _best(profiles.swapaxes(0, 1), floors, band, ports)
        starts_s = like.start_s + near[delays] / (size * SPACING_HZ)
        nominees += list(zip(scores.tolist(), range(residue, PCI_COUNT, 6), starts_s.tolist(), strict=True))
    return nominees
