"""Samples from a ZeroMQ PUB socket."""

import time
from collections.abc import Iterator

import zmq

from receiver.iq.block import IDLE_S, Fact, IqBlock, StreamCounters
from receiver.iq.files.layout import MissingFactError
from receiver.iq.options import SourceOptions
from receiver.iq.streams.decoder import StreamDecoder
from receiver.iq.streams.drain import Drain
from receiver.iq.streams.link import Link
from receiver.iq.streams.stamps import ArrivalStamps
from receiver.message import Option, as_in
from receiver.support.units import format_hz

# ZeroMQ's own queue counts messages, which differ a thousandfold in size, and stalls for good if its bound is changed.
_SOCKET_MESSAGES = 16
_POLL_MS = 50
_MESSAGE_OVERHEAD_BYTES = 4096  # so that tiny messages are bounded too
_UNREAD_S = 0.5
_RATE_PATIENCE_S = 2.5
_RATE_PATIENCE_MESSAGES = 10


class Subscriber:
    live = True

    def __init__(self, endpoint: str, options: SourceOptions) -> None:
        self.name = endpoint
        self.counters = StreamCounters()
        self.lag_s = 0.0
        self._options = options
        self._decoder = StreamDecoder(options, self.counters)
        self._link = Link(endpoint, _SOCKET_MESSAGES)
        self._socket = self._link.socket
        self._socket.rcvtimeo = _POLL_MS
        self._drain = Drain(self._receive)
        self._stamps, self._pauses = ArrivalStamps(endpoint, self.counters), 0
        self._opened_s = time.monotonic()
        self._key = b""
        self._rateless: tuple[float, int] | None = None  # since when, and how many messages
        self._caught_up: tuple[int, float] | None = None  # epoch, and wall time less stream time

    @property
    def has_backlog(self) -> bool:
        return self._drain.waiting

    def blocks(self, idle_s: float = IDLE_S) -> Iterator[IqBlock | None]:
        backlog = time.monotonic() > self._opened_s + _UNREAD_S
        while True:
            waiting = self._drain.waiting
            backlog &= waiting
            if (message := self._drain.take(idle_s)) is None:
                self.lag_s = 0.0
                yield None
                continue
            frames, arrived_s = message
            if self._drain.pauses > self._pauses:
                self._pauses = self._drain.pauses
                self._stamps.pace.held_up()
            self._key = frames[0].bytes[:64] if len(frames) > 1 else b""
            blocks = [block for frame in frames[len(frames) > 1 :] for block in self._decoder.decode(frame.buffer)]
            self._insist_on_rate()
            if blocks:
                self._measure_lag(blocks[-1], waiting)
            if self._decoder.from_eotd:  # a replay's samples are older than their arrival
                yield from blocks
            else:  # and so are those that queued up before anyone was reading
                blocks = [block for block in blocks if block.info.has_utc or not backlog]
                yield from (self._stamps.stamp(block, arrived_s) for block in blocks)

    def _receive(self) -> tuple[tuple[list[zmq.Frame], float], int] | None:
        try:
            frames = self._socket.recv_multipart(copy=False)
        except zmq.Again:
            self._link.revive()
            return None
        return (frames, time.monotonic()), sum(map(len, frames)) + _MESSAGE_OVERHEAD_BYTES

    def _insist_on_rate(self) -> None:
        if self._decoder.info is not None or self._decoder.tagged is None:
            self._rateless = None
            return
        since_s, messages = self._rateless or (time.monotonic(), 0)
        self._rateless = (since_s, messages + 1)
        if time.monotonic() - since_s > _RATE_PATIENCE_S and messages >= _RATE_PATIENCE_MESSAGES:
            raise MissingFactError(
                f"{self.name} sends samples but no usable rx_rate tag: give ",
                Option("--rate"),
                as_in("--rate", "7.68M"),
            )

    def _measure_lag(self, block: IqBlock, was_queued: bool) -> None:
        offset_s = time.monotonic() - block.end_index / block.info.sample_rate_hz
        if not was_queued or self._caught_up is None or self._caught_up[0] != block.epoch:
            self._caught_up = (block.epoch, offset_s)
        self.lag_s = max(offset_s - self._caught_up[1], 0.0)

    def facts(self) -> list[Fact]:
        decoder, options = self._decoder, self._options
        framing = ("with tags" if decoder.tagged else "without tags") + (f", key {self._key!r}" if self._key else "")
        facts = [
            Fact("stream", self.name, f"ZeroMQ {framing}"),
            Fact("format", decoder.datatype.name, "--format" if options.datatype else "GNU Radio's default"),
        ]
        if info := decoder.info:
            facts.append(
                Fact(
                    "sample rate", format_hz(info.sample_rate_hz, "sps"), "--rate" if options.sample_rate_hz else "tag"
                )
            )
            if info.centre_hz is not None:
                facts.append(Fact("centre", format_hz(info.centre_hz), "--freq" if options.centre_hz else "tag"))
            if info.signal:
                facts.append(Fact("signal", info.signal, "tag"))
        return facts

    def close(self) -> None:
        self._drain.close()
        self._link.close()
