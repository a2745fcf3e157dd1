"""NumPy's .npy files."""

import math
import tokenize
from typing import IO

import numpy as np

from receiver.errors import InputError
from receiver.iq.datatypes import datatype_of
from receiver.iq.files.layout import Layout, Run, file_size, whole_file


def open_npy(file: IO[bytes], name: str) -> Layout:
    """A complex vector, complex columns as channels, or real I and Q as two columns or rows."""
    formats = np.lib.format
    try:
        first = formats.read_magic(file) == (1, 0)
        shape, fortran, dtype = (formats.read_array_header_1_0 if first else formats.read_array_header_2_0)(file)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError) as error:
        raise InputError(f"{name} is not a readable .npy file: {error}") from error
    first_byte = file.tell()
    size_bytes = min(math.prod(shape) * dtype.itemsize, file_size(file) - first_byte)
    stored = [length for length in (shape[::-1] if fortran else shape) if length != 1]
    if dtype.kind == "c" and (len(stored) <= 1 or (len(stored) == 2 and stored[0] >= stored[1] > 0)):
        kind = datatype_of(np.dtype(f"{dtype.byteorder}f{dtype.itemsize // 2}"))
        return whole_file("NumPy", file, kind, first_byte, size_bytes, math.prod(stored[1:]))
    if dtype.kind in "fiu" and len(stored) == 2 and stored[1] == 2:
        return whole_file("NumPy", file, datatype_of(dtype), first_byte, size_bytes)
    if dtype.kind in "fiu" and len(stored) == 2 and stored[0] == 2:
        runs = [Run(0, stored[1], first_byte)]
        return Layout("NumPy", file, datatype_of(dtype), runs, q_offset_bytes=stored[1] * dtype.itemsize)
    raise InputError(f"{name} holds {dtype} of shape {shape}: IQ must be a complex vector, or two real columns")
