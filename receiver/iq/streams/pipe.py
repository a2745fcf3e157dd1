"""Raw samples from standard input or a named pipe."""

import logging
import select
from collections.abc import Iterator
from io import FileIO

import numpy as np

from receiver.errors import InputError
from receiver.iq.block import BLOCK_S, IDLE_S, Fact, IqBlock, StreamCounters, StreamInfo
from receiver.iq.datatypes import datatype
from receiver.iq.files.layout import MissingFactError
from receiver.iq.options import SourceOptions
from receiver.iq.streams.stamps import ArrivalStamps
from receiver.support.units import format_hz

log = logging.getLogger("eotd")


class Pipe:
    live = True

    def __init__(self, file: FileIO, name: str, options: SourceOptions) -> None:
        if options.sample_rate_hz is None or options.datatype is None:
            missing = "sample rate" if options.sample_rate_hz is None else "sample format"
            raise MissingFactError(
                f"{name} does not say its {missing}: give --rate and --format, as in --rate 8M --format ci8"
            )
        self.name = name
        self.counters = StreamCounters()
        self._file = file
        self._conjugate = options.conjugate
        self._datatype = datatype(options.datatype)
        self._info = StreamInfo(options.sample_rate_hz, options.centre_hz, clip_level=self._datatype.clip_level)

    def blocks(self) -> Iterator[IqBlock | None]:
        width, index, ended = self._datatype.sample_bytes, 0, False
        stamps = ArrivalStamps()
        while not ended:
            raw, filled = np.empty(round(BLOCK_S * self._info.sample_rate_hz) * width, np.uint8), 0
            while filled < len(raw) and not ended:
                if not select.select([self._file], [], [], IDLE_S)[0]:
                    yield None
                    continue
                count = self._file.readinto(raw[filled:].data) or 0
                filled, ended = filled + count, count == 0
            if filled % width:
                log.warning("%s ends mid-sample: its last %d byte(s) are ignored", self.name, filled % width)
            samples = self._datatype.decode(raw[: filled - filled % width])
            if len(samples):
                block = IqBlock(samples.conj() if self._conjugate else samples, index, self._info)
                yield block if self._file.seekable() else stamps.stamp(block)  # a redirected file is not live
            index += len(samples)
        if not index:
            raise InputError(f"{self.name} holds no samples")

    def facts(self) -> list[Fact]:
        return [
            Fact("stream", self.name, "raw samples"),
            Fact("format", self._datatype.name, "--format"),
            Fact("sample rate", format_hz(self._info.sample_rate_hz, "sps"), "--rate"),
        ]

    def close(self) -> None:
        self._file.close()
