"""Files from GNU Radio's file meta sink: segments, each under a header that is inline or in NAME.hdr."""

from contextlib import nullcontext
from pathlib import Path
from typing import IO

from receiver.errors import InputError
from receiver.iq.datatypes import Datatype
from receiver.iq.files.layout import Layout, Run, file_size
from receiver.iq.streams import pmt

_HEADER_BYTES, _MOST_EXTRA_BYTES = 149, 2**20
_TYPES = {0: Datatype("i", 8), 1: Datatype("i", 16), 2: Datatype("i", 32), 5: Datatype("f", 32), 6: Datatype("f", 64)}


def _is_header(head: bytes) -> bool:
    return head[:3] in (b"\x09\x07\x02", b"\x07\x07\x02") and b"strt" in head and b"rx_rate" in head


def _detached(path: Path) -> Path | None:
    if not (beside := Path(f"{path}.hdr")).is_file():
        return None
    with beside.open("rb") as file:
        return beside if _is_header(file.read(_HEADER_BYTES)) else None


def has_header(file: IO[bytes], path: Path) -> bool:
    head = file.read(_HEADER_BYTES)
    file.seek(0)
    return _is_header(head) or _detached(path) is not None


def _entries(data: bytes) -> dict[str, object]:
    """Version 3.8 writes a dictionary as a list of pairs, and later ones as a type of its own."""
    value = pmt.Parser(memoryview(data)).value() if data else None
    pairs = (item for item in value if isinstance(item, tuple) and len(item) == 2) if isinstance(value, tuple) else ()
    return {key: item for key, item in pairs if isinstance(key, str)}


def open_gnuradio(file: IO[bytes], path: Path) -> Layout:
    beside, layout = _detached(path), Layout("GNU Radio file with metadata", file, _TYPES[5], [])
    end_byte, byte, index, centre_hz = file_size(file), 0, 0, None
    with beside.open("rb") if beside else nullcontext(file) as headers:
        headers.seek(0)
        while _is_header(head := headers.read(_HEADER_BYTES)):
            match _entries(head):
                case {
                    "strt": int(start),
                    "bytes": int(size),
                    "type": int(kind),
                    "cplx": True,
                    "rx_rate": float(rate_hz),
                    "rx_time": (int(seconds), float(fraction)),
                } if (
                    kind in _TYPES
                    and 0 <= start - _HEADER_BYTES < _MOST_EXTRA_BYTES
                    and size >= 0
                    and 0 <= fraction < 2
                ):
                    tuned = _entries(headers.read(start - _HEADER_BYTES)).get("rx_freq")
                case _:
                    raise InputError(f"{beside or path}: GNU Radio's header is spoilt, or is not of complex samples")
            if layout.runs and (rate_hz, _TYPES[kind]) != (layout.sample_rate_hz, layout.datatype):
                raise InputError(f"{path} changes its rate or type part-way: record each rate to a file of its own")
            layout.sample_rate_hz, layout.datatype = rate_hz, _TYPES[kind]
            centre_hz = tuned if isinstance(tuned, float) and 0 < tuned < 1e12 else centre_hz
            byte += 0 if beside else start
            # A flowgraph that was killed leaves its last size at zero.
            last = not size and not _is_header(headers.read(_HEADER_BYTES))
            headers.seek(-_HEADER_BYTES * (not size and not last), 1)
            size = max(end_byte - byte if last else min(size, end_byte - byte), 0)
            if count := size // layout.datatype.sample_bytes:
                utc_ns = seconds * 10**9 + round(fraction * 1e9)
                layout.runs.append(Run(index, count, byte, centre_hz, utc_ns, index_is_stated=False))
            byte, index = byte + size, index + count
            if not beside:
                headers.seek(byte)
    return layout
