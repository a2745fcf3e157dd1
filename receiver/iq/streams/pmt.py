"""GNU Radio's serialised PMT values: a type byte, then big-endian content."""

import struct

import numpy as np

from receiver.errors import InputError
from receiver.support import limits

(_TRUE, _FALSE, _SYMBOL, _INT32, _DOUBLE, _COMPLEX, _NIL, _PAIR, _VECTOR, _DICT, _UNIFORM, _UINT64, _TUPLE, _INT64) = (
    range(14)
)
_CONSTANTS = {_TRUE: True, _FALSE: False, _NIL: None}
_NUMBERS = {_INT32: ">i", _INT64: ">q", _UINT64: ">Q", _DOUBLE: ">d"}
_ELEMENTS = ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8", "c8", "c16")
_WIDER = {"f4": "f8", "c8": "c16"}
_MAX_VALUES = 20 * limits.MAX_TAGS


class Parser:
    """Reads values from one message, refusing any that runs past its end."""

    def __init__(self, data: memoryview, wide_floats: bool = False) -> None:
        """GNU Radio 3.8 has `wide_floats`: it writes a vector of floats as doubles."""
        self._data, self._wide_floats = data, wide_floats
        self._values = 0
        self.position = 0

    def take(self, count: int) -> memoryview:
        if count > len(self._data) - self.position:
            raise InputError("the message ends inside its header")
        self.position += count
        return self._data[self.position - count : self.position]

    def integer(self, layout: str) -> int:
        return int(struct.unpack(layout, self.take(struct.calcsize(layout)))[0])

    def value(self, depth: int = 0) -> object:
        self._values += 1
        if depth > limits.MAX_TAG_DEPTH or self._values > _MAX_VALUES:
            raise InputError(f"tags are nested over {limits.MAX_TAG_DEPTH} deep or hold over {_MAX_VALUES} values")
        kind = self.integer("B")
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind in _NUMBERS:
            return struct.unpack(_NUMBERS[kind], self.take(struct.calcsize(_NUMBERS[kind])))[0]
        if kind == _SYMBOL:
            return str(self.take(self.integer(">H")), "utf-8", "replace")
        if kind == _COMPLEX:
            return complex(*struct.unpack(">dd", self.take(16)))
        if kind in (_PAIR, _DICT):
            return self._chain(kind, depth)
        if kind in (_VECTOR, _TUPLE):
            return tuple(self.value(depth + 1) for _ in range(self.integer(">I")))
        if kind == _UNIFORM and (subtype := self.integer("B")) < len(_ELEMENTS):
            name = _ELEMENTS[subtype]
            element, count = np.dtype(">" + (_WIDER.get(name, name) if self._wide_floats else name)), self.integer(">I")
            self.take(self.integer("B"))
            return np.frombuffer(self.take(count * element.itemsize), element)
        raise InputError(f"a tag has the unknown PMT type {kind}")

    def _chain(self, kind: int, depth: int) -> object:
        """Lists and dictionaries are chains of pairs, whose length is not depth."""
        items = [self.value(depth + 1)]
        while self._data[self.position : self.position + 1] == bytes([kind]):
            self.position += 1
            items.append(self.value(depth + 1))
        last = self.value(depth + 1)
        return tuple(items) if kind == _DICT else (*items, last)


def serialise(value: object) -> bytes:
    """Integers are written unsigned, as rx_time needs."""
    if isinstance(value, bool):
        return bytes([_TRUE if value else _FALSE])
    if isinstance(value, int):
        return struct.pack(">BQ", _UINT64, value)
    if isinstance(value, float):
        return struct.pack(">Bd", _DOUBLE, value)
    if isinstance(value, str):
        text = value.encode()
        return struct.pack(">BH", _SYMBOL, len(text)) + text
    if isinstance(value, bytes):
        return struct.pack(">BBIBx", _UNIFORM, 0, len(value), 1) + value
    if isinstance(value, tuple):
        return struct.pack(">BI", _TUPLE, len(value)) + b"".join(map(serialise, value))
    raise TypeError(f"no PMT form for {type(value).__name__}")
