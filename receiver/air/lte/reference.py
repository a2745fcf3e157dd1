"""One cell's reference elements with their sequence taken off: raw samples of its channel."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from receiver.air.lte.baseband import Symbols
from receiver.air.lte.frame import SPACING_HZ, SUBFRAMES, Format, comb_shift
from receiver.air.lte.symbols import all_crs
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
    rows: list[Integers]  # for each comb
    slots: Integers  # (symbols, combs): the row among all the combs' rows in turn, or -1
    picks: Integers  # (symbols,): the row among one frame's sequences


@lru_cache(maxsize=256)
def _layout(form: Format, ports: int, downlink: Downlink, first: int, count: int) -> _Layout:
    wanted = np.concatenate([form.crs_symbols(port) for port in range(0, ports, 2)])
    subframes, within = np.divmod(wanted, form.subframe_symbols)
    sent, numbers = np.zeros(form.frame_symbols, bool), first + np.arange(count)
    sent[wanted] = within < np.array(downlink)[subframes]
    numbers = numbers[sent[numbers % form.frame_symbols]]
    in_frame, places = numbers % form.frame_symbols, np.full(form.frame_symbols, -1)
    places[wanted] = np.arange(len(wanted))
    layout = _Layout(numbers, [], np.full((len(numbers), 2 * ports), -1), places[in_frame])
    for port in range(ports):
        own = np.isin(in_frame, form.crs_symbols(port))
        for half in range(2):
            rows = np.flatnonzero(own & (form.crs_combs(port, in_frame) == half))
            layout.slots[rows, 2 * port + half] = sum(map(len, layout.rows)) + np.arange(len(rows))
            layout.rows.append(rows)
    return layout


class References:
    """Where a cell's reference elements lie in a chunk. Each port has two combs."""

    def __init__(self, symbols: Symbols, pci: int, ports: int, downlink: Downlink) -> None:
        self.symbols, form, lines = symbols, symbols.baseband.form, symbols.baseband.grid.lines
        self._layout = _layout(form, ports, downlink, int(symbols.numbers[0]), len(symbols.numbers))
        self.numbers = self._layout.numbers
        self.times_s = symbols.times_s(self.numbers)
        self._sequences = all_crs(pci, form.extended, ports, lines)
        self._columns = [slice(int(comb_shift(pci, half)), None, 6) for half in range(2)]
        self._places, self._from_spectra, self._to_spectra = (
            np.array([part[columns] for columns in self._columns])
            for part in (symbols.baseband.places, symbols.from_spectra, symbols.to_spectra)
        )

    def read(self, samples: Samples | None = None) -> list[Comb]:
        """From the baseband's samples, or from others like them."""
        layout, bins, combs = self._layout, self.symbols.baseband.bins, []
        values = np.empty((sum(map(len, layout.rows)), self._places.shape[1]), np.complex64)
        for rows, spectra in self.symbols.spectra(self.numbers, samples):
            where = layout.slots[rows], layout.picks[rows], self._places
            _descramble(spectra, *where, self._from_spectra, self._sequences, values)
        for at, rows_of_comb in enumerate(layout.rows):
            columns, own, values = self._columns[at % 2], values[: len(rows_of_comb)], values[len(rows_of_comb) :]
            combs.append(Comb(at // 2, at % 2, rows_of_comb, columns, bins[columns], self.times_s[rows_of_comb], own))
        return combs

    def subtract(self, channels: Sequence[Samples]) -> None:
        """The references as each comb's channel brings them."""
        layout, values = self._layout, np.concatenate(channels)

        def fill(rows: slice, spectra: Samples) -> None:
            where = layout.slots[rows], layout.picks[rows], self._places
            _scramble(values, *where, self._to_spectra, self._sequences, spectra)

        self.symbols.subtract_spectra(self.numbers, fill)


@kernel("c8[:,:] i8[:,:] i8[:] i8[:,:] c8[:,:] c8[:,:] c8[:,:]!")
def _descramble(
    spectra: Samples,
    slots: Integers,
    picks: Integers,
    places: Integers,
    gains: Samples,
    sequences: Samples,
    values: Samples,
) -> None:
    for row in range(len(spectra)):
        spectrum, sequence = spectra[row], sequences[picks[row]]
        for comb in range(slots.shape[1]):
            if slots[row, comb] >= 0:
                result, own, gain = values[slots[row, comb]], places[comb % 2], gains[comb % 2]
                for line in range(len(result)):
                    result[line] = spectrum[np.uint64(own[line])]
                for line in range(len(result)):
                    result[line] *= gain[line] * sequence[line].conjugate()


@kernel("c8[:,:] i8[:,:] i8[:] i8[:,:] c8[:,:] c8[:,:] c8[:,:]!")
def _scramble(
    values: Samples,
    slots: Integers,
    picks: Integers,
    places: Integers,
    gains: Samples,
    sequences: Samples,
    spectra: Samples,
) -> None:
    """A comb that no port uses in a symbol is cleared."""
    sent = np.empty(values.shape[1], np.complex64)
    for row in range(len(spectra)):
        spectrum, sequence = spectra[row], sequences[picks[row]]
        for half in range(2):
            slot, own, gain = -1, places[half], gains[half]
            for comb in range(half, slots.shape[1], 2):
                slot = max(slot, slots[row, comb])
            if slot < 0:
                sent[:] = 0
            else:
                channel = values[slot]
                for line in range(len(sent)):
                    sent[line] = channel[line] * gain[line] * sequence[line]
            for line in range(len(sent)):
                spectrum[np.uint64(own[line])] = sent[line]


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
