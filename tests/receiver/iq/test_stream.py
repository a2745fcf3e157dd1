import json
import struct
import time
from contextlib import closing
from itertools import islice, takewhile

import numpy as np
import pytest
import zmq

from receiver.errors import InputError
from receiver.iq.block import IqBlock, StreamCounters, StreamInfo
from receiver.iq.framing import Chunk, Frame, Framer
from receiver.iq.health import clean
from receiver.iq.options import SourceOptions
from receiver.iq.sources import limited
from receiver.iq.streams import wire
from receiver.iq.streams.decoder import StreamDecoder
from receiver.iq.streams.subscriber import Subscriber
from receiver.support import sockets
from tests.helpers import PATIENCE_S, wait_until

INFO = StreamInfo(1000.0)


def message(index, count=10, **tags):
    header = wire.format_header(index, [wire.Tag(index, key, value) for key, value in tags.items()])
    return memoryview(header + np.ones(count, np.complex64).tobytes())


def decode(*messages, **options):
    counters = StreamCounters()
    decoder = StreamDecoder(SourceOptions(**options), counters)
    return [block for item in messages for block in decoder.decode(memoryview(item))], counters


def test_messages_captured_from_gnu_radio(shared):
    folder = shared / "formats/zmq"
    blocks, counters = decode(*((folder / f"tags_msg{number}_frame0.bin").read_bytes() for number in range(3)))
    assert np.array_equal(np.concatenate([block.samples for block in blocks]), np.arange(192) * (1 - 1j) / 256)
    assert blocks[0].info == StreamInfo(2e6, 100e6, 1_700_000_000_250_000_000)
    assert [(block.index, block.epoch, block.info.centre_hz) for block in blocks[2:]] == [
        (128, 0, 100e6),
        (150, 1, 101e6),
    ]
    assert counters.gaps == counters.malformed_messages == 0
    (plain,), _ = decode((folder / "plain_msg0_frame0.bin").read_bytes(), sample_rate_hz=2e6)
    assert np.array_equal(plain.samples, blocks[0].samples)


def test_every_pmt_type(shared):
    parsed = wire.parse_message(memoryview((shared / "formats/zmq/alltypes_msg0_frame0.bin").read_bytes()))
    files = json.loads((shared / "formats/manifest.json").read_text())["files"]
    expected = next(item["expect"] for item in files if "alltypes" in item["path"])
    assert [[tag.index, tag.key] for tag in parsed.tags] == [tag[:2] for tag in expected["tags"]]
    values = [tag.value.tolist() if isinstance(tag.value, np.ndarray) else tag.value for tag in parsed.tags]
    assert values == [
        True,
        None,
        -2,
        2**40,
        1 - 2j,
        (1, 0.5),
        (("b", 2), ("a", 1)),
        (7, 7),
        [1, 2],
        [1 + 2j],
        [1, 2, 3],
    ]
    assert len(parsed.payload) == 64 * 8


def test_losses_are_counted_and_announced_pauses_are_not():
    blocks, counters = decode(message(0, rx_rate=1e6), message(30, eotd_resume=100), message(100), message(115))
    assert [block.resume_index for block in blocks] == [None, 100, None, None]
    assert counters == StreamCounters(gaps=2, lost_samples=25)


@pytest.mark.parametrize(
    "second",
    [message(0), message(500, eotd_stream=2, rx_rate=1e6), message(110, rx_rate=2e6), message(110, eotd_signal="umts")],
    ids=["index goes back", "new sender", "new rate", "new signal"],
)
def test_a_restart_begins_a_new_epoch(second):
    blocks, counters = decode(message(100, rx_rate=1e6, eotd_stream=1), second)
    assert [block.epoch for block in blocks] == [0, 1]
    assert counters == StreamCounters(restarts=1)


def test_a_radios_overflow_shows_in_its_time_stamp():
    blocks, counters = decode(message(0, rx_rate=1e6, rx_time=(5, 0.0)), message(10, rx_time=(5, 0.001)), message(20))
    assert [(block.index, block.epoch) for block in blocks] == [(0, 0), (1000, 0), (1010, 0)]
    assert counters == StreamCounters(gaps=1, lost_samples=990)


def test_malformed_messages_are_dropped_and_counted():
    bad = [b"", b"abc", bytes(80), bytes(message(10))[:-3], wire.MAGIC + struct.pack("<QQ", 10, 1) + bytes(8) + b"\xee"]
    blocks, counters = decode(message(0, rx_rate=1e6), *bad, message(10, rx_rate=float("nan")))
    assert [(block.index, block.epoch) for block in blocks] == [(0, 0), (10, 0)]
    assert counters == StreamCounters(malformed_messages=5)


@pytest.mark.parametrize(
    ("tail", "cause"),
    [(struct.pack("<Q", 2**40), "over the limit"), (struct.pack("<QQ", 1, 0) + b"\x0c\0\0\0\1" * 5000, "nested")],
)
def test_tag_limits(tail, cause):
    with pytest.raises(InputError, match=cause):
        wire.parse_message(memoryview(wire.MAGIC + bytes(8) + tail))


@pytest.mark.parametrize("size", [1, 7, 64, 1000])
def test_chunks_do_not_depend_on_the_block_size(size):
    samples, framer, pieces = np.arange(400, dtype=np.complex64), Framer(100, 30, 50), []
    for first, end in ((50, 160), (180, 230)):
        for start in range(first, end, size):
            pieces += framer.feed(IqBlock(samples[start : min(start + size, end)], start, INFO))
    pieces += framer.flush()
    assert all(piece.samples[0] == piece.index for piece in pieces if isinstance(piece, Chunk))
    assert [(piece.index, len(piece.samples)) if isinstance(piece, Chunk) else piece for piece in pieces] == [
        *[(50, 30), (80, 20), Frame(75, 50)],
        *[(100, 30), (130, 30), (180, 20), Frame(145, 80)],
        *[(200, 30), Frame(215, 30)],
    ]


def test_duration_counts_pauses_and_silence():
    def burst(index):
        return IqBlock(np.ones(20, np.complex64), index, INFO, resume_index=index + 1000)

    assert [len(block.samples) for block in limited(map(burst, range(5000, 9000, 1000)), 2.01)] == [20, 20, 10]
    assert len(list(limited([IqBlock(np.ones(20, np.complex64), 0, INFO), *[None] * 100], 2.0))) < 35


def test_junk_is_zeroed_and_clipping_counted():
    samples = np.random.default_rng(1).normal(0, 0.01, 20_000).astype(np.float32).view(np.complex64)
    dirty, counters = samples.copy(), StreamCounters()
    dirty[[3, 50, 700]] = np.nan, np.inf, 0.9
    samples[[3, 50, 700]] = 0
    assert np.array_equal(clean(dirty, None, counters), samples)
    loud = np.clip(samples.view(np.float32) * 50, -1, 1)
    clean(loud.view(np.complex64), 1.0, counters)
    assert counters == StreamCounters(
        invalid_samples=3, clipped_samples=(np.abs(loud).reshape(-1, 2).max(axis=1) == 1).sum()
    )


def test_duration_ends_when_a_burst_sender_goes_quiet():
    assert (
        len(list(limited([IqBlock(np.ones(20, np.complex64), 0, INFO, resume_index=1000), *[None] * 200], 3.0))) < 100
    )


def test_a_stated_rate_does_not_turn_time_stamps_into_gaps():
    messages = (message(index, 10**5, rx_rate=1e6, rx_time=(5, index / 1e6)) for index in (0, 10**5, 2 * 10**5))
    assert decode(*messages, sample_rate_hz=1.0001e6)[1] == StreamCounters()


def test_samples_that_waited_unread_are_not_stamped_as_new():
    radio = sockets.new_socket(zmq.XPUB, 100)
    with radio, closing(Subscriber(sockets.bind(radio, "tcp://127.0.0.1:*"), SourceOptions())) as source:
        radio.recv()
        radio.send(message(0, rx_rate=1e6))
        wait_until(lambda: source.has_backlog)
        time.sleep(0.7)  # any longer would do as well
        blocks = source.blocks()
        assert next(blocks) is None
        radio.send(message(10))
        block = next(filter(None, blocks))
    assert block.index == 10
    assert block.info.start_utc_ns / 1e9 == pytest.approx(time.time(), abs=60)


@pytest.mark.parametrize("sizes", [[100] * 2000, [100] * 300 + [2**21] * 8 + [100] * 300])
def test_a_reader_that_starts_behind_hears_every_message_whatever_their_sizes(sizes):
    radio, starts = sockets.new_socket(zmq.XPUB, 0), np.cumsum([0, *sizes]).tolist()
    with radio, closing(Subscriber(sockets.bind(radio, "tcp://127.0.0.1:*"), SourceOptions())) as source:
        radio.recv()
        for index, count in zip(starts, sizes, strict=False):
            radio.send(
                message(index, count, rx_rate=1e6, rx_time=(1_700_000_000 + index // 10**6, index % 10**6 / 1e6))
            )
        wait_until(lambda: source.has_backlog)
        time.sleep(0.2)  # any longer would do as well
        heard = takewhile(bool, source.blocks(idle_s=PATIENCE_S))
        assert [block.index for block in islice(heard, len(sizes))] == starts[:-1]
