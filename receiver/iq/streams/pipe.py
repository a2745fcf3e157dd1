"""Raw samples from standard input or a named pipe."""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from receiver.errors import InputError
from receiver.iq.block import BLOCK_S, IDLE_S, Fact, IqBlock, StreamCounters, StreamInfo, mark_of
from receiver.iq.datatypes import datatype
from receiver.iq.files.layout import MissingFactError
from receiver.iq.health import check_format
from receiver.iq.options import SourceOptions
from receiver.iq.streams.pipe_reader import PipeReader
from receiver.message import all_of, on_command_line
from receiver.support.units import format_hz

log = logging.getLogger("eotd")


class Pipe:
    live = True

    def __init__(self, reader: PipeReader, options: SourceOptions) -> None:
        self.name, self._reader = reader.name, reader
        if options.sample_rate_hz is None or options.datatype is None:
            missing = "sample rate" if options.sample_rate_hz is None else "sample format"
            raise MissingFactError(
                f"{self.name} does not say its {missing}: give ",
                all_of("--rate", "--format"),
                on_command_line(", as in --rate 8M --format ci8", in_window=", such as 8M and ci8"),
                option="sample_rate_hz" if options.sample_rate_hz is None else "datatype",
            )
        self.counters = StreamCounters()
        self._conjugate = options.conjugate
        self._datatype = datatype(options.datatype)
        self._info = StreamInfo(options.sample_rate_hz, options.centre_hz, clip_level=self._datatype.clip_level)
        self._bytes_per_s = options.sample_rate_hz * self._datatype.sample_bytes
        self._lost, self._guessed = 0, False  # samples that never reached the pipe; and whether some are news
        reader.expect(self._bytes_per_s)

    @property
    def lag_s(self) -> float:
        return self._reader.drain.queued_bytes / self._bytes_per_s if self._reader.is_radio else 0.0

    @property
    def has_backlog(self) -> bool:
        return self._reader.drain.waiting

    def blocks(self) -> Iterator[IqBlock | None]:
        width, size = self._datatype.sample_bytes, round(BLOCK_S * self._info.sample_rate_hz)
        held, index = bytearray(), 0
        while True:
            try:
                piece = self._reader.drain.take(IDLE_S)
            except EOFError:
                break
            if piece is None:
                yield None
                continue
            first_byte, data, lost_s = piece
            if lost := round(lost_s * self._info.sample_rate_hz) - self._lost:
                self.counters.note_gap(lost)
                self._lost, self._guessed = self._lost + lost, True
            if first_byte != index * width + len(held):
                self.counters.note_gap(-(-first_byte // width) - index, skipped=True)
                held, index, data = bytearray(), -(-first_byte // width), data[-first_byte % width :]
            held += data
            while len(held) >= size * width:
                yield self._block(held[: size * width], index)
                del held[: size * width]
                index += size
        if spare := len(held) % width:
            log.warning("%s ends mid-sample: its last %d byte(s) are ignored", self.name, spare)
        if len(held) >= width:
            yield self._block(held[: len(held) - spare], index)
        elif not index:
            raise InputError(f"{self.name} holds no samples")

    def _block(self, raw: bytearray, index: int) -> IqBlock:
        samples = self._datatype.decode(np.frombuffer(raw, np.uint8))
        if not index:
            check_format(samples, self.name, self._datatype.name)
            self._info = replace(self._info, stream_mark=mark_of(samples))
        if self._info.start_utc_ns is None and not self._reader.is_file:
            self._info = replace(self._info, start_utc_ns=self._reader.first_utc_ns)
        samples, guessed, self._guessed = samples.conj() if self._conjugate else samples, self._guessed, False
        return IqBlock(samples, index + self._lost, self._info, index_is_guess=guessed)

    def facts(self) -> list[Fact]:
        return [
            Fact("stream", self.name, "raw samples"),
            Fact("format", self._datatype.name, "--format"),
            Fact("sample rate", format_hz(self._info.sample_rate_hz, "sps"), "--rate"),
        ]

    def close(self) -> None:
        self._reader.close()
