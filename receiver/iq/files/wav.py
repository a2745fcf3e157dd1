"""IQ WAV and RF64 files, with the `auxi` chunk that SDR programs add."""

import re
import struct
from dataclasses import replace
from typing import IO

from receiver.errors import InputError
from receiver.iq.datatypes import Datatype, datatype
from receiver.iq.files.layout import Layout, Run, file_size, whole_file

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_DATATYPES = {
    (_PCM, 8): Datatype("u", 8),
    **{(_PCM, bits): Datatype("i", bits) for bits in (16, 24, 32)},
    **{(_FLOAT, bits): Datatype("f", bits) for bits in (32, 64)},
}
_MAX_CHUNKS = 1_000_000
_MAX_TRAILER_BYTES = 256  # such as an ID3 tag
_MAX_CHUNK_BYTES = 2**16
_SIZE_IN_DS64 = 0xFFFFFFFF


def open_wav(file: IO[bytes], name: str, stated_datatype: str | None) -> Layout:
    chunks, spans = _walk(file, name)
    body = chunks.get(b"fmt ", b"")
    if len(body) < 16:
        raise InputError(f"{name}: the WAV file has no usable fmt chunk")
    code, channels, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", body)
    if code == _EXTENSIBLE:
        code = int.from_bytes(body[24:26], "little")
    if channels == 0 or channels % 2:
        raise InputError(f"{name} has {channels} channel(s), but IQ needs two: I left and Q right")
    kind = datatype(stated_datatype) if stated_datatype else _DATATYPES.get((code, bits))
    if kind is None:
        raise InputError(f"{name}: WAV format {code} with {bits} bits is not plain PCM or float")
    layout = whole_file("IQ WAV", file, kind, *spans[0], channels // 2)
    layout.sample_rate_hz = float(rate_hz) or None
    centre_hz, utc_ns = _auxi(chunks.get(b"auxi", b""))
    layout.runs = [replace(layout.runs[0], centre_hz=centre_hz, utc_ns=utc_ns)]
    for first_byte, size_bytes in spans[1:]:  # a KiwiSDR writes a chunk for every 512 samples
        last = layout.runs[-1]
        layout.runs.append(
            Run(last.index + last.count, size_bytes // (kind.sample_bytes * layout.channels), first_byte)
        )
    layout.origins = {"sample rate": "fmt chunk", "format": "fmt chunk", "centre": "auxi chunk", "start": "auxi chunk"}
    return layout


def _walk(file: IO[bytes], name: str) -> tuple[dict[bytes, bytes], list[tuple[int, int]]]:
    """The chunks that describe, and the first byte and size of each that holds samples."""
    end_byte = file_size(file)
    file.seek(0)
    header = file.read(12)
    if header[:4] not in (b"RIFF", b"RF64", b"BW64") or header[8:] != b"WAVE":
        raise InputError(f"{name} is not a WAV file: it starts with {header!r}")
    chunks: dict[bytes, bytes] = {}
    spans: list[tuple[int, int]] = []
    byte = 12
    for _ in range(_MAX_CHUNKS):
        if byte + 8 > end_byte:
            break
        file.seek(byte)
        label, size = struct.unpack("<4sI", file.read(8))
        byte += 8
        if label == b"data":
            if size == _SIZE_IN_DS64:
                size = int.from_bytes(chunks.get(b"ds64", b"")[8:16], "little")
            # An interrupted recorder leaves the size at zero, and a long one lets it wrap or stick.
            file.seek(min(byte + size + size % 2, end_byte))
            following = file.read(8)
            more = end_byte - byte - size > _MAX_TRAILER_BYTES and not _is_chunk(following, end_byte - file.tell())
            if size == 0 or size > end_byte - byte or more:
                size = end_byte - byte
            spans.append((byte, size))
        elif label in (b"fmt ", b"ds64", b"auxi"):
            chunks.setdefault(label, file.read(min(size, _MAX_CHUNK_BYTES)))
        byte += size + size % 2
    if not spans:
        raise InputError(f"{name}: the WAV file has no data chunk")
    if byte + 8 <= end_byte:
        raise InputError(f"{name} has over {_MAX_CHUNKS} chunks")
    return chunks, spans


def _is_chunk(head: bytes, left_bytes: int) -> bool:
    label, size = head[:4], int.from_bytes(head[4:], "little")
    return label in (b"data", b"kiwi") or (bool(re.fullmatch(rb"[A-Za-z0-9_ ]{4}", label)) and size <= left_bytes)


def _auxi(body: bytes) -> tuple[float | None, int | None]:
    """The centre frequency and start time. The binary form's time has no zone, so it is left out."""
    text = body.replace(b"\0", b"")
    if b"<SDR-XML-Root" in text or text.startswith(b"<?xml"):
        centre, seconds = (re.search(key + rb'="(\d{1,12})"', text) for key in (b"RadioCenterFreq", b"UTCSeconds"))
        return float(centre[1]) if centre else None, int(seconds[1]) * 10**9 if seconds else None
    return float(int.from_bytes(body[32:36], "little")) or None, None
