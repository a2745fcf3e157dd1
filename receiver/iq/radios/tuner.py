"""A radio's own thread: it makes blocks, counts the time lost to overflows and unpluggings, and sets the gain."""

import logging
import time
from dataclasses import replace

import numpy as np

from receiver.errors import InputError
from receiver.iq.block import BLOCK_S, IqBlock, StreamInfo
from receiver.iq.options import SourceOptions
from receiver.iq.radios.device import READ_S, Device, Piece, RadioError
from receiver.iq.radios.gain import GainControl
from receiver.iq.radios.kinds import open_device
from receiver.iq.streams.pace import Pace
from receiver.support.arrays import Samples
from receiver.support.units import checked_rate_hz, format_hz

log = logging.getLogger("eotd")

_SILENT_S, _RETRY_S = 2.0, 0.5
_FIRST_GAIN_S, _MOST_FIRST_GAINS, _GAIN_EVERY_S = 0.04, 4, 1.0
_DC_S = 0.5  # over which the DC spike is averaged
_LONGEST_STAMPED_GAP_S = 600.0


class Tuner:
    def __init__(self, name: str, options: SourceOptions, centre_hz: float) -> None:
        self._name, self._options = name, options
        self.asked_hz, self._tuned_hz = centre_hz, centre_hz  # the first may be set from another thread
        self._device: Device | None = None
        self._index = self.epoch = 0  # of the first sample held
        self._held: list[Samples] = []
        self._guessed = False  # the length of the gap before them
        self._pace, self._retry_s = Pace(name), 0.0
        self._dc: complex | None = None
        self._gain: GainControl | None = None
        self.info, self.description = self._open()
        if options.sample_rate_hz and abs(self.info.sample_rate_hz / options.sample_rate_hz - 1) > 1e-6:
            log.info("%s gives %s, which is used", name, format_hz(self.info.sample_rate_hz, "sps"))

    @property
    def gain_db(self) -> float:
        return self._gain.gain_db if self._gain else self._options.gain_db or 0.0

    def _open(self) -> tuple[StreamInfo, str]:
        device, options = open_device(self._name), self._options
        try:
            rate_hz = checked_rate_hz(device.set_rate(options.sample_rate_hz, options.wanted_rate_hz), self._name)
            centre_hz, (least_db, most_db) = device.tune(self._tuned_hz), device.gains_db
            if options.gain_db is None:
                self._gain = self._gain or GainControl(device.gains_db)
            elif least_db < most_db and not least_db - 1 <= options.gain_db <= most_db + 1:
                raise InputError(f"--gain {options.gain_db:g}: {self._name} has {least_db:g} to {most_db:g} dB")
            device.set_gain(self.gain_db)
        except BaseException:
            device.close()
            raise
        self._device = device
        self._settle(rate_hz, _MOST_FIRST_GAINS)
        return StreamInfo(rate_hz, centre_hz), device.description

    def _settle(self, rate_hz: float, gains_left: int) -> None:
        """No sample is passed on until the settings have taken hold."""
        assert self._device is not None
        self._unsettled, self._gains_left = round(self._device.settle_s * rate_hz), gains_left * bool(self._gain)
        self._ungained, self._heard_s = 0, time.monotonic()
        self._overflowed = True
        self._next_ns: float | None = None

    def read(self) -> IqBlock | None:
        try:
            if self._device is None:
                self._reopen()
            elif self.asked_hz != self._tuned_hz:
                self._retune(self._device)
            elif piece := self._device.read():
                self._heard_s = time.monotonic() if len(piece.samples) else self._heard_s
                return self._take(piece, self._device)
            if self._device and time.monotonic() > self._heard_s + _SILENT_S:
                raise RadioError(f"{self._name} has sent nothing for {_SILENT_S:g} s")
        except RadioError as error:
            if self.info.start_utc_ns is None:  # it has never worked as it is now set
                raise
            log.warning("%s; waiting for it to come back", error)
            self.close()
        return None

    def _reopen(self) -> None:
        time.sleep(READ_S)
        if time.monotonic() < self._retry_s:
            return
        try:
            info, _ = self._open()
        except RadioError:
            self._retry_s = time.monotonic() + _RETRY_S
            return
        log.warning("%s is back", self._name)
        if (info.sample_rate_hz, info.centre_hz) != (self.info.sample_rate_hz, self.info.centre_hz):
            self._restart(info)

    def _retune(self, device: Device) -> None:
        self._tuned_hz = self.asked_hz
        self._restart(replace(self.info, start_utc_ns=None))
        self.info = replace(self.info, centre_hz=device.tune(self._tuned_hz))
        self._settle(self.info.sample_rate_hz, _MOST_FIRST_GAINS)

    def _restart(self, info: StreamInfo) -> None:
        self.info, self._held, self._index, self._dc, self._pace = info, [], 0, None, Pace(self._name)
        self.epoch += 1

    def _take(self, piece: Piece, device: Device) -> IqBlock | None:
        rate_hz, count = self.info.sample_rate_hz, len(piece.samples)
        self._overflowed |= piece.after_overflow
        if not count or self._unsettled > 0:
            self._unsettled -= count
            return None
        if self._follow_level(piece.samples, device):
            return None
        block = None
        if self.info.start_utc_ns is None:
            self.info = replace(self.info, start_utc_ns=time.time_ns() - round(count / rate_hz * 1e9))
        elif (stamped := self._stamped_loss(piece)) or self._overflowed:
            lost, block = stamped or self._guessed_loss(piece), self._block()
            self._index, self._guessed = self._index + lost, not stamped
        self._overflowed = False
        self._next_ns = None if piece.time_ns is None else piece.time_ns + count / rate_hz * 1e9
        self._held.append(piece.samples)
        self._pace.note((self._index + self._held_count) / rate_hz)
        return block or (self._block() if self._held_count >= BLOCK_S * rate_hz else None)

    @property
    def _held_count(self) -> int:
        return sum(map(len, self._held))

    def _stamped_loss(self, piece: Piece) -> int:
        """By the radio's clock, if it has one."""
        if piece.time_ns is None or self._next_ns is None:
            return 0
        late_s = (piece.time_ns - self._next_ns) / 1e9
        return round(late_s * self.info.sample_rate_hz) if 0 < late_s < _LONGEST_STAMPED_GAP_S else 0

    def _guessed_loss(self, piece: Piece) -> int:
        """By the wall clock."""
        due = round(self._pace.due_s * self.info.sample_rate_hz)
        return max(due - self._index - self._held_count - len(piece.samples), 1)

    def _follow_level(self, samples: Samples, device: Device) -> bool:
        """Whether these samples went only to choose the first gain."""
        if self._gain is None:
            return False
        self._gain.note(samples)
        self._ungained += len(samples)
        choosing, rate_hz = self._gains_left > 0, self.info.sample_rate_hz
        if self._ungained >= (_FIRST_GAIN_S if choosing else _GAIN_EVERY_S) * rate_hz:
            self._ungained = 0
            if changed := self._gain.change():
                device.set_gain(self._gain.gain_db)
            if choosing and changed:
                self._settle(rate_hz, self._gains_left - 1)
            else:
                self._gains_left = 0
        return choosing

    def _block(self) -> IqBlock | None:
        """Without the DC spike. The radio is tuned to the carrier itself, where LTE leaves a subcarrier empty."""
        if not self._held:
            return None
        samples, self._held = np.concatenate(self._held), []
        mean, share = complex(np.nan_to_num(samples.mean())), min(len(samples) / self.info.sample_rate_hz / _DC_S, 1)
        self._dc = mean if self._dc is None else self._dc + share * (mean - self._dc)
        samples -= np.complex64(self._dc)
        samples = samples.conj() if self._options.conjugate else samples
        block = IqBlock(samples, self._index, self.info, self.epoch, None, self._guessed)
        self._index, self._guessed = block.end_index, False
        return block

    def close(self) -> None:
        device, self._device = self._device, None
        if device:
            device.close()
