"""Opening any source by its name, and reading a set length of it."""

import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from io import FileIO
from pathlib import Path

from receiver.errors import InputError
from receiver.iq.array import ArraySource
from receiver.iq.block import IDLE_S, IqBlock, Source
from receiver.iq.files.recording import Recording
from receiver.iq.options import SourceOptions
from receiver.iq.streams.pipe import Pipe
from receiver.iq.streams.pipe_reader import PipeReader, standard_input
from receiver.iq.streams.subscriber import Subscriber
from receiver.message import Option
from receiver.support.constants import OBSERVABLES_FORMAT
from receiver.support.endpoints import is_endpoint, is_radio
from receiver.support.text import starts_with_format

_SLOWEST_SENDER = 4.0


def open_source(name: object, options: SourceOptions) -> Source:
    if not isinstance(name, str | os.PathLike):
        replace(options, gain_db=None).refuse_radio_settings("an array")  # a gain has always been let pass here
        return ArraySource(name, options)
    if is_radio(str(name)):
        from receiver.iq.radios.radio import Radio

        return Radio(str(name), options)
    options.refuse_radio_settings(name)
    if name == "-":
        return Pipe(standard_input(), options)
    if is_endpoint(str(name)):
        return Subscriber(str(name), options)
    if "://" in str(name):
        raise InputError(
            f"{name!r} is neither a file, a radio such as rtl_tcp://127.0.0.1:1234, "
            "nor a ZeroMQ endpoint such as tcp://127.0.0.1:5555"
        )
    if Path(name).is_fifo():
        return Pipe(PipeReader(FileIO(name), os.fspath(name)), options)
    if starts_with_format(Path(name), OBSERVABLES_FORMAT):
        raise InputError(f"{name} holds observables, and this needs samples")
    return Recording(Path(name), options)


def expected_s(source: Source, duration_s: float | None) -> float:
    """How much of it will be read, for a progress bar."""
    return duration_s or (source.span_s if isinstance(source, Recording) else math.inf)


def first_index(source: Source, start_s: float) -> int:
    """Where to start reading, so as to skip that much."""
    if not start_s:
        return 0
    if not isinstance(source, Recording):
        raise InputError(Option("--start"), f" is for recordings, and {source.name} is not one")
    index = source.first_index + round(start_s * source.info.sample_rate_hz)
    if index >= source.end_index:
        raise InputError(Option("--start"), f" {start_s:g} is past the end of {source.name}")
    return index


def blocks_from(source: Source, index: int) -> Iterator[IqBlock | None]:
    """Only a recording can start anywhere but where it is."""
    return source.blocks(index) if isinstance(source, Recording) else source.blocks()


def limited(blocks: Iterable[IqBlock | None], duration_s: float | None) -> Iterator[IqBlock | None]:
    """The first `duration_s` of a stream from its first sample, pauses and silence included."""
    left_s = math.inf if duration_s is None else duration_s
    last: IqBlock | None = None
    silent_s = 0.0
    for block in blocks:
        if block is None:
            silent_s += IDLE_S if last else 0.0
            # An announced pause is in the sender's time, which may run slower than the wall clock.
            pause_s = (
                ((last.resume_index or last.end_index) - last.end_index) / last.info.sample_rate_hz if last else 0.0
            )
            if silent_s > left_s + 1 + _SLOWEST_SENDER * pause_s:
                return
            yield None
            continue
        rate_hz = block.info.sample_rate_hz
        if last is not None:
            left_s -= (block.index - last.end_index) / rate_hz if block.epoch == last.epoch else silent_s
        last, silent_s = block, 0.0
        if left_s * rate_hz < len(block.samples) + 0.5:
            if (count := round(left_s * rate_hz)) > 0:
                yield replace(block, samples=block.samples[:count], resume_index=None)
            return
        left_s -= len(block.samples) / rate_hz
        yield block
        if block.resume_index is not None and left_s * rate_hz < block.resume_index - block.end_index + 0.5:
            return
