"""Reading and writing an observables file, one record at a time."""

import logging
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from io import FileIO
from pathlib import Path

import msgspec

from receiver.errors import InputError
from receiver.message import Command, Message
from receiver.observables.epoch import Epoch, Stream
from receiver.observables.records import UNREADABLE, VERSION, Head, LoggedFixes, Record, decoded, encoded, of_stream
from receiver.support import limits, storage
from receiver.support.constants import OBSERVABLES_FORMAT
from receiver.support.progress import Progress, no_progress
from receiver.support.text import starts_with_format, unreadable, unzipped

log = logging.getLogger("eotd")

HEAD = Head(OBSERVABLES_FORMAT, VERSION)
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"


@dataclass(frozen=True, slots=True)
class _Kind:
    """What the head of every version has."""

    format: str
    version: int


class LineWriter:
    """The file is whole after every call, and takes the open file as its own."""

    def __init__(self, file: FileIO, head: Head = HEAD) -> None:
        self._file = file
        self._stream: Stream | None = None
        storage.append_whole(file, encoded(head))

    def write(self, epoch: Epoch | None, fixes: Iterable[LoggedFixes] = ()) -> None:
        records = [*(Record(gnss=item) for item in fixes), *(_records(epoch, self._stream) if epoch else ())]
        storage.append_whole(self._file, b"".join(map(encoded, records)))
        self._stream = epoch.stream if epoch else self._stream

    def close(self) -> None:
        self._file.close()


def _records(epoch: Epoch, stream_before: Stream | None) -> list[Record]:
    return [*[Record(stream=epoch.stream)] * (epoch.stream != stream_before), Record(epoch=replace(epoch, stream=None))]


def file_of(epochs: Sequence[Epoch]) -> bytes:
    """The whole of it at once."""
    streams = [None, *(epoch.stream for epoch in epochs)]
    records = (record for epoch, before in zip(epochs, streams, strict=False) for record in _records(epoch, before))
    return encoded(HEAD) + b"".join(map(encoded, records))


def has_head(path: Path) -> bool:
    return path.is_file() and starts_with_format(path, OBSERVABLES_FORMAT)


def read_head(path: Path) -> Head:
    line = next(_lines(path), b"").removeprefix(_BYTE_ORDER_MARK)
    try:
        kind = msgspec.json.decode(line, type=_Kind)
        if kind.format != OBSERVABLES_FORMAT:
            raise InputError(f"{path} is not an observables file; ", Command("observe"), " makes one")
        if kind.version != VERSION:
            raise InputError(
                f"{path} holds observables of version {kind.version}, and this eotd reads version {VERSION}: upgrade"
            )
        return msgspec.json.decode(line, type=Head)
    except UNREADABLE as error:
        raise InputError(f"{path} is an observables file whose first line is spoilt: {error}") from error


def read_epochs(path: Path, progress: Progress = no_progress) -> Iterator[Epoch]:
    """A spoilt last record is what a kill or a power cut leaves, so it only brings a warning.

    So does any in a journal, whose drive cannot be made again.
    """
    forgiving, stream, count = read_head(path).journal, None, 0
    fault: Message | None = None
    for number, line in enumerate(_lines(path, progress), 1):
        if number == 1 or not line.strip():
            continue
        if fault and not forgiving:
            raise InputError(fault, ". The records before it are whole, and deleting that line frees the rest")
        if fault:
            log.warning(Message(fault, "; that record is left out"))
        try:
            record, fault = decoded(line), None
            stream = record.stream or stream
            if record.epoch and stream is None:
                raise InputError("an epoch comes before any stream")
            epoch = record.epoch and of_stream(record.epoch, stream)
        except InputError as error:
            fault = Message(f"{path} is spoilt at line {number}: ", error)
            continue
        if epoch:
            count += 1
            yield epoch
    if not count:
        raise InputError(fault or f"{path} holds no frames")
    if fault:
        log.warning("%s: the last record is cut short or spoilt, and is left out", path)


def read_fixes(path: Path) -> list[LoggedFixes]:
    """Spoilt records are passed over here, since `read_epochs` tells of them."""
    read_head(path)
    records = []
    for line in (line for line in _lines(path) if b'"gnss"' in line):
        try:
            records.append(decoded(line).gnss)
        except InputError:
            continue
    return [record for record in records if record]


def _lines(path: Path, progress: Progress = no_progress) -> Iterator[bytes]:
    try:
        with path.open("rb") as file:
            size, content = max(path.stat().st_size, 1), unzipped(file)
            while line := content.readline(limits.MAX_RECORD_BYTES + 1):
                if len(line) > limits.MAX_RECORD_BYTES:
                    raise InputError(f"{path} has a record over the limit of {limits.MAX_RECORD_BYTES // 2**20} MiB")
                progress(min(file.tell() / size, 1.0))
                yield line
    except (OSError, EOFError, zlib.error) as error:
        raise unreadable(path, error) from error
