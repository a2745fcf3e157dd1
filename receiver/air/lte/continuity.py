"""Noticing lost samples by the frame number. Whole frames can vanish and hardly move the timing."""

import logging
from dataclasses import dataclass

import numpy as np

from receiver.air.correlator import SHORTEST_S, Band
from receiver.air.lte.broadcast import pbch_soft, read_mib
from receiver.air.lte.finder import Finder
from receiver.air.lte.frame import FRAME_S, SFN_COUNT
from receiver.air.lte.lock import find_lock
from receiver.air.lte.mib import Mib, decode_each, match_sigmas
from receiver.air.lte.refinement import Lock
from receiver.air.lte.scene import KnownCell, Scene
from receiver.iq.framing import Chunk
from receiver.support.arrays import Integers, Mask
from receiver.timing.arrival import wrap
from receiver.timing.snapshots import SNAPSHOT_S

log = logging.getLogger("eotd")

_MATCH_SIGMAS = 4.0
_SLACK_S, _SLACK_RATE = 30e-6, 10e-6  # what a change of path, and a clock that ran free, may explain
_PREFIX_S = 4.7e-6  # once the PBCH has failed, a shift beyond the cyclic prefix is the cause
_CYCLE_S = SFN_COUNT * FRAME_S


@dataclass(frozen=True, slots=True)
class FrameMark:
    """Where in the stream one of a cell's frames began."""

    index: float
    mib: Mib

    @classmethod
    def of(cls, cell: KnownCell) -> "FrameMark | None":
        return None if cell.mib is None else cls(cell.symbols.baseband.stream_index(cell.symbols.first_s), cell.mib)

    def predicted(self, cell: KnownCell) -> Mib:
        """For the cell's frame 0."""
        baseband = cell.symbols.baseband
        return self.mib.later(
            round((baseband.stream_index(cell.symbols.first_s) - self.index) / baseband.clock.true_rate_hz / FRAME_S)
        )

    def lost_s(self, later: "FrameMark", rate_hz: float, slack_s: float = _SLACK_S) -> float:
        """How much more time has passed by the frame numbers than by the samples, modulo 10.24 s. Zero if little."""
        counted_s = (later.index - self.index) / rate_hz
        lost_s = ((later.mib.sfn - self.mib.sfn) * FRAME_S - counted_s) % _CYCLE_S
        return lost_s if abs(wrap(lost_s, _CYCLE_S)) > slack_s + _SLACK_RATE * abs(counted_s) else 0.0


def goes_on(cell: KnownCell) -> bool:
    """Whether its last frame is the one that its MIB foretells, in which case no samples were lost."""
    return cell.mib is not None and bool(_foretold(cell, cell.mib, slice(-1, None))[1].any())


def doubtful_span_s(cell: KnownCell, mib: Mib) -> tuple[float, float] | None:
    """If the last frames are not those that `mib` foretells: the end of the last that is, and a time safely beyond."""
    if _foretold(cell, mib, slice(-1, None))[1].all():
        return None
    frames, matching, other = _foretold(cell, mib, slice(None))
    good = np.flatnonzero(matching)
    bad = int(np.max(good, initial=-1)) + 1
    if len(frames) - bad < 2 and not other[bad:].any():  # one frame may have faded
        return None
    first_s = cell.symbols.first_s + int(frames[bad]) * FRAME_S
    return max(first_s - FRAME_S + SNAPSHOT_S, 0.0) if bad else 0.0, max(first_s, 0.0)


def _foretold(cell: KnownCell, mib: Mib, chosen: slice) -> tuple[Integers, Mask, Mask]:
    """Those frames, which of them hold the PBCH that `mib` foretells, and which decode as another."""
    frames, soft = pbch_soft(cell, [mib.ports], chosen)
    if not len(frames):
        return frames, np.zeros(0, bool), np.zeros(0, bool)
    bits, expected = soft[mib.ports], [mib.later(int(frame)) for frame in frames]
    sigmas = np.array([match_sigmas(bits[[at]], [own], cell.pci) for at, own in enumerate(expected)])
    # A word one bit away shares much of the code, so a frame that decodes as another is not a match.
    pairs = zip(decode_each(bits, mib.ports, cell.pci), expected, strict=True)
    other = np.array([bool(item and item.blocks == own.blocks and item.sfn != own.sfn) for item, own in pairs])
    return frames, (sigmas > _MATCH_SIGMAS) & ~other, other


def report_loss(pci: int, lost_s: float) -> None:
    log.warning(
        "cell %d's frame number jumped: about %.4g ms of samples are missing, or the cell restarted", pci, lost_s * 1e3
    )


def find_jump(chunk: Chunk, band: Band, cell: KnownCell, from_s: float) -> tuple[Lock, float] | None:
    """A fresh lock on the chunk from that time on, and the time lost before it; zero if nothing has changed."""
    baseband, mark = cell.symbols.baseband, FrameMark.of(cell)
    skipped = round(baseband.stream_index(from_s)) - chunk.index
    rest = Chunk(chunk.samples[skipped:], chunk.index + skipped)
    if len(rest.samples) < SHORTEST_S * band.sample_rate_hz or (lock := find_lock(rest, band)) is None:
        return None
    scene = Scene(rest, lock.clock, lock.form)
    anchor = read_mib(scene, scene.add(lock.cell))
    if cell.pci not in scene.cells:
        Finder(scene, anchor, band.centre_hz).anywhere([cell.pci])
    later = FrameMark.of(scene.cells[cell.pci]) if cell.pci in scene.cells else None
    return lock, mark.lost_s(later, baseband.clock.true_rate_hz, _PREFIX_S) if mark and later else 0.0
