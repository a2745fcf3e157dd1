"""GNU Radio's tagged ZeroMQ message, and the tags that this project adds."""

import struct
from dataclasses import dataclass

from receiver.errors import InputError
from receiver.iq.streams import pmt
from receiver.support import limits

MAGIC = b"\xf0\x5f\x01"  # 0x5FF0 and version 1
RATE, FREQUENCY, TIME = "rx_rate", "rx_freq", "rx_time"
SIGNAL, STATIONS, STREAM_ID, RESUME = "eotd_signal", "eotd_stations", "eotd_stream", "eotd_resume"


@dataclass(frozen=True, slots=True)
class Tag:
    index: int
    key: str
    value: object


@dataclass(frozen=True, slots=True)
class Message:
    index: int
    tags: list[Tag]
    payload: memoryview


def parse_message(data: memoryview) -> Message:
    try:
        return _parse(data, pmt.Parser(data))
    except InputError as error:
        try:
            return _parse(data, pmt.Parser(data, wide_floats=True))
        except InputError:
            raise error from None


def _parse(data: memoryview, parser: pmt.Parser) -> Message:
    if parser.take(len(MAGIC)) != MAGIC:
        raise InputError("the message has no tag header")
    index, count = parser.integer("<Q"), parser.integer("<Q")
    if count > limits.MAX_TAGS:
        raise InputError(f"the message claims {count} tags, over the limit of {limits.MAX_TAGS}")
    tags = []
    for _ in range(count):
        tag_index, key, value, source = parser.integer("<Q"), parser.value(), parser.value(), parser.value()
        if source is True:  # a zero byte, which is how a vector read at the wrong width mostly ends
            raise InputError("a tag's source is neither a name nor unset")
        if isinstance(key, str):
            tags.append(Tag(tag_index, key, value))
    return Message(index, tags, data[parser.position :])


def format_header(index: int, tags: list[Tag]) -> bytes:
    parts = [MAGIC, struct.pack("<QQ", index, len(tags))]
    for tag in tags:
        parts += [struct.pack("<Q", tag.index), *map(pmt.serialise, (tag.key, tag.value, False))]
    return b"".join(parts)
