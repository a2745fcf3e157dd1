"""ZeroMQ messages to sample blocks: tells tagged from plain, follows the tags, and counts what is lost."""

import logging
import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from receiver.errors import InputError
from receiver.iq.block import IqBlock, StreamCounters, StreamInfo
from receiver.iq.datatypes import datatype
from receiver.iq.options import SourceOptions
from receiver.iq.streams import wire
from receiver.message import Message, Option
from receiver.support import limits

log = logging.getLogger("eotd")

_PLAIN_MESSAGES_TO_SWITCH = 20  # fewer in a tagged stream are strays, not a new sender
_LONGEST_GAP_S = 3600.0  # a later stamp means that the radio's clock was set
_MAX_INDEX = 2**62


class StreamDecoder:
    def __init__(self, options: SourceOptions, counters: StreamCounters) -> None:
        self._options = options
        self._counters = counters
        self.datatype = datatype(options.datatype or "cf32_le")
        self.tagged: bool | None = None
        self.info: StreamInfo | None = None
        self._said: dict[str, object] = {}  # the newest value of each tag that describes the stream
        self._start_utc_ns: int | None = None
        self._epoch = 0
        self._next_index: int | None = None  # by the sender's count
        self._shift = 0  # samples that the radio lost without the sender's count jumping
        self._guessed = False  # the length of a loss that no block has followed yet
        self._strays = 0
        # The last two indices with tags, and the last message's: some senders repeat their tags as a routine.
        self._tagged_at, self._last_message_index = (-1, -1), 0

    @property
    def from_eotd(self) -> bool:
        return wire.STREAM_ID in self._said

    def decode(self, data: memoryview) -> list[IqBlock]:
        try:
            message = self._parse(data)
        except InputError as error:
            self._counters.malformed_messages += 1
            if self._counters.malformed_messages == 1:
                log.warning(Message("dropped a malformed message: ", error))
            return []
        raw = np.frombuffer(message.payload, np.uint8)
        samples = self.datatype.decode(raw if raw.ctypes.data % 4 == 0 else raw.copy())
        if self._options.conjugate:
            samples = samples.conj()
        end = message.index + len(samples)
        self._follow_index(message, end)
        # A tag holds from its own sample on, so a retune inside a message splits it.
        tags = [
            tag for tag in message.tags if tag.key in (wire.RATE, wire.FREQUENCY, wire.TIME, wire.SIGNAL, wire.STATIONS)
        ]
        places = [tag.index if message.index < tag.index < end else message.index for tag in tags]
        blocks = []
        for start, stop in pairwise([*sorted({message.index, *places}), end]):
            self._apply({tag.key: tag.value for tag, at in zip(tags, places, strict=True) if at == start}, start)
            if self.info is not None and stop > start:
                part = samples[start - message.index : stop - message.index]
                blocks.append(IqBlock(part, start + self._shift, self.info, self._epoch, None, self._guessed))
                self._guessed = False
        self._last_message_index = message.index
        if blocks and self._next_index is not None and self._next_index > end:
            blocks[-1] = replace(blocks[-1], resume_index=self._next_index + self._shift)
        return blocks

    def _parse(self, data: memoryview) -> wire.Message:
        width = self.datatype.sample_bytes
        if data[: len(wire.MAGIC)] == wire.MAGIC:
            try:
                message = wire.parse_message(data)
                if len(message.payload) % width or message.index > _MAX_INDEX:
                    raise InputError(f"{len(message.payload)} bytes at index {message.index} are not whole samples")
                self._set_tagged(True)
                return message
            except InputError:
                if self.tagged is not False:  # plain samples start with the magic number once in 2^24
                    raise
        if len(data) % width or not data:
            raise InputError(f"{len(data)} bytes are not a whole number of {self.datatype.name} samples")
        if self.tagged:
            self._strays += 1
            if self._strays < _PLAIN_MESSAGES_TO_SWITCH:
                raise InputError("it has no tag header, unlike those before it")
        self._set_tagged(False)
        return wire.Message(self._next_index or 0, [], data)

    def _set_tagged(self, tagged: bool) -> None:
        if self.tagged is not None and tagged != self.tagged:
            self._restart()
        self.tagged, self._strays = tagged, 0

    def _restart(self) -> None:
        if self.info is not None:
            log.warning("the transmitter restarted")
            self._counters.restarts += 1
            self._epoch += 1
        self._said, self._start_utc_ns, self._next_index, self._shift, self.info = {}, None, None, 0, None

    def _follow_index(self, message: wire.Message, end: int) -> None:
        tags = {tag.key: tag.value for tag in message.tags}
        stream_id = tags.get(wire.STREAM_ID)
        renamed = isinstance(stream_id, int) and self._said.get(wire.STREAM_ID, stream_id) != stream_id
        if renamed or (self._next_index is not None and message.index < self._next_index):
            # A flowgraph tags only its first sample, which a reconnecting reader misses.
            kept = {} if renamed else {key: self._said[key] for key in (wire.RATE, wire.FREQUENCY) if key in self._said}
            self._restart()
            self._said = kept
        if self._next_index is not None and message.index > self._next_index:
            self._counters.note_gap(message.index - self._next_index)
        if isinstance(stream_id, int):
            self._said[wire.STREAM_ID] = stream_id
        resume = tags.get(wire.RESUME)
        self._next_index = resume if isinstance(resume, int) and end < resume < _MAX_INDEX else end

    def _apply(self, tags: dict[str, object], index: int) -> None:
        if not tags and self.info is not None:
            return
        for key, value in tags.items():
            if (usable := _usable(key, value)) is not None:
                self._said[key] = usable
        rate_hz = self._options.sample_rate_hz or self._said.get(wire.RATE)
        if not isinstance(rate_hz, float | int):
            return
        centre_hz = self._options.centre_hz or self._said.get(wire.FREQUENCY)
        signal, stations = self._said.get(wire.SIGNAL), self._said.get(wire.STATIONS)
        info = StreamInfo(
            rate_hz,
            centre_hz if isinstance(centre_hz, float | int) else None,
            self._start_utc_ns,
            self.datatype.clip_level,
            signal if isinstance(signal, str) else None,
            stations if isinstance(stations, str) else None,
        )
        if self.info is not None and info == self.info and self._marks_overflow(tags, index):
            log.warning("the radio overflowed, and does not say for how long")
            self._lose(1)
            self._guessed = True
        self._tagged_at = (self._tagged_at[1], index) if tags else self._tagged_at
        if self.info is None and self._said.get(wire.RATE, rate_hz) != rate_hz:
            log.warning(Message(Option("--rate"), f" overrides the stream's own rate of {self._said[wire.RATE]} Hz"))
        if self.info is not None and info != self.info:
            log.warning("the stream changed its rate, frequency or assistance data")
            self._counters.restarts += 1
            self._epoch += 1
            self._start_utc_ns = None
        if isinstance(stamp_ns := self._said.pop(wire.TIME, None), int):
            said_hz = self._said.get(wire.RATE)
            stamped_hz = said_hz if isinstance(said_hz, float) else rate_hz  # the stamps follow the sender's own rate
            self._follow_time(stamp_ns - round((index + self._shift) / stamped_hz * 1e9), stamped_hz)
        self.info = replace(info, start_utc_ns=self._start_utc_ns)

    def _marks_overflow(self, tags: dict[str, object], index: int) -> bool:
        """gr-soapy then tags its rate again, and gr-uhd its time, which a late reader has nothing to set against."""
        earlier, last = self._tagged_at
        routine = self.from_eotd or index - last == last - earlier or last == self._last_message_index
        unexplained = self._start_utc_ns is None if wire.TIME in tags else wire.RATE in tags
        return unexplained and not routine

    def _lose(self, count: int) -> None:
        self._counters.note_gap(count)
        self._shift += count

    def _follow_time(self, start_utc_ns: int, rate_hz: float) -> None:
        """A radio's overflow shows as a time stamp that is late for its index."""
        late = 0 if self._start_utc_ns is None else round((start_utc_ns - self._start_utc_ns) / 1e9 * rate_hz)
        if 1 < late < _LONGEST_GAP_S * rate_hz:
            self._lose(late)
            return
        self._epoch += abs(late) > 1
        if self._start_utc_ns is None or abs(late) > 1:
            self._start_utc_ns = start_utc_ns


def _usable(key: str, value: object) -> object:
    """A tag's value in the form kept here, or None if it makes no sense."""
    if key == wire.TIME:
        match value:
            case (int(seconds), float(fraction)) if 0 <= seconds < 2**36 and 0 <= fraction <= 1:
                return seconds * 10**9 + round(fraction * 1e9)
        return None
    if key in (wire.SIGNAL, wire.STATIONS):
        if isinstance(value, np.ndarray):
            return value.tobytes().decode(errors="replace")
        return value if isinstance(value, str) else None
    if not isinstance(value, float | int) or not math.isfinite(value):
        return None
    if key == wire.RATE and not limits.MIN_PLAUSIBLE_RATE_HZ <= value <= limits.MAX_SAMPLE_RATE_HZ:
        return None
    return float(value)
