"""MATLAB .mat files. scipy.io.loadmat holds a whole variable in memory, so version 5 is walked here."""

import math
import struct
import tempfile
import zlib
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from receiver.errors import InputError
from receiver.iq.datatypes import Datatype, datatype_of
from receiver.iq.files.layout import Layout, Run, file_size

_RATE_NAMES = {"fs", "samplerate", "samprate", "samplingrate", "sampleratehz", "rate"}
_CENTRE_NAMES = {"fc", "centerfrequency", "centrefrequency", "centerfreq", "frequency", "freq"}
_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED = 14, 15
_NUMERIC_CLASSES = range(6, 16)
_INTEGER_CLASSES = {8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4"}
_COMPLEX_FLAG = 0x800
_PIECE = 2**18


@dataclass(slots=True)
class _Contents:
    """Samples are copied to `spool` as float32 I then Q, since MATLAB may store the two in different types."""

    spool: IO[bytes]
    vectors: dict[str, tuple[int, int, int | None]] = field(default_factory=dict)  # first byte, count, Q offset
    scalars: dict[str, float] = field(default_factory=dict)


def open_matlab(file: IO[bytes], name: str) -> Layout:
    contents = _Contents(tempfile.TemporaryFile())  # noqa: SIM115 - the layout owns it
    header = file.read(128)
    try:
        if header[126:] not in (b"IM", b"MI"):
            raise ValueError("it has no header of version 5 or later; save it with -v7")
        if header.startswith(b"MATLAB 7.3"):
            _read_hdf5(file, contents)
        else:
            _read_version_5(file, "<" if header[126:] == b"IM" else ">", contents)
        if len(contents.vectors) != 1:
            raise ValueError(f"it must hold one complex vector, and holds {list(contents.vectors) or 'none'}")
    except (ValueError, KeyError, struct.error, zlib.error) as error:
        contents.spool.close()
        raise InputError(f"{name} is not a usable MATLAB file: {error}") from error
    file.close()
    ((variable, (first_byte, count, q_offset)),) = contents.vectors.items()
    layout = Layout(f"MATLAB, variable {variable}", contents.spool, Datatype("f", 32), [], q_offset_bytes=q_offset)

    def scalar(fact: str, names: set[str]) -> float | None:
        for key, value in contents.scalars.items():
            if key.lower().replace("_", "") in names and math.isfinite(value):
                layout.origins[fact] = f"variable {key}"
                return value
        return None

    layout.sample_rate_hz = scalar("sample rate", _RATE_NAMES)
    layout.runs = [Run(0, count, first_byte, scalar("centre", _CENTRE_NAMES))]
    return layout


def _read_hdf5(file: IO[bytes], contents: _Contents) -> None:
    import h5py

    with h5py.File(file, "r") as root:
        for name, item in root.items():
            if not isinstance(item, h5py.Dataset):
                continue
            if item.dtype.names == ("real", "imag") and item.ndim == 2 and item.size == max(item.shape) > 1:
                contents.vectors[name] = (contents.spool.tell(), item.size, None)
                for start in range(0, item.size, _PIECE):
                    span = slice(start, start + _PIECE)
                    piece = item[0, span] if item.shape[0] == 1 else item[span, 0]
                    kind = datatype_of(item.dtype["real"])
                    contents.spool.write(kind.components(piece.view(np.uint8)).tobytes())
            elif item.size == 1 and item.dtype.kind in "fiu":
                contents.scalars[name] = float(np.ravel(item[()])[0])


def _read_version_5(file: IO[bytes], order: str, contents: _Contents) -> None:
    byte, end_byte = 128, file_size(file)
    while byte + 8 <= end_byte:
        file.seek(byte)
        kind, size = struct.unpack(order + "II", file.read(8))
        if kind == _MATRIX:
            _read_matrix(file, order, contents)
        elif kind == _COMPRESSED:
            with tempfile.TemporaryFile() as plain:
                inflater = zlib.decompressobj()
                while not inflater.eof and (piece := inflater.unconsumed_tail or file.read(_PIECE)):
                    plain.write(inflater.decompress(piece, 16 * _PIECE))
                plain.seek(8)
                _read_matrix(plain, order, contents)
        byte += 8 + size


def _element(file: IO[bytes], order: str) -> tuple[int, int, int]:
    """Reads a tag and returns the type, the size and the place of the next tag."""
    start = file.tell()
    (kind,) = struct.unpack(order + "I", file.read(4))
    if kind >> 16:  # the small form packs up to four bytes into the tag
        return kind & 0xFFFF, kind >> 16, start + 8
    (size,) = struct.unpack(order + "I", file.read(4))
    return kind, size, start + 8 + -(-size // 8) * 8


def _read_matrix(file: IO[bytes], order: str, contents: _Contents) -> None:
    def small_element() -> bytes:
        _, size, following = _element(file, order)
        body = file.read(min(size, 256))
        file.seek(following)
        return body

    (flags,) = struct.unpack_from(order + "I", small_element())
    if flags & 0xFF not in _NUMERIC_CLASSES:
        return
    shape = np.frombuffer(small_element(), order + "i4").tolist()
    name, count = small_element().decode("ascii", "replace"), math.prod(shape)
    if count == 1:
        kind, size, _ = _element(file, order)
        contents.scalars[name] = float(np.frombuffer(file.read(min(size, 8)), order + _STORED_TYPES[kind], 1)[0])
    elif flags & _COMPLEX_FLAG and count == max(shape) > 1:
        contents.vectors[name] = (contents.spool.tell(), count, 4 * count)
        for _ in "IQ":
            kind, _, following = _element(file, order)
            stored = np.dtype(order + _STORED_TYPES[kind])
            for start in range(0, count, _PIECE):
                length = min(_PIECE, count - start)
                values = np.frombuffer(file.read(length * stored.itemsize), stored, length)
                with np.errstate(over="ignore"):  # counted later, as samples that are not numbers
                    contents.spool.write(_scaled(values, flags & 0xFF).tobytes())
            file.seek(following)


def _scaled(values: NDArray[Any], array_class: int) -> NDArray[np.float32]:
    """By the array's class, whatever type its values were stored in."""
    if (name := _INTEGER_CLASSES.get(array_class)) is None:
        return values.astype("<f4")
    return datatype_of(np.dtype(name)).components(values.astype(name).view(np.uint8))
