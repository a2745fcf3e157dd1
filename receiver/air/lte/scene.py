"""The cells known in a chunk, each subtracted from the samples so that the others can be heard."""

from dataclasses import dataclass, replace

import numpy as np

from receiver.air.clock import Clock
from receiver.air.lte.baseband import Baseband, Symbols
from receiver.air.lte.channel import Channel, estimate_channel
from receiver.air.lte.frame import FRAME_S, PCI_COUNT, Format, bins_of
from receiver.air.lte.mib import Mib
from receiver.air.lte.reference import ALWAYS_ON, Comb, Downlink, References, element_noise, with_values
from receiver.air.lte.scatter import Scatter, doppler_grid, scatter
from receiver.air.lte.symbols import PSS_ROOTS, SYNC_SUBCARRIERS, pss, sss_table
from receiver.iq.framing import Chunk
from receiver.support.arrays import Complex, Integers, Samples
from receiver.support.spectra import power
from receiver.timing.arrival import wrap
from receiver.timing.snapshots import MAX_DOPPLER_HZ

SAME_CELL_S = 70e-6  # one PCI at two timings nearer than this is an echo, or an alias of the reference signals
_SYNC_GAIN_VARIANCE = 0.5  # the synchronisation signals may leave by any port, at about the reference signals' power
_DOPPLER_MARGIN_HZ, _DOPPLER_SHARE = 40.0, 3e-4  # beyond the shifts that have held that share of the strongest's power

Dopplers = tuple[float, float]
ALL_DOPPLERS = (-MAX_DOPPLER_HZ, MAX_DOPPLER_HZ)


@dataclass(frozen=True, slots=True)
class Sighted:
    """What is needed to find a cell's symbols."""

    pci: int
    start_s: float  # of its frames on the strongest path, on the clock and modulo their length
    downlink: Downlink = ALWAYS_ON
    ports: int = 2
    rank: int = 0  # 1 for a second cell with the same PCI

    @property
    def code(self) -> int:
        """What tells it from the other cells of its carrier."""
        return self.pci + self.rank * PCI_COUNT

    def is_same(self, other: "Sighted") -> bool:
        return self.pci == other.pci and abs(wrap(self.start_s - other.start_s, FRAME_S)) < SAME_CELL_S


@dataclass(frozen=True, slots=True)
class Transmission:
    """Symbols whose content is known. Its level beside the reference signals is not."""

    numbers: Integers
    subcarriers: Integers
    sent: Samples  # (ports, symbols, subcarriers)


def read_combs(baseband: Baseband, cell: Sighted) -> list[Comb]:
    return References(Symbols(baseband, cell.start_s), cell.pci, min(cell.ports, 2), cell.downlink).read()


class KnownCell:
    def __init__(self, baseband: Baseband, sighted: Sighted, dopplers_hz: Dopplers = ALL_DOPPLERS) -> None:
        self.sighted, self.pci, self.dopplers_hz = sighted, sighted.pci, dopplers_hz
        self.symbols, self._grid = Symbols(baseband, sighted.start_s), baseband.grid
        self.references = References(self.symbols, self.pci, sighted.ports, sighted.downlink)
        self.mib: Mib | None = None  # for frame 0
        self.channel: Channel | None = None
        self._taken: list[Samples] = []  # the channel subtracted on each comb
        self._others: dict[str, tuple[Transmission, Samples]] = {}  # with what is subtracted of each
        self.seen: Scatter
        self.level = 0.0  # of its strongest delay
        # Its first two ports' power that is subtracted in one element: over the noise there, and over a sample's power.
        self.share = self.power = 0.0

    @property
    def code(self) -> int:
        return self.sighted.code

    def recentred(self) -> Sighted:
        """On its strongest path at the last refit."""
        return replace(self.sighted, start_s=self.sighted.start_s + self.seen.strongest_path()[0])

    def combs(self) -> tuple[list[Comb], list[Samples]]:
        """With its own signal put back, and what is left without it."""
        left = self.references.read()
        whole = [comb.values + taken for comb, taken in zip(left, self._taken, strict=False)]
        return with_values(left, whole) if whole else left, [comb.values for comb in left]

    def refit(self, least_share: float = 0.0) -> None:
        """Estimates the channel from what the other cells leave, and subtracts the change.

        A cell is left in the samples unless one Doppler shift of it has `least_share` of an element's noise.
        """
        combs, left = self.combs()
        noises = [element_noise(part) for part in left]
        seen = self.seen = scatter(combs, noises, doppler_grid(self.symbols.baseband.length_s, *self.dopplers_hz))
        self.level = float((seen.total - seen.floors[:, None]).clip(0).sum(axis=0).max())
        signal, quiet = seen.signal(), float(np.mean(1 / noises[0].mean(axis=1))) if _are_whole(combs) else 0.0
        by_doppler = signal.sum(axis=(0, 2))
        if by_doppler.max() * quiet <= least_share:
            self.restore()
            return
        self.channel, taken = estimate_channel(combs, noises, seen, signal, self.references.times_s)
        self._apply(taken)
        self.power = sum(float(np.vdot(part, part).real) / part.size for part in taken[:4]) / 2
        self.share = self.power * quiet
        low_hz, high_hz = seen.dopplers_hz[by_doppler > _DOPPLER_SHARE * by_doppler.max()][[0, -1]].tolist()
        self.dopplers_hz = (
            max(min(low_hz, 0) - _DOPPLER_MARGIN_HZ, -MAX_DOPPLER_HZ),
            min(max(high_hz, 0) + _DOPPLER_MARGIN_HZ, MAX_DOPPLER_HZ),
        )

    def borrow(self, other: "KnownCell") -> None:
        """Estimates the channel, for more ports than `other` has, while that one stays subtracted."""
        combs, left = self.combs()
        own = [comb.values + taken for comb, taken in zip(combs, other._taken, strict=False)]
        combs, noises = with_values(combs, own + left[len(own) :]), [element_noise(part) for part in left]
        seen = scatter(combs, noises, doppler_grid(self.symbols.baseband.length_s, *other.dopplers_hz))
        if _are_whole(combs) and (signal := seen.signal()).any():
            self.channel = estimate_channel(combs, noises, seen, signal, self.references.times_s)[0]

    def restore(self) -> None:
        """Puts back all that was subtracted."""
        self.channel, self.share, self.power = None, 0.0, 0.0
        if self._taken:
            self._apply([np.zeros_like(part) for part in self._taken])
            self._taken = []

    def _apply(self, taken: list[Samples]) -> None:
        changes = [after - before for after, before in zip(taken, self._taken, strict=False)]
        self.references.subtract(changes or taken)
        self._taken = taken
        for name, (transmission, _) in list(self._others.items()):
            self.subtract(name, transmission)

    def received(self, numbers: Integers, subcarriers: Integers) -> tuple[Samples, Samples]:
        """(symbols, subcarriers) with its own broadcasts put back, and the channel (ports, symbols, subcarriers).

        The numbers are in order, and the subcarriers one run.
        """
        values, first = self.symbols.read(numbers, None, self._grid.columns(subcarriers)), int(subcarriers[0])
        for transmission, taken in self._others.values():
            here = np.minimum(np.searchsorted(numbers, transmission.numbers), len(numbers) - 1)
            there, start = numbers[here] == transmission.numbers, int(transmission.subcarriers[0])
            low, high = max(first, start), min(first + len(subcarriers), start + taken.shape[1])
            if there.any():
                values[here[there], low - first : high - first] += taken[there, low - start : high - start]
        if self.channel is None:
            return values, np.zeros((self.sighted.ports, *values.shape), np.complex64)
        return values, self.channel.at(self.symbols.times_s(numbers), bins_of(subcarriers))

    def subtract(self, name: str, transmission: Transmission) -> None:
        """It is subtracted anew with every refit. "sync" is fitted port by port, and all else by one gain."""
        if not len(transmission.numbers):
            return
        if self.channel is None and name not in self._others:
            self._others[name] = (transmission, np.zeros(transmission.sent.shape[1:], np.complex64))
            return
        values, channels = self.received(transmission.numbers, transmission.subcarriers)
        by_port = channels[: len(transmission.sent)] * transmission.sent
        taken = _fit_sync(values, by_port) if name == "sync" else _fit_gain(values, by_port.sum(axis=0))
        change = taken - self._others.get(name, (None, 0))[1]
        self.symbols.subtract(transmission.numbers, self._grid.columns(transmission.subcarriers), change)
        self._others[name] = (transmission, taken)

    def subtract_sync(self) -> None:
        form = self._grid.form
        pair, half = np.array([form.sss_symbol, form.pss_symbol]), form.frame_symbols // 2
        numbers = np.vstack([self.symbols.in_each_frame(pair), self.symbols.in_each_frame(pair + half)])
        numbers = numbers[np.argsort(numbers[:, 0])]
        sent = np.empty((len(numbers), 2, len(SYNC_SUBCARRIERS)), np.complex64)
        sent[:, 0] = sss_table(self.pci % 3)[self.pci // 3, numbers[:, 0] // half % 2]
        sent[:, 1] = pss(PSS_ROOTS[self.pci % 3])
        by_port = np.broadcast_to(
            sent.reshape(-1, len(SYNC_SUBCARRIERS)), (self.sighted.ports, numbers.size, len(SYNC_SUBCARRIERS))
        )
        self.subtract("sync", Transmission(numbers.ravel(), SYNC_SUBCARRIERS, by_port))


def _are_whole(combs: list[Comb]) -> bool:
    """A scrap of TDD may be nearly all uplink."""
    return all(len(comb.rows) for comb in combs)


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
    def __init__(self, chunk: Chunk, clock: Clock, form: Format, least_share: float = 0.0) -> None:
        """`least_share` is for every cell's refit but the first's."""
        self.baseband, self._least_share = Baseband(chunk, clock, form), least_share
        self.original = self.baseband.samples.copy()
        self.cells: dict[int, KnownCell] = {}  # by code

    def add(self, sighted: Sighted) -> KnownCell:
        """In place of any cell of that code."""
        self.refit_cell(cell := self.place(sighted))
        cell.subtract_sync()
        return cell

    def place(self, sighted: Sighted, dopplers_hz: Dopplers = ALL_DOPPLERS) -> KnownCell:
        """The same, with nothing measured or subtracted yet."""
        if old := self.cells.get(sighted.code):
            old.restore()
        cell = self.cells[sighted.code] = KnownCell(self.baseband, sighted, dopplers_hz)
        return cell

    def refit_cell(self, cell: KnownCell) -> None:
        cell.refit(self._least_share * (cell.code != next(iter(self.cells))))

    def remove(self, code: int) -> None:
        if cell := self.cells.pop(code, None):
            cell.restore()

    def swap_ranks(self, pci: int) -> None:
        for cell in self.cells.values():
            if cell.pci == pci:
                cell.sighted = replace(cell.sighted, rank=1 - cell.sighted.rank)
        self.cells = {cell.code: cell for cell in self.cells.values()}

    def strongest_first(self) -> list[KnownCell]:
        return sorted(self.cells.values(), key=lambda cell: -cell.level)
