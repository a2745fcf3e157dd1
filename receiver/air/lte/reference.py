"""One cell's reference elements with their sequence taken off: raw samples of its channel."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from receiver.air.lte.baseband import Symbols
from receiver.air.lte.frame import SPACING_HZ, SUBFRAMES, bins_of, comb_shift
from receiver.air.lte.symbols import cell_crs
from receiver.support.arrays import Complex, Integers, Real, Samples
from receiver.support.spectra import peak_position, phasors, power, to_delays

REACH_S = 7e-6  # either side of a cell's timing, in which its paths are sought
ALIAS_S = 1 / (3 * SPACING_HZ)  # the two combs together repeat every path this much earlier and later
ALWAYS_ON = (14,) * SUBFRAMES
_NOISE_LINES = 21  # over which an element's noise is averaged: about ten blocks, to 20 %
_QUIETEST = 0.05  # of the mean noise, so that no element takes all the weight
_DELAYS_PER_TAP = 1.6  # the worst delay between them loses 1.4 dB
_MEDIAN_OF_MEAN = {1: 0.693, 2: 0.839, 4: 0.918}  # of the gamma law, by the number of ports added

Downlink = tuple[int, ...]  # how many symbols at the start of each subframe carry reference signals


@dataclass(frozen=True, slots=True)
class Comb:
    """The elements of one port on one comb. Arrays are (symbols, lines)."""

    port: int
    half: int  # which of the two combs
    rows: Integers  # into the cell's reference symbols
    columns: slice  # into the grid's subcarriers
    bins: Integers
    times_s: Real
    sequence: Samples
    values: Samples


def reference_symbols(symbols: Symbols, ports: int, downlink: Downlink) -> Integers:
    form = symbols.baseband.form
    wanted = np.concatenate([form.crs_symbols(port) for port in range(0, ports, 2)])
    subframes, within = np.divmod(wanted, form.subframe_symbols)
    return symbols.numbers[
        np.isin(symbols.numbers % form.frame_symbols, wanted[within < np.array(downlink)[subframes]])
    ]


def combs_of(symbols: Symbols, numbers: Integers, grid_values: Samples, pci: int, ports: int) -> list[Comb]:
    """Two for each port."""
    grid, form = symbols.baseband.grid, symbols.baseband.form
    in_frame, times_s, combs = numbers % form.frame_symbols, symbols.times_s(numbers), []
    for port in range(ports):
        own = form.crs_symbols(port)
        sequences, used = cell_crs(pci, form.extended, port > 1, grid.lines), np.isin(in_frame, own)
        for half in range(2):
            rows = np.flatnonzero(used & (form.crs_combs(port, in_frame) == half))
            columns, sequence = (
                slice(int(comb_shift(pci, half)), None, 6),
                sequences[np.searchsorted(own, in_frame[rows])],
            )
            values = grid_values[rows, columns] * sequence.conj()
            combs.append(
                Comb(port, half, rows, columns, bins_of(grid.comb(pci, half)), times_s[rows], sequence, values)
            )
    return combs


def read_combs(
    symbols: Symbols, pci: int, ports: int, downlink: Downlink, samples: Samples | None = None
) -> list[Comb]:
    numbers = reference_symbols(symbols, ports, downlink)
    return combs_of(symbols, numbers, symbols.read(numbers, samples), pci, ports)


def with_values(combs: list[Comb], values: Iterable[Complex]) -> list[Comb]:
    return [replace(comb, values=np.asarray(part, np.complex64)) for comb, part in zip(combs, values, strict=True)]


def running_mean(values: Real, width: int) -> Real:
    """Along the last axis, with the window held inside it at the ends."""
    count = values.shape[-1]
    width = min(width, count)
    sums = np.cumsum(np.concatenate([values[..., :1] * 0, values], axis=-1), axis=-1)
    first = np.clip(np.arange(count) - width // 2, 0, count - width)
    return np.asarray((sums[..., first + width] - sums[..., first]) / width)


def element_noise(left: Complex, width: int = _NOISE_LINES) -> Real:
    """The power around each of the (symbols, lines): each line's own level, times what traffic does nearby."""
    powers = power(left)
    mean = float(powers.mean()) + 1e-20
    by_line = powers.mean(axis=0) + _QUIETEST * mean
    if len(powers) < _NOISE_LINES:  # too few to tell one line from the next
        by_line = running_mean(by_line, width)
    return np.asarray(by_line * (running_mean(powers / by_line, width) + _QUIETEST), np.float32)


@dataclass(frozen=True, slots=True)
class Scatter:
    """A cell's power by Doppler shift and delay."""

    dopplers_hz: Real
    delays_s: Real  # within REACH_S, in order
    powers: Real  # (ports, Dopplers, delays), in the units of one element's power
    floors: Real  # (Dopplers,): of the ports' sum, where there is no path

    @property
    def total(self) -> Real:
        return np.asarray(self.powers.sum(axis=0))

    def strongest_path(self) -> tuple[float, float]:
        """Its delay, and the Doppler shift at which it is strongest."""
        excess = self.total - self.floors[:, None]
        profile = np.maximum(excess[excess.max(axis=1) >= excess.max() / 10].sum(axis=0), 0)
        top = int(np.clip(np.argmax(profile), 1, len(profile) - 2))
        place = top - 1 + (peak_position(profile[top - 1 : top + 2]) if top == np.argmax(profile) else 1)
        delay_s = float(np.interp(place, np.arange(len(profile)), self.delays_s))
        return delay_s, float(self.dopplers_hz[np.argmax(excess[:, top])])


def scatter(combs: list[Comb], noises: list[Real], dopplers_hz: Real, per_tap: float = _DELAYS_PER_TAP) -> Scatter:
    """|sum of w value exp(-2 pi j (doppler t - bin spacing delay))|^2 / (sum of w)^2, with w = 1 / noise.

    The floor is the larger of what white noise would give and what the delays show. Other cells' signals repeat
    every frame, and so gather at a few Doppler shifts.
    """
    bins, ports = np.concatenate([comb.bins for comb in combs[:2]]), len(combs) // 2
    size = fft.next_fast_len(round(per_tap * (np.ptp(bins) + 3)))
    lines, white = np.zeros((ports, len(dopplers_hz), len(bins)), np.complex64), 0.0
    for port in range(ports):
        pairs = list(zip(combs[2 * port : 2 * port + 2], noises[2 * port : 2 * port + 2], strict=True))
        total = np.float32(sum(float((1 / noise).sum()) for _, noise in pairs) or 1.0)
        weighted = [comb.values / (noise * total) for comb, noise in pairs]
        turned = (
            phasors(np.outer(-dopplers_hz, comb.times_s)) @ part
            for (comb, _), part in zip(pairs, weighted, strict=True)
        )
        lines[port] = np.hstack(list(turned))
        white += sum(float(power(part).sum()) for part in weighted)
    powers, reach = power(to_delays(lines, bins, size)), int(REACH_S * SPACING_HZ * size)
    near = np.arange(-reach, reach + 1)
    floors = np.median(powers[..., :: max(size // 256, 1)].sum(axis=0), axis=1) / _MEDIAN_OF_MEAN[ports]
    return Scatter(dopplers_hz, near / (size * SPACING_HZ), powers[..., near], np.maximum(floors, white + 1e-30))


def doppler_grid(length_s: float, low_hz: float, high_hz: float, per_bin: float = 1.5) -> Real:
    step_hz = 1 / (per_bin * length_s)
    return np.arange(np.floor(low_hz / step_hz), np.ceil(high_hz / step_hz) + 1) * step_hz
