"""The cells known in a chunk, each subtracted from the samples so that the others can be heard."""

from dataclasses import dataclass

import numpy as np

from receiver.air.clock import Clock
from receiver.air.lte.baseband import Baseband, Symbols
from receiver.air.lte.channel import Channel, estimate_channel
from receiver.air.lte.frame import Format, bins_of
from receiver.air.lte.mib import Mib
from receiver.air.lte.reference import (
    ALWAYS_ON,
    Comb,
    Downlink,
    Scatter,
    combs_of,
    doppler_grid,
    element_noise,
    reference_symbols,
    scatter,
    with_values,
)
from receiver.air.lte.symbols import PSS_ROOTS, SYNC_SUBCARRIERS, pss, sss_table
from receiver.iq.framing import Chunk
from receiver.support.arrays import Complex, Integers, Samples
from receiver.support.spectra import power
from receiver.timing.snapshots import MAX_DOPPLER_HZ

_SYNC_GAIN_VARIANCE = 0.5  # the synchronisation signals may leave by any port, at about the reference signals' power


@dataclass(frozen=True, slots=True)
class Sighted:
    """What is needed to find a cell's symbols."""

    pci: int
    start_s: float  # of its frames on the strongest path, on the clock and modulo their length
    downlink: Downlink = ALWAYS_ON
    ports: int = 2


@dataclass(frozen=True, slots=True)
class Transmission:
    """Symbols whose content is known. Its level beside the reference signals is not."""

    numbers: Integers
    subcarriers: Integers
    sent: Samples  # (ports, symbols, subcarriers)


class KnownCell:
    def __init__(self, baseband: Baseband, sighted: Sighted) -> None:
        self.sighted, self.pci = sighted, sighted.pci
        self.symbols, self._grid = Symbols(baseband, sighted.start_s), baseband.grid
        self.mib: Mib | None = None  # for frame 0
        self.channel: Channel | None = None
        self._numbers = reference_symbols(self.symbols, sighted.ports, sighted.downlink)
        self._taken: list[Samples] = []  # the channel subtracted on each comb
        self._others: dict[str, tuple[Transmission, Samples]] = {}  # with what is subtracted of each
        self.seen: Scatter
        self.share = 0.0  # its first two ports' power in one element, over the noise there

    def combs(self) -> tuple[list[Comb], list[Samples]]:
        """With its own signal put back, and what is left without it."""
        left = combs_of(self.symbols, self._numbers, self.symbols.read(self._numbers), self.pci, self.sighted.ports)
        whole = [comb.values + taken for comb, taken in zip(left, self._taken, strict=False)]
        return with_values(left, whole) if whole else left, [comb.values for comb in left]

    def refit(self) -> None:
        """Estimates the channel from what the other cells leave, and subtracts the change."""
        combs, left = self.combs()
        noises = [element_noise(part) for part in left]
        self.seen = scatter(
            combs, noises, doppler_grid(self.symbols.baseband.length_s, -MAX_DOPPLER_HZ, MAX_DOPPLER_HZ)
        )
        self._apply(combs, estimate_channel(combs, noises, self.seen))
        quiet = float(np.mean(1 / noises[0].mean(axis=1)))
        self.share = sum(float(power(taken).mean()) for taken in self._taken[:4]) / 2 * quiet

    def borrow(self, other: "KnownCell") -> None:
        """Estimates the channel, for more ports than `other` has, while that one stays subtracted."""
        combs, left = self.combs()
        own = [comb.values + taken for comb, taken in zip(combs, other._taken, strict=False)]
        combs, noises = with_values(combs, own + left[len(own) :]), [element_noise(part) for part in left]
        self.channel = estimate_channel(combs, noises, scatter(combs, noises, other.seen.dopplers_hz))

    def restore(self) -> None:
        """Puts back all that was subtracted."""
        self._apply(self.combs()[0], None)

    def _apply(self, combs: list[Comb], channel: Channel | None) -> None:
        old, self.channel = self._taken or [np.zeros_like(comb.values) for comb in combs], channel
        self._taken = channel.on(combs) if channel else [np.zeros_like(part) for part in old]
        change = np.zeros((len(self._numbers), 6 * len(self._grid.lines)), np.complex64)
        for comb, before, after in zip(combs, old, self._taken, strict=True):
            change[comb.rows, comb.columns] = (after - before) * comb.sequence
        self.symbols.subtract(self._numbers, change)
        for name, (transmission, _) in list(self._others.items()):
            self.subtract(name, transmission)

    def received(self, numbers: Integers, subcarriers: Integers) -> tuple[Samples, Samples]:
        """(symbols, subcarriers) with its own broadcasts put back, and the channel (ports, symbols, subcarriers)."""
        values = self.symbols.read(numbers)
        for transmission, taken in self._others.values():
            _, here, there = np.intersect1d(numbers, transmission.numbers, return_indices=True)
            values[np.ix_(here, self._grid.columns(transmission.subcarriers))] += taken[there]
        values = values[:, self._grid.columns(subcarriers)]
        if self.channel is None:
            return values, np.zeros((self.sighted.ports, *values.shape), np.complex64)
        return values, self.channel.at(self.symbols.times_s(numbers), bins_of(subcarriers))

    def subtract(self, name: str, transmission: Transmission) -> None:
        """It is subtracted anew with every refit. "sync" is fitted port by port, and all else by one gain."""
        if not len(transmission.numbers):
            return
        values, channels = self.received(transmission.numbers, transmission.subcarriers)
        by_port = channels[: len(transmission.sent)] * transmission.sent
        taken = _fit_sync(values, by_port) if name == "sync" else _fit_gain(values, by_port.sum(axis=0))
        change = np.zeros((len(taken), 6 * len(self._grid.lines)), np.complex64)
        change[:, self._grid.columns(transmission.subcarriers)] = taken - self._others.get(name, (None, 0))[1]
        self.symbols.subtract(transmission.numbers, change)
        self._others[name] = (transmission, taken)

    def subtract_sync(self) -> None:
        form = self._grid.form
        pair, half = np.array([form.sss_symbol, form.pss_symbol]), form.frame_symbols // 2
        numbers = np.vstack([self.symbols.in_each_frame(pair), self.symbols.in_each_frame(pair + half)])
        sent = np.empty((len(numbers), 2, len(SYNC_SUBCARRIERS)), np.complex64)
        sent[:, 0] = sss_table(self.pci % 3)[self.pci // 3, numbers[:, 0] // half % 2]
        sent[:, 1] = pss(PSS_ROOTS[self.pci % 3])
        by_port = np.broadcast_to(
            sent.reshape(-1, len(SYNC_SUBCARRIERS)), (self.sighted.ports, numbers.size, len(SYNC_SUBCARRIERS))
        )
        self.subtract("sync", Transmission(numbers.ravel(), SYNC_SUBCARRIERS, by_port))

    @property
    def level(self) -> float:
        return float((self.seen.total - self.seen.floors[:, None]).clip(0).sum(axis=0).max())


def _fit_gain(values: Samples, expected: Complex) -> Samples:
    gain = np.vdot(expected, values).real / (np.vdot(expected, expected).real + 1e-20)
    return np.asarray(np.clip(gain, 0, 3) * expected, np.complex64)


def _fit_sync(values: Samples, by_port: Complex) -> Samples:
    """Symbols come in pairs. The gains come from the SSS alone, since one cell in three shares the PSS."""
    secondary, received = by_port[:, ::2].swapaxes(0, 1), values[::2]
    gram, matched = secondary.conj() @ secondary.swapaxes(1, 2), secondary.conj() @ received[..., None]
    noise = np.maximum(power(received).mean() - power(secondary).mean(axis=(0, 2)).max(), 0.03 * power(received).mean())
    gains = np.linalg.solve(gram + (noise / _SYNC_GAIN_VARIANCE + 1e-20) * np.eye(len(by_port)), matched)
    return np.asarray((by_port * np.repeat(gains[..., 0].T, 2, axis=1)[..., None]).sum(axis=0), np.complex64)


class Scene:
    def __init__(self, chunk: Chunk, clock: Clock, form: Format) -> None:
        self.baseband = Baseband(chunk, clock, form)
        self.original = self.baseband.samples.copy()
        self.cells: dict[int, KnownCell] = {}

    def add(self, sighted: Sighted) -> KnownCell:
        """In place of any cell of that PCI."""
        self.remove(sighted.pci)
        cell = self.cells[sighted.pci] = KnownCell(self.baseband, sighted)
        cell.refit()
        cell.subtract_sync()
        return cell

    def remove(self, pci: int) -> None:
        if cell := self.cells.pop(pci, None):
            cell.restore()

    def strongest_first(self) -> list[KnownCell]:
        return sorted(self.cells.values(), key=lambda cell: -cell.level)

    def refit(self) -> None:
        for cell in self.strongest_first():
            cell.refit()
