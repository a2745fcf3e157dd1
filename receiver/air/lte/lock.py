"""Finding an LTE carrier, its sense, its format and the sample clock's error, from any one of its cells."""

from collections.abc import Iterator
from dataclasses import replace
from operator import itemgetter

import numpy as np

from receiver.air.clock import Clock
from receiver.air.correlator import Band
from receiver.air.lte.baseband import Baseband
from receiver.air.lte.broadcast import read_mib
from receiver.air.lte.downlink import TDD_ALWAYS, TDD_COMMON, measure_downlink
from receiver.air.lte.frame import FRAME_S, SPACING_HZ
from receiver.air.lte.presence import Presence, least_blocks, presence
from receiver.air.lte.reference import ALWAYS_ON
from receiver.air.lte.refinement import Lock, refined
from receiver.air.lte.resample import resample
from receiver.air.lte.scene import Scene, Sighted, read_combs
from receiver.air.lte.sync import RATE_HZ, SyncHit, find_by_sync
from receiver.air.lte.tables import BANDWIDTHS_RB
from receiver.iq.framing import Chunk
from receiver.support.spectra import column_energies
from receiver.timing.snapshots import MAX_DOPPLER_HZ

MAX_CRYSTAL_ERROR = 128e-6  # the stated 120 ppm, and a margin
_SEARCH_CARRIER_HZ = 2.7e9  # assumed when a recording does not say
LEAST_REACH_HZ = 200e3  # a frequency converter adds an error of its own
_STEP_HZ = 5e3  # a third of a subcarrier: 0.4 dB lost midway
_FIRST_LOOK_S = 0.02  # enough for most carriers, at a fifth of the cost
_PEAKS, _HYPOTHESES, _AT_ONCE = 60, 32, 4
_LEAST_MERIT = 9.5  # about five hits in noise have more
_SURE_WITHOUT_MIB = 2.0  # 240 searches of noise, interference and carriers out of reach scored 1.3 at the most
_ALIAS_HZ = 4e3  # reference symbols come this often, so a carrier that far off turns them all alike
_WORTH_A_SECOND_LOOK = 0.55  # noise seldom scores more, and an alias or a part of the downlink scores low
_SLIP_S = 1e-6  # by which the sync signals may have misjudged the slip over their samples
_NARROW_SLIP_S = 0.5e-6  # and the middle blocks' reference signals
_DEAD_DB, _LIVE_SHARE = -18.0, 0.85  # under the middle's level; no fade is that deep over the rest of a side


def find_lock(chunk: Chunk, band: Band) -> Lock | None:
    """The sync signals put cells forward, and their reference signals decide. A weak one must also give its MIB."""
    first = Chunk(chunk.samples[: round(_FIRST_LOOK_S * band.sample_rate_hz)], chunk.index)
    for head in (first, chunk) if len(first.samples) < len(chunk.samples) else (chunk,):
        for score, guess in _hypotheses(head, band):
            lock, has_mib = _settled(chunk, head, guess)
            if has_mib or score > _SURE_WITHOUT_MIB:
                return _at_full_width(chunk, first, lock, has_mib)
    return None


def _hypotheses(chunk: Chunk, band: Band) -> Iterator[tuple[float, Lock]]:
    """Candidate locks whose reference signals stand above the noise, with their scores, the likeliest first."""
    clock = Clock.starting_at(chunk.index, band.sample_rate_hz, FRAME_S, band.offset_hz)
    samples = resample(chunk, clock, RATE_HZ, -0.47 * RATE_HZ, 0.47 * RATE_HZ)
    if not (peak := float(np.abs(samples).max())):
        return
    reach_hz = max(MAX_CRYSTAL_ERROR * (band.centre_hz or _SEARCH_CARRIER_HZ), LEAST_REACH_HZ)
    steps = int(min(reach_hz, RATE_HZ / 2 - 33 * SPACING_HZ) / _STEP_HZ)
    shifts_hz = np.arange(-steps, steps + 1) * _STEP_HZ
    hits = find_by_sync(samples / np.float32(peak), shifts_hz, MAX_CRYSTAL_ERROR, (False, True), _PEAKS)
    hits = [hit for hit in hits[:_HYPOTHESES] if hit.merit > _LEAST_MERIT]
    for first in range(0, len(hits), _AT_ONCE):
        judged = [_judged(chunk, clock, hit) for hit in hits[first : first + _AT_ONCE]]
        yield from sorted((item for item in judged if item[0] > 1), key=lambda item: -item[0])


def _judged(chunk: Chunk, clock: Clock, hit: SyncHit) -> tuple[float, Lock]:
    carrier_hz = clock.carrier_hz * (-1 if hit.inverted else 1) + hit.carrier_hz
    clock = replace(clock, carrier_hz=carrier_hz, error=hit.drift, inverted=hit.inverted)
    cell = Sighted(hit.pci, clock.anchor_s + hit.start_s, TDD_ALWAYS if hit.form.tdd else ALWAYS_ON)
    found, lock = _best_near(chunk, Lock(clock, hit.form, cell), 0.0, _ALIAS_HZ / 2)
    if found.score < _WORTH_A_SECOND_LOOK:
        return found.score, lock
    downlinks = (lock.cell.downlink, *(TDD_COMMON if lock.form.tdd else ()))
    guesses = (replace(lock, cell=replace(lock.cell, downlink=downlink)) for downlink in downlinks)
    found, lock = max((_best_near(chunk, guess, 0.0, MAX_DOPPLER_HZ) for guess in guesses), key=itemgetter(0))
    # Little but the leakage between subcarriers tells the aliases apart, so the symbols are read anew for each.
    for step_hz in (-_ALIAS_HZ, _ALIAS_HZ):
        while (other := _best_near(chunk, lock, step_hz, MAX_DOPPLER_HZ))[0].level > found.level:
            found, lock = other
    return found.score, lock


def _best_near(chunk: Chunk, lock: Lock, step_hz: float, reach_hz: float) -> tuple[Presence, Lock]:
    """The cell's best carrier and delay, within `reach_hz` of a frequency `step_hz` from the lock's carrier."""
    clock = replace(lock.clock, carrier_hz=lock.clock.carrier_hz + step_hz)
    baseband = Baseband(chunk, clock, lock.form)
    found = presence(read_combs(baseband, lock.cell), baseband.length_s, reach_hz)
    clock = replace(clock, carrier_hz=clock.carrier_hz + found.carrier_hz)
    return found, Lock(clock, lock.form, replace(lock.cell, start_s=lock.cell.start_s + found.delay_s))


def _settled(chunk: Chunk, head: Chunk, lock: Lock) -> tuple[Lock, bool]:
    """The clock is refined on ever more time, so that each step starts within reach. Also whether the MIB was read."""
    head_s = len(head.samples) / lock.clock.sample_rate_hz
    lock = refined(head, lock, min(2 * _SLIP_S / head_s, MAX_CRYSTAL_ERROR))
    if len(chunk.samples) > len(head.samples):
        lock = refined(chunk, lock, _SLIP_S / head_s)
    scene = Scene(chunk, lock.clock, lock.form)
    downlink = measure_downlink(scene.baseband, lock.cell) or lock.cell.downlink
    cell = read_mib(scene, scene.add(replace(lock.cell, downlink=downlink)))
    form = replace(lock.form, blocks=cell.mib.blocks) if cell.mib else lock.form
    return Lock(lock.clock, form, cell.sighted), cell.mib is not None


def _at_full_width(chunk: Chunk, head: Chunk, lock: Lock, has_mib: bool) -> Lock:
    """Widens a lock from the middle six blocks to all of the carrier that the samples hold."""
    length_s = len(chunk.samples) / lock.clock.sample_rate_hz
    if not has_mib:
        widest = Baseband(chunk, lock.clock, replace(lock.form, blocks=BANDWIDTHS_RB[-1]))
        lock = replace(lock, form=replace(lock.form, blocks=least_blocks(read_combs(widest, lock.cell), length_s)))
    lock = replace(lock, form=replace(lock.form, heard_lines=_heard_lines(head, lock)))
    return refined(chunk, lock, _NARROW_SLIP_S / length_s)


def _heard_lines(chunk: Chunk, lock: Lock) -> tuple[int, int]:
    """A filter far narrower than the sample rate leaves dead lines, which would pass for very quiet ones."""
    baseband = Baseband(chunk, lock.clock, lock.form)
    levels, lines = sum(column_energies(comb.values) for comb in read_combs(baseband, lock.cell)), baseband.grid.lines
    middle = np.median(np.asarray(levels)[-lines.start - 6 :][:12])
    alive = np.array(lines)[levels >= middle * 10 ** (_DEAD_DB / 10)]
    below, above = (
        heard if heard < _LIVE_SHARE * count else whole
        for heard, count, whole in zip(
            (-alive[0], alive[-1] + 1), (-lines.start, lines.stop), lock.form.heard_lines, strict=True
        )
    )
    return int(below), int(above)
