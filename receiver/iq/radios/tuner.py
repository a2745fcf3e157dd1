"""A radio's own thread: it sets the radio, passes on only samples taken as it is now set, and outlasts unpluggings."""

import logging
import math
import time
from collections import deque
from dataclasses import replace

from receiver.errors import InputError
from receiver.iq.block import IqBlock, StreamInfo
from receiver.iq.options import SourceOptions
from receiver.iq.radios.blocks import BlockMaker
from receiver.iq.radios.clock import Loss, SampleClock
from receiver.iq.radios.device import READ_S, Device, Piece, RadioError, Traits
from receiver.iq.radios.gain import GainControl
from receiver.iq.radios.kinds import open_device
from receiver.message import Message, Option
from receiver.support.arrays import Samples
from receiver.support.units import checked_rate_hz, format_hz

log = logging.getLogger("eotd")

_SILENT_S, _RETRY_S = 2.0, 0.5
_LONGEST_QUEUE_S = 10.0  # at a remote radio. rtl_tcp drops samples unmarked from 34 s, but starts each link afresh
_FIRST_GAIN_S, _MOST_FIRST_GAINS, _GAIN_EVERY_S = 0.04, 4, 1.0


class Tuner:
    def __init__(self, name: str, options: SourceOptions, centre_hz: float) -> None:
        self._name, self._options = name, options
        self.asked_hz, self._tuned_hz = centre_hz, centre_hz  # the first may be set from another thread
        self._device: Device | None = None
        self.epoch, self._retry_s = 0, 0.0
        self._maker: BlockMaker | None = None  # None until the radio has worked as it is now tuned
        self._ready = deque[IqBlock]()
        self._end_s = 0.0  # when the last sample that was passed on was taken
        self._control: GainControl | None = None
        self.info = self._open()
        if options.sample_rate_hz and abs(self.info.sample_rate_hz / options.sample_rate_hz - 1) > 1e-6:
            log.info("%s gives %s, which is used", name, format_hz(self.info.sample_rate_hz, "sps"))
        if self.traits.if_deaf and options.antenna is None:
            log.info(Message(f"if {name} hears nothing: ", self.traits.if_deaf))

    def _open(self) -> StreamInfo:
        asked_s, options = time.monotonic(), self._options
        device = open_device(self._name)
        self.traits: Traits = device.traits
        try:
            self.antenna = device.set_antenna(self._chosen_port())
            rate_hz = checked_rate_hz(device.set_rate(options.sample_rate_hz, options.wanted_rate_hz), self._name)
            centre_hz = self._tune(device)
            self.gain_db = self._taken_gain_db = device.set_gain(self._first_gain_db())
            if options.bias_tee:
                device.power_antenna()
        except BaseException:
            device.close()
            raise
        self._device, self._clock = device, SampleClock(self._name, rate_hz, asked_s if self.traits.remote else None)
        self._heard_s, self._has_served = time.monotonic(), False
        self._settle(_MOST_FIRST_GAINS)
        return StreamInfo(rate_hz, centre_hz)

    def _chosen_port(self) -> str | None:
        asked, ports = self._options.antenna, self.traits.antennas
        port = next((port for port in ports if asked is not None and port.casefold() == asked.casefold()), None)
        if asked is not None and port is None:
            raise InputError(
                Option("--antenna"), f" {asked}: {self._name} has {', '.join(ports) or 'no choice of port'}"
            )
        return port

    def _first_gain_db(self) -> float:
        stated_db, (least_db, most_db) = self._options.gain_db, self.traits.gains_db
        if stated_db is None:
            self._control = self._control or GainControl((least_db, self.traits.safe_gain_db))
            return self._control.gain_db
        if least_db < most_db and not least_db - 1 <= stated_db <= most_db + 1:
            raise InputError(Option("--gain"), f" {stated_db:g}: {self._name} has {least_db:g} to {most_db:g} dB")
        return stated_db

    def _tune(self, device: Device) -> float:
        if self._tuned_hz > self.traits.highest_hz:
            raise RadioError(
                f"{self._name} cannot tune to {format_hz(self._tuned_hz)}: "
                f"this {self.traits.description} stops at {format_hz(self.traits.highest_hz)}"
            )
        return device.tune(self._tuned_hz)

    def _settle(self, gains_left: int) -> None:
        """No sample is passed on that may have been taken before the settings held."""
        self._set_s, self._taken_gain_db, self._ungained = time.monotonic(), self.gain_db, 0
        self._gains_left, self._passing = gains_left * bool(self._control), False

    def read(self) -> IqBlock | None:
        try:
            if not self._ready:
                self._advance()
        except RadioError as error:
            if self._maker is None:
                raise
            log.warning(Message(error, "; waiting for it to come back"))
            self.close()
        return self._ready.popleft() if self._ready else None

    def _advance(self) -> None:
        if self.asked_hz != self._tuned_hz:
            self._retune()
        if self._device is None:
            self._reopen()
            return
        piece, now_s = self._device.read(), time.monotonic()
        if piece:
            self._heard_s = now_s if len(piece.samples) else self._heard_s
            self._take(piece, self._clock.note(piece, now_s), self._device)
        if now_s > self._heard_s + (silent_s := _LONGEST_QUEUE_S if self.traits.remote else _SILENT_S):
            raise RadioError(f"{self._name} has sent nothing for {silent_s:g} s")
        if self._clock.behind_s(now_s) > _LONGEST_QUEUE_S:
            words = Message(
                f"{self._name} is {_LONGEST_QUEUE_S:g} s behind: the link is too slow for its ", Option("--rate")
            )
            if not self._has_served:
                raise RadioError(words)
            log.warning(Message(words, "; connecting again"))
            self.close()

    def _reopen(self) -> None:
        time.sleep(READ_S)
        if time.monotonic() < self._retry_s:
            return
        try:
            info = self._open()
        except RadioError:
            if self._maker is None:
                raise
            self._retry_s = time.monotonic() + _RETRY_S
            return
        log.warning("%s is back", self._name)
        if (info.sample_rate_hz, info.centre_hz) != (self.info.sample_rate_hz, self.info.centre_hz):
            self.info, self._maker, self.epoch = info, None, self.epoch + 1

    def _retune(self) -> None:
        self._tuned_hz, self._maker, self.epoch = self.asked_hz, None, self.epoch + 1
        if self._device:
            self.info = replace(self.info, centre_hz=self._tune(self._device))
            self._heard_s = time.monotonic()
            self._settle(_MOST_FIRST_GAINS)

    def _take(self, piece: Piece, loss: Loss, device: Device) -> None:
        if not len(piece.samples):
            return
        length_s = len(piece.samples) / self.info.sample_rate_hz
        held_s = min(self._clock.settings_from_s - self._set_s, self._clock.received_s)  # a start must settle too
        settled = held_s - length_s >= self.traits.settle_s
        if self._passing or (settled and not self._gains_left):
            self._pass_on(piece.samples, loss, self._clock.taken_s - length_s)
        if settled and self._control:  # older samples would answer for a gain that has since been changed
            self._follow_level(piece.samples, self._control, device)

    def _pass_on(self, samples: Samples, loss: Loss, start_s: float) -> None:
        rate_hz = self.info.sample_rate_hz
        if self._maker is None:
            start_utc_ns = time.time_ns() - round((time.monotonic() - start_s) * 1e9)
            self._maker = BlockMaker(replace(self.info, start_utc_ns=start_utc_ns), self.epoch, self._options.conjugate)
            loss = Loss()
        elif not self._passing:  # it has been opened again
            loss = Loss(max(round((start_s - self._end_s) * rate_hz), 1), True)
        self._passing, self._has_served, self._end_s = True, True, self._clock.taken_s
        if self._taken_gain_db != self.gain_db and self._set_s < self._end_s:
            before = max(math.floor((self._set_s - start_s) * rate_hz), 0)
            self._ready += self._maker.add(samples[:before], loss, self._taken_gain_db)
            samples, loss, self._taken_gain_db = samples[before:], Loss(), self.gain_db
        self._ready += self._maker.add(samples, loss, self._taken_gain_db)

    def _follow_level(self, samples: Samples, control: GainControl, device: Device) -> None:
        if not self._ungained:
            control.forget()
        control.note(samples)
        self._ungained += len(samples)
        if self._ungained < (_FIRST_GAIN_S if self._gains_left else _GAIN_EVERY_S) * self.info.sample_rate_hz:
            return
        self._ungained = 0
        if not control.change():
            self._gains_left = 0
            return
        self.gain_db, self._set_s = device.set_gain(control.gain_db), time.monotonic()
        if self._gains_left:
            self._settle(self._gains_left - 1)

    def close(self) -> None:
        device, self._device = self._device, None
        if device:
            device.close()
