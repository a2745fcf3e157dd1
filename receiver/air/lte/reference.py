"""One cell's reference elements with their sequence taken off: raw samples of its channel."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from receiver.air.lte.baseband import Symbols
from receiver.air.lte.frame import SPACING_HZ, SUBFRAMES, Format, comb_shift
from receiver.air.lte.symbols import cell_crs
from receiver.support.arrays import Complex, Integers, Real, Samples
from receiver.support.kernels import kernel

REACH_S = 7e-6  # either side of a cell's timing, in which its paths are sought
ALIAS_S = 1 / (3 * SPACING_HZ)  # the two combs together repeat every path this much earlier and later
ALWAYS_ON = (14,) * SUBFRAMES
_NOISE_LINES = 21  # over which an element's noise is averaged: about ten blocks, to 20 %
QUIETEST = 0.05  # of the mean noise, so that no element takes all the weight

Downlink = tuple[int, ...]  # how many symbols at the start of each subframe carry reference signals


class Comb(NamedTuple):
    """The elements of one port on one comb."""

    port: int
    half: int  # which of the two combs
    rows: Integers  # into the cell's reference symbols
    columns: slice  # into the grid's subcarriers
    bins: Integers
    times_s: Real
    values: Samples  # (rows, lines)


@dataclass(frozen=True, slots=True)
class _Layout:
    numbers: Integers
    # For each comb: its rows, and theirs in one frame's sequences.
    rows: list[Integers]
    sequence_rows: list[Integers]


@lru_cache(maxsize=256)
def _layout(form: Format, ports: int, downlink: Downlink, first: int, count: int) -> _Layout:
    wanted = np.concatenate([form.crs_symbols(port) for port in range(0, ports, 2)])
    subframes, within = np.divmod(wanted, form.subframe_symbols)
    sent, numbers = np.zeros(form.frame_symbols, bool), first + np.arange(count)
    sent[wanted] = within < np.array(downlink)[subframes]
    layout = _Layout(numbers[sent[numbers % form.frame_symbols]], [], [])
    in_frame = layout.numbers % form.frame_symbols
    for port in range(ports):
        own, places = form.crs_symbols(port), np.full(form.frame_symbols, -1)
        places[own] = np.arange(len(own))
        for half in range(2):
            layout.rows.append(np.flatnonzero((places[in_frame] >= 0) & (form.crs_combs(port, in_frame) == half)))
            layout.sequence_rows.append(places[in_frame[layout.rows[-1]]])
    return layout


class References:
    """Where a cell's reference elements lie in a chunk. Each port has two combs."""

    def __init__(self, symbols: Symbols, pci: int, ports: int, downlink: Downlink) -> None:
        self.symbols, form, lines = symbols, symbols.baseband.form, symbols.baseband.grid.lines
        self._layout = _layout(form, ports, downlink, int(symbols.numbers[0]), len(symbols.numbers))
        self.numbers = self._layout.numbers
        self.times_s = symbols.times_s(self.numbers)
        self._sequences = [cell_crs(pci, form.extended, late > 0, lines) for late in range(0, ports, 2)]
        self._shifts = [int(comb_shift(pci, half)) for half in range(2)]

    def read(self) -> list[Comb]:
        symbols, baseband, combs = self.symbols, self.symbols.baseband, []
        spectra = symbols.spectra(self.numbers)
        for at, (rows, sequence_rows) in enumerate(zip(self._layout.rows, self._layout.sequence_rows, strict=True)):
            shift, sequences = self._shifts[at % 2], self._sequences[at // 4]
            values = _descramble(spectra, rows, baseband.places, symbols.from_spectra, shift, sequences, sequence_rows)
            columns = slice(shift, None, 6)
            combs.append(Comb(at // 2, at % 2, rows, columns, baseband.bins[columns], self.times_s[rows], values))
        return combs

    def subtract(self, channels: Sequence[Samples]) -> None:
        """The references as each comb's channel brings them."""
        symbols, layout, spectra = self.symbols, self._layout, self.symbols.blank_spectra(self.numbers)
        for at, values in enumerate(channels):
            where = layout.rows[at], symbols.baseband.places, symbols.to_spectra, self._shifts[at % 2]
            _scramble(values, *where, self._sequences[at // 4], layout.sequence_rows[at], spectra)
        symbols.subtract_spectra(self.numbers, spectra)


@kernel("c8[:,:] i8[:] i8[:] c8[:] i8 c8[:,:] i8[:]")
def _descramble(
    spectra: Samples, rows: Integers, places: Integers, gains: Samples, shift: int, sequences: Samples, picks: Integers
) -> Samples:
    values, own = np.empty((len(rows), sequences.shape[1]), np.complex64), gains[shift::6].copy()
    for row in range(len(rows)):
        spectrum, sequence, result = spectra[rows[row]], sequences[picks[row]], values[row]
        for line in range(len(result)):
            result[line] = spectrum[places[shift + 6 * line]]
        for line in range(len(result)):
            result[line] *= own[line] * sequence[line].conjugate()
    return values


@kernel("c8[:,:] i8[:] i8[:] c8[:] i8 c8[:,:] i8[:] c8[:,:]!")
def _scramble(
    values: Samples,
    rows: Integers,
    places: Integers,
    gains: Samples,
    shift: int,
    sequences: Samples,
    picks: Integers,
    spectra: Samples,
) -> None:
    own, sent = gains[shift::6].copy(), np.empty(values.shape[1], np.complex64)
    for row in range(len(rows)):
        spectrum, sequence, channel = spectra[rows[row]], sequences[picks[row]], values[row]
        for line in range(len(sent)):
            sent[line] = channel[line] * own[line] * sequence[line]
        for line in range(len(sent)):
            spectrum[places[shift + 6 * line]] = sent[line]


def reference_symbols(symbols: Symbols, downlink: Downlink) -> Integers:
    """Those of the first two ports."""
    return _layout(symbols.baseband.form, 1, downlink, int(symbols.numbers[0]), len(symbols.numbers)).numbers


def with_values(combs: list[Comb], values: Iterable[Samples]) -> list[Comb]:
    return [comb._replace(values=part) for comb, part in zip(combs, values, strict=True)]


def running_mean(values: Real, width: int) -> Real:
    """Along the last axis, with the window held inside it at the ends."""
    count = values.shape[-1]
    width = min(width, count)
    sums = np.cumsum(np.concatenate([values[..., :1] * 0, values], axis=-1), axis=-1)
    means, before = (sums[..., width:] - sums[..., :-width]) / width, width // 2
    return np.concatenate(
        [means[..., :1].repeat(before, -1), means, means[..., -1:].repeat(width - 1 - before, -1)], -1
    )


def element_noise(left: Complex, width: int = _NOISE_LINES) -> Real:
    """The power around each of the (symbols, lines): each line's own level, times what traffic does nearby."""
    powers = np.empty(left.shape, np.float32)
    by_line = _line_powers(np.ascontiguousarray(left), powers)
    by_line += QUIETEST * (float(by_line.mean()) + 1e-20)
    if len(powers) < _NOISE_LINES:  # too few to tell one line from the next
        by_line = running_mean(by_line, width)
    _smooth_along_lines(by_line, min(width, len(by_line)), QUIETEST, powers)
    return powers


@kernel("c8[:,:] f4[:,:]!")
def _line_powers(values: Samples, powers: Real) -> Real:
    """Also returns their mean over the symbols."""
    means, share = np.zeros(values.shape[1], np.float32), np.float32(1 / max(len(values), 1))
    for row in range(len(values)):
        own, result = values[row], powers[row]
        for line in range(len(own)):
            result[line] = own[line].real ** 2 + own[line].imag ** 2
            means[line] += share * result[line]
    return means


@kernel("f4[:] i8 f4 f4[:,:]!")
def _smooth_along_lines(by_line: Real, width: int, floor: float, powers: Real) -> None:
    """powers = by_line (running_mean(powers / by_line) + floor)"""
    count, before, share = len(by_line), width // 2, np.float32(1 / width)
    sums, inverses = np.zeros(count + 1, np.float32), np.float32(1) / by_line
    later, inner = sums[width:], by_line[before:]
    for row in range(len(powers)):
        own, middle, total = powers[row], powers[row, before:], np.float32(0)
        for line in range(count):
            total += own[line] * inverses[line]
            sums[line + 1] = total
        for line in range(before):
            own[line] = by_line[line] * (sums[width] * share + floor)
        for line in range(count - width):
            middle[line] = inner[line] * ((later[line] - sums[line]) * share + floor)
        for line in range(count - width + before, count):
            own[line] = by_line[line] * ((total - sums[count - width]) * share + floor)
