"""Epochs from a caller's own code, put through the checks that a file's records pass."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from receiver.errors import InputError
from receiver.observables.epoch import Epoch, Stream
from receiver.observables.records import Record, decoded, encoded, of_stream


def checked_epochs(epochs: Iterable[object]) -> Iterator[Epoch]:
    """An epoch with no stream is of the signal that its observables name. An empty one goes with the one before."""
    stream: Stream | None = None
    for number, epoch in enumerate(epochs):
        if not isinstance(epoch, Epoch):
            raise InputError(f"observables must be a file or Epochs, and item {number} is {epoch!r:.60}")
        try:
            checked = _checked(Record(epoch=replace(epoch, stream=None))).epoch
            assert checked is not None
            if (stated := epoch.stream or _implied(checked, stream)) != stream:
                stream = _checked(Record(stream=stated)).stream
            checked = of_stream(checked, stream)
        except InputError as error:
            raise InputError(f"epoch {number}: ", error) from error
        yield checked


def _checked(record: Record) -> Record:
    try:
        line = encoded(record)
    except (TypeError, UnicodeError, OverflowError) as error:
        raise InputError(error) from error
    return decoded(line)


def _implied(epoch: Epoch, before: Stream | None) -> Stream | None:
    if not epoch.observables:
        return before
    first = epoch.observables[0].signal_id
    if first.signal is None or first.code is None:
        return None
    return before if before and before.signal == first.signal else Stream(first.signal, first.carrier_hz)
