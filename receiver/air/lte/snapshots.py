"""A cell's reference elements as the path fit takes them: both combs, once a subframe."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from receiver.air.clock import Clock
from receiver.air.lte.baseband import Grid
from receiver.air.lte.frame import SPACING_HZ, bins_of, comb_shift
from receiver.air.lte.reference import REACH_S, read_combs
from receiver.air.lte.scene import KnownCell, Sighted
from receiver.support.arrays import Complex, Integers, Real, Samples
from receiver.support.spectra import peak_position, phasors, power, to_delays
from receiver.timing.arrival import wrap
from receiver.timing.snapshots import SNAPSHOT_S, Snapshots

PERIOD_S = 1 / SPACING_HZ
_QUIETEST = 0.05  # of the mean noise; see reference.py
_CARRIER_FLOOR_HZ = 0.3  # a still receiver's cells differ by about this from one 80 ms to the next
_SIGNIFICANT = 6.0  # a Doppler bin's power over the noise


@dataclass(frozen=True, slots=True)
class Subframes:
    """One chunk of one cell."""

    values: Samples  # (subframes, ports, lines), with the others cancelled
    plain: Samples  # the same as received
    indices: Real  # of the subframes' middles, in the stream
    noises: Real  # (subframes,)
    line_noises: Real  # (lines,), about 1


def lines_of(grid: Grid, pci: int) -> Integers:
    """Both combs' bins, in order."""
    return bins_of(grid.subcarriers[pci % 3 :: 3])


def subframes_of(cell: KnownCell, original: Samples) -> Subframes | None:
    """`original` is the baseband before anything was subtracted. None if no subframe has every comb."""
    baseband, sighted = cell.symbols.baseband, cell.sighted
    combs, left = cell.combs()
    plain = read_combs(cell.symbols, cell.pci, sighted.ports, sighted.downlink, original)
    ticks = [np.floor((comb.times_s - cell.symbols.first_s) / SNAPSHOT_S).astype(int) for comb in combs]
    whole = np.array(sorted(set.intersection(*(set(tick.tolist()) for tick in ticks))))
    if len(whole) < 3:
        return None
    middles_s = cell.symbols.first_s + (whole + 0.5) * SNAPSHOT_S
    values = np.empty((2, len(whole), sighted.ports, 2 * len(baseband.grid.lines)), np.complex64)
    line_noises, precisions = np.zeros(values.shape[-1]), []
    for comb, raw, part, tick in zip(combs, plain, left, ticks, strict=True):
        columns, powers = slice(int(comb_shift(cell.pci, comb.half)) // 3, None, 2), power(part)
        by_time = powers.mean(axis=1) + _QUIETEST * powers.mean() + 1e-20
        line_noises[columns] += (powers / by_time[:, None]).mean(axis=0) / sighted.ports
        shares = (tick == whole[:, None]) / by_time
        precisions.append(shares.sum(axis=1))
        shares /= precisions[-1][:, None]
        means = shares.astype(np.float32) @ np.array([comb.values, raw.values])
        # The combs come at different times, which would show in a fading channel as an echo half an alias away.
        slopes = np.gradient(means, axis=1) / np.gradient(middles_s).astype(np.float32)[:, None]
        values[:, :, comb.port, columns] = (
            means + slopes * (middles_s - shares @ comb.times_s).astype(np.float32)[:, None]
        )
    # Ports 2 and 3 have half as many elements, and so twice the noise.
    by_port = np.mean(np.reshape(1 / np.array(precisions), (sighted.ports, -1)), axis=1)
    values *= (baseband.scale * np.sqrt(by_port[0] / by_port)).astype(np.float32)[:, None]
    noises = np.mean(1 / np.array(precisions[:4]), axis=0) * baseband.scale**2
    return Subframes(
        values[0], values[1], baseband.index + middles_s * baseband.clock.true_rate_hz, noises, line_noises
    )


def snapshots_of(
    parts: list[Subframes], sighted: Sighted, grid: Grid, clock: Clock, centre_index: float, plain: bool = False
) -> Snapshots:
    noises = np.concatenate([part.noises for part in parts])
    whitening = 1 / np.sqrt(np.mean([part.line_noises for part in parts], axis=0) + _QUIETEST)
    values = np.concatenate([part.plain if plain else part.values for part in parts])
    return Snapshots(
        values * (whitening / np.sqrt(noises.mean())).astype(np.float32),
        (np.concatenate([part.indices for part in parts]) - centre_index) / clock.true_rate_hz,
        noises.mean() / noises,
        lines_of(grid, sighted.pci),
        PERIOD_S,
        (sighted.pci,),
        whitening[None].astype(complex),
        grid.passband,
        sighted.start_s + clock.origin_s(centre_index),
        REACH_S,
    )


def carrier_of(snapshots: Snapshots) -> tuple[float, float]:
    """The tone that fits the strongest path best, in Hz from the clock's carrier, and its sigma.

    The sigma is the Cramer-Rao bound for a tone, plus the spread of whatever fading the tone leaves.
    """
    steering = snapshots.templates[0].conj() * phasors(
        snapshots.frequencies_hz * snapshots.thinned(200).strongest_delay_s(0)
    )
    times_s, weights = snapshots.times_s, snapshots.weights / snapshots.weights.sum()
    gains, span_s = snapshots.values @ steering, float(np.ptp(snapshots.times_s)) + SNAPSHOT_S
    ticks = np.rint((times_s - times_s[0]) / SNAPSHOT_S).astype(int)
    size = fft.next_fast_len(16 * (int(ticks[-1]) + 1))
    frequencies_hz = fft.fftfreq(size, SNAPSHOT_S)

    def spectrum(series: Complex) -> Real:
        return np.asarray(power(to_delays((series * weights[:, None]).T.conj(), ticks, size)).sum(axis=0))

    tone_hz = float(wrap(peak_position(spectrum(gains)) / size, 1.0)) / SNAPSHOT_S
    tone = phasors(tone_hz * times_s)[:, None]
    amplitudes = weights @ (gains * tone.conj())
    rest, strength = spectrum(gains - amplitudes * tone), float(power(amplitudes).sum()) + 1e-30
    noise = float(np.median(rest))
    fading = np.where(rest > _SIGNIFICANT * noise, rest, 0) / 16
    total = strength + float(fading.sum())
    # The tone is another ray's, and so this far off, only as often as the fading outweighs it.
    spread_hz2 = float(fading @ (frequencies_hz - tone_hz) ** 2) / total * (1 - strength / total) ** 2
    bound_hz2 = 6 * noise / (2 * np.pi * span_s) ** 2 / strength
    return tone_hz, float(np.sqrt(bound_hz2 + spread_hz2 + _CARRIER_FLOOR_HZ**2))
