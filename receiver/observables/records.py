"""The records of an observables file. It is JSON lines: a Head, then one Record on each line."""

import math
from dataclasses import MISSING, dataclass, fields, is_dataclass, replace
from typing import Annotated

import msgspec
from msgspec import Meta

from receiver.air import SIGNALS, air_interface
from receiver.errors import InputError
from receiver.observables.epoch import Epoch, Number, Size, Stream

VERSION = 1  # rises only for a change that an older reader would misread; new keys and records need none
UNREADABLE = (msgspec.DecodeError, UnicodeError, RecursionError)
_Offset = Annotated[float, Meta(gt=-1e10, lt=1e10)]


@dataclass(frozen=True, slots=True)
class Head:
    format: str
    version: int
    journal: bool = False  # of a live survey, which removes the file once it has taken the drive in
    log: str | None = None  # a journal's GNSS log, which may have grown since


@dataclass(frozen=True, slots=True)
class LoggedFixes:
    """A run of GNSS fixes. The last such record's other fields hold for them all."""

    fixes: tuple[tuple[Number, Number, Number], ...]  # time, then latitude and longitude, or x and y
    degrees: bool
    dated: bool = True  # otherwise the times are of the day
    accuracies_m: tuple[Size, ...] = ()  # one for each fix, if the log states any
    offset_s: _Offset | None = None  # as the user stated it: added to the source's time, it gives the log's
    clock_ahead_s: _Offset = 0.0  # of the computer's clock, which stamps a radio's samples, over GNSS time


@dataclass(frozen=True, slots=True)
class Record:
    """One of these is set. A stream holds for the epochs after it."""

    stream: Stream | None = None
    epoch: Epoch | None = None
    gnss: LoggedFixes | None = None


_decoder = msgspec.json.Decoder(Record)


def encoded(value: Head | Record) -> bytes:
    """One line. Each float has the digits that give it back exactly."""
    return msgspec.json.encode(_plain(value)) + b"\n"


def _plain(value: object) -> object:
    """Without the fields that have their defaults, and with NumPy's numbers as Python's."""
    if is_dataclass(value) and not isinstance(value, type):
        items = ((field, getattr(value, field.name)) for field in fields(value))
        return {f.name: _plain(item) for f, item in items if f.default is MISSING or not _is_unset(item, f.default)}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _is_unset(value: object, default: object) -> bool:
    if isinstance(value, float) and not math.isfinite(value):  # which JSON cannot hold
        return True
    return isinstance(value, type(default)) and value == default


def decoded(line: bytes) -> Record:
    try:
        record = _decoder.decode(line)
    except UNREADABLE as error:
        raise InputError(error) from error
    if (gnss := record.gnss) and len(gnss.accuracies_m) not in (0, len(gnss.fixes)):
        raise InputError("the fixes and their accuracies differ in number")
    if record.stream and record.stream.signal not in SIGNALS:
        raise InputError(f"the signal {record.stream.signal!r:.40} is unknown to this version of eotd")
    return record


def of_stream(epoch: Epoch, stream: Stream | None) -> Epoch:
    """The epoch as one of that stream, or of a table if there is none. Each cell must be in it only once."""
    names: list[object] = [item.station_id for item in epoch.observables]
    if stream:
        names, count = [item.signal_id.code for item in epoch.observables], air_interface(stream.signal).code_count
        for item in epoch.observables:
            if item.signal_id.code is None or item.signal_id.code >= count:
                raise InputError(f"{item.station_id!r:.40} has no {stream.signal} code from 0 to {count - 1}")
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"the cell {twice!r:.40} is there twice at {epoch.time_s} s")
    return replace(epoch, observables=tuple(epoch.observables), stream=stream)
