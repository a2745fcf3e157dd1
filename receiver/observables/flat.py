"""Observables as a flat table for other tools: one row for each cell in each epoch.

It leaves out the fitted paths and the paper's peaks. An epoch with no observable has one row, which holds its reason.
"""

import logging
import re
from collections.abc import Iterator
from dataclasses import replace
from io import FileIO
from pathlib import Path

from receiver.air import SIGNALS
from receiver.air.identity import Identity
from receiver.errors import InputError
from receiver.observables.epoch import Epoch, FoundCell, Observable, SignalId, Stream
from receiver.observables.records import of_stream
from receiver.support import limits, storage
from receiver.support.tables import Row, Table, format_table
from receiver.support.text import decode, read_text, unzipped

log = logging.getLogger("eotd")

# The fields of an Observable that are columns, and the limit of each.
_VALUES = {
    "toa_s": 1e12,
    "sigma_s": 1e3,
    "own_sigma_s": 1e3,
    "false_sigma_s": 1e3,
    "snr_db": 1e3,
    "drift_ppb": 1e15,
    "drift_sigma_ppb": 1e15,
    "range_rate_m_s": 1e15,
    "phase_m": 1e15,
    "cn0_dbhz": 1e4,
}
# The signal is last, so that a row which was cut short shows it.
COLUMNS = (
    "time_s",
    "unix_s",
    "station",
    "code",
    *_VALUES,
    "identity",
    "reason",
    "carrier_hz",
    "stream",
    "mark",
    "signal",
)
_NEEDED = ("time_s", "code", "toa_s", "stream", "signal")
_HEAD_BYTES = 8192


class FlatWriter:
    """The file is whole after every call, and takes the open file as its own."""

    def __init__(self, file: FileIO) -> None:
        self._file = file
        storage.append_whole(file, format_table(COLUMNS, []).encode())

    def write(self, epoch: Epoch) -> None:
        stream = epoch.stream
        assert stream is not None
        identities = {cell.code: cell.identity.name for cell in stream.cells if cell.identity}
        cells = [
            (item.station_id, code, *(getattr(item, name) for name in _VALUES), identities.get(code))
            for item in epoch.observables
            if (code := item.signal_id.code) is not None
        ]
        signal = stream.signal if cells or not stream.guessed else "unknown"
        rows = [
            (epoch.time_s, epoch.unix_s, *cell, epoch.reason, stream.carrier_hz, stream.number, stream.mark, signal)
            for cell in cells or [(None,) * (len(_VALUES) + 3)]
        ]
        storage.append_whole(self._file, format_table(COLUMNS, rows).partition("\n")[2].encode())

    def close(self) -> None:
        self._file.close()


def is_flat(path: Path) -> bool:
    """By its headings. A table of measurements may name a signal and codes too, but has no `stream`."""
    try:
        with path.open("rb") as file:
            head = unzipped(file).read(_HEAD_BYTES)
        if b"stream" not in head.replace(b"\0", b"").lower():
            return False
        Table(decode(head, str(path)), dict.fromkeys(_NEEDED, ()), [_NEEDED])
    except Exception:  # whatever it is, its own reader will say what is wrong
        return False
    return True


def read_flat(path: Path, encoding: str | None = None) -> Iterator[Epoch]:
    """In order of stream and time, whatever the order of the rows."""
    text = read_text(path, limits.MAX_TABLE_BYTES, encoding)
    table = Table(text, dict.fromkeys(COLUMNS, ()), [_NEEDED], "station", texts=("reason", "identity", "mark"))
    rows = list(table)
    torn = rows.pop() if rows and not text.content.endswith("\n") and _signal(rows[-1]) is None else None
    streams: dict[int, dict[float, list[Row]]] = {}
    for row in rows:
        if _signal(row) is None:
            raise row.error(f"signal {row.cells.get('signal', '')!r} is none of {', '.join(SIGNALS)}")
        streams.setdefault(_whole(row, "stream"), {}).setdefault(row.number("time_s", 1e12), []).append(row)
    if not streams:
        raise InputError(f"{path} holds no frames")
    if torn:
        log.warning("%s: the last row is cut short, and is left out", path)
    for number, frames in sorted(streams.items()):
        stream = _stream(number, [row for own in frames.values() for row in own])
        for time_s, own in sorted(frames.items()):
            yield _epoch(time_s, own, stream)


def _signal(row: Row) -> str | None:
    return name if (name := row.cells.get("signal", "").lower()) in (*SIGNALS, "unknown") else None


def _whole(row: Row, column: str) -> int:
    if (value := row.number(column, 2**31)) < 0 or value % 1:
        raise row.error(f"{column} {row.cells[column]!r} is not a whole number from 0")
    return int(value)


def _stated(row: Row, column: str, limit: float) -> float | None:
    return None if row.is_blank(column) else row.number(column, limit)


def _stream(number: int, rows: list[Row]) -> Stream:
    known = [row for row in rows if _signal(row) != "unknown"]
    if other := next((row for row in known if _signal(row) != _signal(known[0])), None):
        raise other.error(f"stream {number} has two signals")
    cells = {}
    for row in rows:
        if found := re.fullmatch(r"(\d{3})-(\d{2,3})-(\d{1,9})-(\d{1,12})", row.cells.get("identity", ""), re.ASCII):
            code = _whole(row, "code")
            cells[code] = FoundCell(code, Identity(found[1], found[2], int(found[3]), int(found[4])))
    return Stream(
        (_signal(known[0]) if known else None) or SIGNALS[0],
        abs(_stated(rows[0], "carrier_hz", 1e15) or 0.0) or None,
        number,
        guessed=not known,
        mark=rows[0].cells.get("mark") or None,
        cells=tuple(cells.values()),
    )


def _epoch(time_s: float, rows: list[Row], stream: Stream) -> Epoch:
    if len(rows) > limits.MAX_OBSERVABLES:
        raise rows[-1].error(f"over {limits.MAX_OBSERVABLES} cells at time {time_s}")
    observables = [_observable(row, stream) for row in rows if not row.is_blank("toa_s")]
    epoch = Epoch(time_s, _stated(rows[0], "unix_s", 1e12), observables, rows[0].cells.get("reason") or None)
    try:
        return of_stream(epoch, stream)
    except InputError as error:
        raise rows[-1].error(error) from error


def _observable(row: Row, stream: Stream) -> Observable:
    code = _whole(row, "code")
    values = {name: value for name, limit in _VALUES.items() if (value := _stated(row, name, limit)) is not None}
    # A sigma of zero is one that is not stated, as in a table of measurements.
    values = {name: abs(v) if "sigma" in name else v for name, v in values.items() if v or "sigma" not in name}
    named = Observable(str(code), 0.0, signal_id=SignalId(stream.signal, stream.carrier_hz, code))
    return replace(named, **values)  # type: ignore[arg-type]
