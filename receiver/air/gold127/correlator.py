"""The correlator for a short code, whose few spectral lines hold every station at once."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from receiver.air.clock import Clock, carrier_error_hz
from receiver.air.correlator import Band, Guess
from receiver.air.gold127.fold import Folder, with_codes
from receiver.air.gold127.lock import find_lock
from receiver.air.gold127.strangers import find_strangers
from receiver.iq.framing import Chunk
from receiver.support.arrays import Integers, Samples
from receiver.support.spectra import power
from receiver.timing.path_model import Fit
from receiver.timing.snapshots import Correlation, FitTuning

log = logging.getLogger("eotd")

_MOST_STRANGERS, _LOOK_EVERY_FRAMES = 16, 10  # each bounds the time spent on unlisted codes
_LOST_BELOW = 0.15  # of the last frame's share of power in the lines; fading alone seldom takes that much
_RETRY_S = 0.1


class CombCorrelator:
    chunk_s = 0.02
    tuning = FitTuning(group_s=0.05, model_error_db=-55.0, weakest_first_path_db=-25.0, sigma_floor_s=1e-10)

    def __init__(self, codes: Sequence[int], band: Band) -> None:
        self.clock: Clock | None = None
        self._codes, self._band = tuple(codes), band
        self._folder = Folder(band.sample_rate_hz)
        self._listed, self._frames_since_look = len(codes), 0
        self._coherence, self._seeking = 0.0, False
        self._retry_index = 0
        self._start_frame()

    def _start_frame(self) -> None:
        self._lines: list[Samples] = []
        self._centres: list[Integers] = []
        self._rest = Chunk(np.empty(0, np.complex64), 0)
        self._new_lock = False
        self._dc = 0j

    def seek(self, codes: Sequence[int]) -> None:
        """In order of code, so that the fit's rounding does not depend on how the codes came to be known."""
        self._codes, self._listed, self._seeking = tuple(sorted(codes)), len(codes), True

    def feed(self, chunk: Chunk, guess: Guess) -> None:
        chunk = chunk.after(self._rest)
        usable = len(chunk.samples) // self._folder.length * self._folder.length
        self._rest = Chunk(chunk.samples[usable:], chunk.index + usable)
        if not usable:
            return
        chunk = Chunk(chunk.samples[:usable], chunk.index)
        if self._lines and self.clock:
            lines = self._folder.fold(chunk, self.clock, self._dc)
        elif (first := self._check_lock(chunk)) is None:
            return
        else:
            lines = first
        self._lines.append(lines)
        self._centres.append(self._folder.centre_indices(chunk))

    def _check_lock(self, chunk: Chunk) -> Samples | None:
        """A frame's first lines, after finding the carrier again if the power has left them."""
        if not self.clock and chunk.index < self._retry_index:
            return None
        self._dc = complex(chunk.samples.mean())
        total = float(np.vdot(chunk.samples, chunk.samples).real) / len(chunk.samples) - abs(self._dc) ** 2
        lines = self._folder.fold(chunk, self.clock, self._dc) if self.clock else None
        if lines is None or power(lines).sum() / len(lines) <= _LOST_BELOW * self._coherence * total:
            self.clock, self._new_lock = find_lock(self._folder, chunk, self._dc, self._band, self._codes), True
            self._retry_index = chunk.index + round(_RETRY_S * self._band.sample_rate_hz) * (self.clock is None)
            lines = self._folder.fold(chunk, self.clock, self._dc) if self.clock else None
        if lines is not None:
            self._coherence = float(power(lines).sum()) / len(lines) / max(total, 1e-30)
        return lines

    def finish(self, centre_index: float) -> Correlation | None:
        lines, centres, new_lock = self._lines, self._centres, self._new_lock
        self._start_frame()
        self._retry_index = 0
        if not lines or self.clock is None:
            return None
        snapshots = [
            self._folder.snapshots(
                np.concatenate(lines), np.concatenate(centres), self.clock, centre_index, self._codes
            )
        ]
        self.clock = self.clock.corrected(centre_index, carrier_step_hz=carrier_error_hz(snapshots))
        return Correlation(snapshots, lambda: snapshots, new_lock, clock_error=self.clock.error)

    def with_strangers(self, correlation: Correlation, fits: list[Fit]) -> Correlation | None:
        self._frames_since_look += 1
        if not correlation.new_lock and self._frames_since_look < _LOOK_EVERY_FRAMES:
            return None
        self._frames_since_look = 0
        room = len(self._codes) < self._listed + _MOST_STRANGERS
        found = find_strangers(correlation.cancelled[0], fits[0]) if room else []
        if not found:
            return None
        if not self._seeking:
            log.warning("cancelling code %s, which is on the air but not listed", ", ".join(map(str, found)))
        self._codes += tuple(found)
        snapshots = [with_codes(correlation.cancelled[0], self._codes)]
        return replace(correlation, cancelled=snapshots, plain=lambda: snapshots, new_lock=True)

    def unlock(self) -> None:
        """Its lines hold the whole period, so a jump loses nothing."""

    def follow(self, centre_index: float, drift: float, heard: Collection[int]) -> None:
        # A carrier one line off still shows false peaks, so a poor frame sends the search round again.
        healthy = len(heard) >= min(3, len(self._codes))
        self.clock = self.clock.corrected(centre_index, drift) if self.clock and healthy else None
