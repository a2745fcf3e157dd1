"""Narrow-window correlation with long pilots, and their cancellation.

Each millisecond is transformed once. Multiplying by a cell's spectrum and adding neighbouring bins
leaves about 140 lines, which describe the 31 us around the cell's delay and nothing else.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import fft

from receiver.air.cdma.pulse import CHIP_RATE_HZ, PASSBAND, pulse_spectrum, usable_band_hz
from receiver.air.clock import Clock
from receiver.air.umts.symbols import UMTS, antenna_pilot_chips, antenna_sync_chips, sync_chips
from receiver.iq.framing import Chunk
from receiver.support.arrays import Complex, Integers, Mask, Real, Samples
from receiver.support.fourier import in_blocks, transform
from receiver.support.kernels import kernel
from receiver.support.spectra import delay_powers, phasors, power, to_delays
from receiver.timing.snapshots import SNAPSHOT_S, Snapshots

BLOCKS = round(UMTS.period_s / SNAPSHOT_S)  # in a radio frame
_LINE_SPACING_HZ = 32e3
_WEAKEST_LINE = 0.02  # of the pulse's power
_WHITENING_FLOOR = 0.05  # so that a clean signal's skirts are not trusted too far
_QUIETEST_BLOCK = 0.02  # of the mean power, so that a dropout does not take all the weight
_CANCEL_ABOVE = 1.5  # a delay's power over the floor; below this its estimate is mostly noise


@dataclass(frozen=True, slots=True)
class Spectra:
    """Transformed milliseconds, laid out by place in the radio frame."""

    bins: Samples  # (BLOCKS, lines, frames, bins in a line); zero where there was no block
    present: Mask  # (frames, BLOCKS)
    centres: Real  # the middle index of each block that is present, in order
    energies: Real  # (those blocks, lines)


@dataclass(frozen=True, slots=True)
class Despread:
    lines: Samples  # (BLOCKS, lines, frames, antennas of every cell)
    present: Mask
    centres: Real
    block_power: Real
    line_power: Real


class Despreader:
    def __init__(self, sample_rate_hz: float) -> None:
        self._length = round(sample_rate_hz * SNAPSHOT_S)
        self._size = fft.next_fast_len(self._length)
        self._width = round(_LINE_SPACING_HZ * self._size / sample_rate_hz)
        self._spacing = self._width / self._size  # in cycles a sample
        lines = np.arange(-200, 201)
        frequencies_hz = lines * self._spacing * sample_rate_hz
        pulse = pulse_spectrum(frequencies_hz) ** 2
        inside = (pulse > _WEAKEST_LINE) & (
            np.abs(frequencies_hz) + _LINE_SPACING_HZ / 2 < usable_band_hz(sample_rate_hz)
        )
        self._lines: Integers = lines[inside]
        self._pulse = pulse[inside].astype(np.float32)
        self._first_bin = int(self._lines[0]) * self._width - self._width // 2
        # The mean energy in one line of a unit pilot.
        self._unit = self._length * self._size * self._spacing * sample_rate_hz / CHIP_RATE_HZ
        self._cache: dict[tuple[int, int, bool, float], Samples] = {}
        self.windows_s: dict[int, float] = {}
        self._references = np.empty((BLOCKS, len(self._lines), self._width, 0), np.complex64)
        self._coupling = self._references
        self._sync_gains: Real | None = None

    def set_windows(
        self, windows_s: Mapping[int, float], diverse: Collection[int] = (), tried: Collection[int] = ()
    ) -> None:
        """The delay on which each code's window is centred. `diverse` codes have two antennas; `tried` ones may."""
        columns = [
            (code, antenna, code in diverse or antenna > 0, delay_s)
            for code, delay_s in windows_s.items()
            for antenna in range(1 + (code in diverse or code in tried))
        ]
        if columns == list(self._cache):
            return
        self.windows_s = dict(windows_s)
        self._coupling = self._sync_coupling = self._coupling[:0].copy()  # the old ones are large
        self._cache = {key: self._cache[key] if key in self._cache else self._reference(*key).conj() for key in columns}
        self._references, self._sync = both = np.stack(list(self._cache.values()), axis=-1)
        self._cache = {key: both[..., at] for at, key in enumerate(columns)}  # so that they are held once
        # How each cell's pilot, and its SCH, appear in every cell's lines.
        self._coupling, self._sync_coupling = (part.conj().swapaxes(2, 3) @ self._references for part in both)
        cells = np.arange(len(columns))
        self._coupling[:, :, cells, cells] -= (self._pulse * np.float32(self._unit))[:, None]
        self._sync_leak = np.einsum("blwc,blwc->blc", self._references.conj(), self._sync)[:, :, None]
        self._sync_energies, self._sync_gains = power(self._sync).sum(axis=2)[:, :, None], None

    def _reference(self, code: int, antenna: int, diverse: bool, delay_s: float) -> Samples:
        """(2, BLOCKS, lines, bins in a line): the spectra of a cell's pilot and SCH."""
        sync = antenna_sync_chips(code, antenna) if diverse else sync_chips(code)
        harmonics, total = UMTS.harmonics, BLOCKS * self._length
        series = UMTS.lines(np.array([antenna_pilot_chips(code, antenna), sync]))
        series, sampled = series * phasors(harmonics * (-delay_s / UMTS.period_s)), np.abs(harmonics) < total // 2
        waves = to_delays(series[:, sampled], harmonics[sampled], total).reshape(2, BLOCKS, self._length)
        return self._in_band(transform(waves, self._size)).reshape(2, BLOCKS, len(self._lines), self._width)

    def _in_band(self, spectra: Samples) -> Samples:
        end = self._first_bin + len(self._lines) * self._width
        return np.concatenate([spectra[..., self._first_bin :], spectra[..., :end]], axis=-1)

    def transform(self, chunk: Chunk, clock: Clock, rest: Chunk | None = None) -> tuple[Spectra | None, Chunk]:
        """The whole milliseconds of a chunk and of what was left before it, and the samples left after them."""
        length = self._length
        head = Chunk(chunk.samples[:length], chunk.index)  # joining all of it would copy it
        head = head.after(rest) if rest else head
        early, start_s = chunk.index - head.index, float(clock.time_s(head.index))
        numbers = int(start_s / SNAPSHOT_S) - 1 + np.arange((early + len(chunk.samples)) // length + 3)
        starts = np.rint(((numbers + 0.5) * SNAPSHOT_S - start_s) * clock.true_rate_hz - length / 2).astype(int)
        whole = (starts >= 0) & (starts + length <= early + len(chunk.samples))
        numbers, starts = numbers[whole], starts[whole]
        if not len(starts):
            return None, chunk.after(rest) if rest else chunk
        # It also moves the band's lowest bin to bin 0.
        mixer = phasors(np.arange(length) * -(clock.carrier_hz / clock.sample_rate_hz + self._first_bin / self._size))
        slots = numbers - numbers[0] // BLOCKS * BLOCKS
        present = np.zeros((slots[-1] // BLOCKS + 1, BLOCKS), bool)
        present.flat[slots] = True
        bins = np.zeros((BLOCKS, len(self._lines), len(present), self._width), np.complex64)

        def fill(rows: slice, blocks: Samples) -> None:
            for block, start in zip(blocks, starts[rows].tolist(), strict=True):
                samples = (head.samples[start:] if start < early else chunk.samples[start - early :])[:length]
                np.multiply(samples.conj() if clock.inverted else samples, mixer, out=block[:length])

        energies = np.empty((len(starts), len(self._lines)), np.float32)
        for rows, spectra in in_blocks(len(starts), self._size, fill, blank=True):
            _lay_out(spectra.view(np.float32), slots[rows], bins.view(np.float32), energies[rows])
        used = starts[-1] + length - 2  # a slow clock makes blocks overlap by a sample
        left = chunk.samples[used - early :] if used >= early else np.append(head.samples[used:early], chunk.samples)
        return Spectra(bins, present, head.index + starts + length / 2, energies), Chunk(left, head.index + used)

    def despread(self, spectra: Spectra) -> Despread:
        lines, energy = spectra.bins @ self._references, spectra.energies
        if self._sync_gains is None:
            self._sync_gains = self._measure_sync(spectra, lines)
        return Despread(lines, spectra.present, spectra.centres, energy.sum(axis=1), energy.sum(axis=0))

    def _channels(self, lines: Samples, kept: Real | None = None) -> Samples:
        """Each cell's channel by line, smoothed by keeping only the delays that hold paths."""
        kept = self._kept_delays(lines) if kept is None else kept
        delays = transform(np.moveaxis(lines, 1, -1), kept.shape[1], inverse=True)
        delays *= kept
        gains = 1 / (self._pulse * np.float32(self._unit * kept.shape[1]))
        smooth = np.moveaxis(transform(delays)[..., : len(self._lines)], -1, 1)
        return np.asarray(np.multiply(smooth, gains[:, None, None], order="C"))

    def _kept_delays(self, lines: Samples) -> Real:
        """(antennas of every cell, delays): Wiener's gains, by the first frames."""
        count = len(self._lines)
        first = lines[:, :, :20].transpose(3, 0, 2, 1).reshape(lines.shape[3], -1, count)
        profile = delay_powers(first, np.arange(count), fft.next_fast_len(count + 8), np.full(count, 1 / count + 0j))
        ratio = profile / np.maximum(np.median(profile, axis=1, keepdims=True), 1e-30)
        return np.where(ratio > _CANCEL_ABOVE, 1 - 1 / np.maximum(ratio, 1), 0).astype(np.float32)

    def _measure_sync(self, spectra: Spectra, lines: Samples) -> Real:
        """Each cell's SCH amplitude over its pilot's; negative when the cell signals no transmit diversity."""
        channels = self._channels(lines)
        seen, expected = spectra.bins @ self._sync - channels * self._sync_leak, channels * self._sync_energies
        gains = (seen * expected.conj()).real.sum(axis=(0, 1, 2)) / np.maximum(
            power(expected).sum(axis=(0, 1, 2)), 1e-30
        )
        return np.asarray(np.clip(gains, -2, 2))

    def forget_sync(self) -> None:
        self._sync_gains = None

    def cancel(self, lines: Samples) -> Samples:
        """Removes every cell's pilot and SCH from the others' lines, without another pass over the samples."""
        assert self._sync_gains is not None
        kept, result = self._kept_delays(lines), np.empty_like(lines)
        for at in range(BLOCKS):  # one at a time, since a long frame's lines are large
            coupling = self._coupling[at] + self._sync_gains[:, None] * self._sync_coupling[at]
            np.subtract(lines[at], self._channels(lines[at, None], kept)[0] @ coupling, out=result[at])
        return result

    def remainder(self, spectra: Spectra, clock: Clock, chunk: Chunk) -> Samples:
        """The chunk's samples, as a clock that is not inverted would see them, less the cells' pilots and SCH."""
        lines = self.despread(spectra).lines
        assert self._sync_gains is not None
        known = (self._references + self._sync * self._sync_gains).conj().swapaxes(2, 3)
        bins = (
            (self._channels(self.cancel(lines)) @ known)
            .transpose(2, 0, 1, 3)[spectra.present]
            .reshape(len(spectra.centres), -1)
        )
        waves = to_delays(bins, self._first_bin + np.arange(bins.shape[1]), self._size)[:, : self._length]
        waves *= phasors(np.arange(self._length) * (clock.carrier_hz / clock.sample_rate_hz)) / np.float32(self._size)
        samples = chunk.samples.conj() if clock.inverted else chunk.samples
        result = np.zeros_like(samples)
        for wave, centre in zip(waves, spectra.centres, strict=True):
            start = round(centre - self._length / 2) - chunk.index
            result[start : start + self._length] = samples[start : start + self._length] - wave
        return result

    def snapshots(self, parts: list[Despread], lines: Samples, clock: Clock, centre_index: float) -> list[Snapshots]:
        """`lines` is the parts' own, joined along frames, before or after cancellation."""
        present, centres = (
            np.concatenate([part.present for part in parts]),
            np.concatenate([part.centres for part in parts]),
        )
        period_s = 1 / (self._spacing * clock.true_rate_hz)
        # Blocks start on whole samples, a little off their place in the code.
        late_s = clock.time_s(centres) % SNAPSHOT_S - SNAPSHOT_S / 2
        turns = (
            np.outer(late_s / period_s, -self._lines)
            - ((centres - centres[0]) * clock.carrier_hz / clock.sample_rate_hz)[:, None]
        )
        noise = sum(part.line_power for part in parts) + np.zeros(len(self._lines))
        noise = noise / max(np.median(noise), 1e-30) + _WHITENING_FLOOR
        whitening = 1 / np.sqrt(self._pulse * noise)
        scale = phasors(turns) * (whitening / self._unit).astype(np.float32)
        block_power = np.concatenate([part.block_power for part in parts])
        weights = 1 / (block_power / max(np.mean(block_power), 1e-30) + _QUIETEST_BLOCK)
        times_s = (centres - centre_index) / clock.true_rate_hz
        codes = np.array([key[0] for key in self._cache])
        template: Complex = (self._pulse * whitening)[None].astype(complex)
        return [
            Snapshots(
                lines[..., np.flatnonzero(codes == code)].transpose(2, 0, 3, 1)[present] * scale[:, None],
                times_s,
                weights,
                self._lines,
                period_s,
                (code,),
                template,
                PASSBAND,
                window_s + clock.origin_s(centre_index),
            )
            for code, window_s in self.windows_s.items()
        ]


@kernel("f4[:,:] i8[:] f4[:,:,:,:]! f4[:,:]!")
def _lay_out(spectra: Real, slots: Integers, bins: Real, energies: Real) -> None:
    """Blocks' spectra into their places in `Spectra`, all as I and Q values."""
    width = bins.shape[3]
    for row in range(len(spectra)):
        frame, block = divmod(slots[row], len(bins))
        for line in range(bins.shape[1]):
            own, result, total = spectra[row, line * width :], bins[block, line, frame], np.float32(0)
            for at in range(width):
                result[at] = own[at]
                total += own[at] * own[at]
            energies[row, line] = total
