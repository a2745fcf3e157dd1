"""A cell's reference elements as the path fit takes them: both combs, once a subframe."""

from dataclasses import dataclass, replace

import numpy as np

from receiver.air.clock import Clock
from receiver.air.lte.baseband import Grid
from receiver.air.lte.frame import SPACING_HZ, SUBFRAMES, bins_of
from receiver.air.lte.reference import QUIETEST, REACH_S, Comb
from receiver.air.lte.scene import KnownCell, Sighted
from receiver.support.arrays import Integers, Real, Samples
from receiver.support.kernels import kernel
from receiver.timing.snapshots import SNAPSHOT_S, Snapshots

PERIOD_S = 1 / SPACING_HZ


@dataclass(frozen=True, slots=True)
class _Blend:
    """How one comb's symbols make its subframes."""

    slots: Integers  # each symbol's subframe, or -1
    shares: Real  # each symbol's, in its subframe
    leads: Real  # (subframes,): from the symbols' mean time to the middle, over the time between its neighbours


@dataclass(frozen=True, slots=True)
class Subframes:
    """One chunk of one cell."""

    values: Samples  # (subframes, ports, lines)
    indices: Real  # of the subframes' middles, in the stream
    noises: Real  # (subframes,)
    line_noises: Real  # (lines,), about 1
    blends: list[_Blend]
    gains: Real  # (ports,)

    def of(self, combs: list[Comb]) -> "Subframes":
        """The same blend of other samples' combs."""
        return replace(self, values=_blended(combs, self.blends, self.gains))


def lines_of(grid: Grid, pci: int) -> Integers:
    """Both combs' bins, in order."""
    return bins_of(grid.subcarriers[pci % 3 :: 3])


def subframes_of(cell: KnownCell) -> Subframes | None:
    """With the other cells cancelled. None if hardly a subframe has every comb."""
    baseband, first_s, ports = cell.symbols.baseband, cell.symbols.first_s, cell.sighted.ports
    combs, left = cell.combs()
    ticks = np.floor((cell.references.times_s - first_s) / SNAPSHOT_S).astype(int) + SUBFRAMES
    present = np.zeros((len(combs), int(ticks.max(initial=0)) + 1), bool)
    for own, comb in zip(present, combs, strict=True):
        own[ticks[comb.rows]] = True
    if len(whole := np.flatnonzero(present.all(axis=0))) < 3:
        return None
    slots, middles_s = np.full(present.shape[1], -1), first_s + (whole - SUBFRAMES + 0.5) * SNAPSHOT_S
    slots[whole] = np.arange(len(whole))
    line_noises, noises, blends = np.zeros((2, len(combs[0].bins))), np.empty((len(combs), len(whole))), []
    for comb, part, noise in zip(combs, left, noises, strict=True):
        own = slots[ticks[comb.rows]]
        weighed = _weigh_symbols(part, own, comb.times_s, middles_s, QUIETEST, noise, line_noises[_side(comb)])
        blends.append(_Blend(own, *weighed))
    # Ports 2 and 3 have half as many elements, and so twice the noise.
    by_port = noises.reshape(ports, -1).mean(axis=1)
    gains = baseband.scale * np.sqrt(by_port[0] / by_port)
    return Subframes(
        _blended(combs, blends, gains),
        baseband.index + middles_s * baseband.clock.true_rate_hz,
        noises[:4].mean(axis=0) * baseband.scale**2,
        line_noises.T.ravel() / ports,
        blends,
        gains,
    )


def _side(comb: Comb) -> int:
    """Whether it has the even lines of the two combs together, or the odd."""
    return int(comb.columns.start) // 3


def _blended(combs: list[Comb], blends: list[_Blend], gains: Real) -> Samples:
    values = np.empty((len(blends[0].leads), len(gains), 2 * len(combs[0].bins)), np.complex64)
    for comb, blend in zip(combs, blends, strict=True):
        parts = comb.values.view(np.float32)
        _blend(parts, blend.slots, blend.shares * gains[comb.port], blend.leads, comb.port, _side(comb), values)
    return values


@kernel("c8[:,:] i8[:] f8[:] f8[:] f8 f8[:]! f8[:]!")
def _weigh_symbols(
    left: Samples, slots: Integers, times_s: Real, middles_s: Real, floor: float, noises: Real, line_noises: Real
) -> tuple[Real, Real]:
    """Each inversely as its noise. Returns a blend's shares and leads, and adds this comb's part to `line_noises`."""
    count, lines = left.shape
    powers, shares, mean = np.empty((count, lines), np.float32), np.empty(count), 0.0
    for row in range(count):
        own, result, total = left[row], powers[row], np.float32(0)
        for line in range(lines):
            result[line] = own[line].real ** 2 + own[line].imag ** 2
            total += result[line]
        shares[row] = total / lines
        mean += shares[row] / count
    precisions, leads = np.zeros(len(middles_s)), np.zeros(len(middles_s))
    for row in range(count):
        shares[row] = 1 / (shares[row] + floor * mean + 1e-20)
        result, weight = powers[row], shares[row] / count
        for line in range(lines):
            line_noises[line] += weight * result[line]
        if slots[row] >= 0:
            precisions[slots[row]] += shares[row]
    for row in range(count):
        if slots[row] >= 0:
            shares[row] /= precisions[slots[row]]
            leads[slots[row]] += shares[row] * (middles_s[slots[row]] - times_s[row])
    for slot in range(len(leads)):
        leads[slot] /= middles_s[min(slot + 1, len(leads) - 1)] - middles_s[max(slot - 1, 0)]
        noises[slot] = 1 / precisions[slot]
    return shares, leads


@kernel("f4[:,:] i8[:] f8[:] f8[:] i8 i8 c8[:,:,:]!")
def _blend(parts: Real, slots: Integers, shares: Real, leads: Real, port: int, side: int, values: Samples) -> None:
    """The combs come at different times, which would show in a fading channel as an echo half an alias away.

    So each subframe's mean is carried along its slope to the subframe's middle.
    """
    means = np.zeros((len(leads), parts.shape[1]), np.float32)
    for row in range(len(parts)):
        if slots[row] >= 0:
            own, mean, share = parts[row], means[slots[row]], np.float32(shares[row])
            for at in range(len(own)):
                mean[at] += share * own[at]
    moved = np.empty(parts.shape[1], np.float32)
    for slot in range(len(leads)):
        before, mean, after = means[max(slot - 1, 0)], means[slot], means[min(slot + 1, len(leads) - 1)]
        lead, result = np.float32(leads[slot]), values[slot, port, side:]
        for at in range(len(moved)):
            moved[at] = mean[at] + lead * (after[at] - before[at])
        for line in range(len(moved) // 2):
            result[2 * line] = complex(moved[2 * line], moved[2 * line + 1])


def snapshots_of(parts: list[Subframes], sighted: Sighted, grid: Grid, clock: Clock, centre_index: float) -> Snapshots:
    noises = np.concatenate([part.noises for part in parts])
    noises = np.maximum(noises, QUIETEST * noises.mean())  # or a silent chunk would take all the weight
    whitening = 1 / np.sqrt(np.mean([part.line_noises for part in parts], axis=0) + QUIETEST)
    values = np.concatenate([part.values for part in parts])
    values.view(np.float32)[:] *= (whitening / np.sqrt(noises.mean())).astype(np.float32).repeat(2)
    return Snapshots(
        values,
        (np.concatenate([part.indices for part in parts]) - centre_index) / clock.true_rate_hz,
        noises.mean() / noises,
        lines_of(grid, sighted.pci),
        PERIOD_S,
        (sighted.code,),
        whitening[None].astype(complex),
        grid.passband,
        sighted.start_s + clock.origin_s(centre_index),
        REACH_S,
    )
