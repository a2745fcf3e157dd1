"""The one conversion between stored samples and complex64."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from receiver.errors import InputError
from receiver.message import Option
from receiver.support.arrays import Samples

# What file extensions and other tools call the SigMF datatypes.
NICKNAMES = {
    **dict.fromkeys(("cf32", "fc32", "cfile", "complex", "f32", "complex64"), "cf32_le"),
    **dict.fromkeys(("cf64", "fc64", "complex128"), "cf64_le"),
    **dict.fromkeys(("cs16", "sc16", "ci16", "s16", "c16"), "ci16_le"),
    **dict.fromkeys(("cs32", "ci32"), "ci32_le"),
    **dict.fromkeys(("cs8", "sc8", "ci8", "s8", "c8", "complex16s"), "ci8"),
    **dict.fromkeys(("cu8", "u8", "complex16u", "data"), "cu8"),
}


@dataclass(frozen=True, slots=True)
class Datatype:
    """Integers scale so that full scale is 1, as in the `sigmf` package."""

    kind: str  # f, i or u
    bits: int
    big_endian: bool = False
    used_bits: int | None = None  # where the values fill only the low ones

    @property
    def name(self) -> str:
        return f"c{self.kind}{self.bits}" + ("" if self.bits == 8 else "_be" if self.big_endian else "_le")

    @property
    def sample_bytes(self) -> int:
        return self.bits // 4

    @property
    def clip_level(self) -> float | None:
        return None if self.kind == "f" else 1 - 2.0 ** -min(self.bits - 1, 23)

    @property
    def _component(self) -> np.dtype[Any]:
        return np.dtype(f"{'>' if self.big_endian else '<'}{self.kind}{self.bits // 8}")

    def components(self, raw: NDArray[np.uint8]) -> NDArray[np.float32]:
        """I and Q values in stored order. May share memory with `raw`."""
        if self.bits == 24:
            padded = np.zeros((len(raw) // 3, 4), np.uint8)
            padded[:, 1:] = raw.reshape(-1, 3)
            return Datatype("i", 32).components(padded.ravel())
        with np.errstate(over="ignore", invalid="ignore"):
            values = raw.view(self._component).astype(np.float32, copy=False)
        if self.kind != "f":
            values *= np.float32(2.0 ** (1 - (self.used_bits or self.bits)))
        if self.kind == "u":
            values -= 1
        return values

    def decode(self, raw: NDArray[np.uint8]) -> Samples:
        return self.components(raw).view(np.complex64)

    def encode(self, samples: Samples) -> NDArray[np.uint8]:
        values: NDArray[Any] = np.ascontiguousarray(samples).view(np.float32)
        if self.kind != "f":
            half = 2.0 ** (self.bits - 1)
            scaled = np.nan_to_num(values.astype(np.float64 if self.bits > 16 else np.float32)) * half
            values = np.clip(np.rint(scaled), -half, half - 1) + (half if self.kind == "u" else 0)
        return values.astype(self._component, copy=False).view(np.uint8)


def datatype(name: str) -> Datatype:
    text = name.strip().lower()
    match = re.fullmatch(r"([cr])(f32|f64|[iu](?:8|16|32))(?:_([lb])e)?", NICKNAMES.get(text, text))
    if not match:
        raise InputError(f"unknown sample format {name!r}: use a SigMF datatype such as cf32_le, ci16_le, ci8 or cu8")
    if match[1] == "r":
        raise InputError(
            f"the samples are real ({name}), not IQ. If I and Q alternate, give ",
            Option("--format"),
            f" c{match[0][1:]}",
        )
    return Datatype(match[2][0], int(match[2][1:]), match[3] == "b")


def datatype_of(component: np.dtype[Any]) -> Datatype:
    """The datatype whose I and Q are each stored as `component`."""
    order = "be" if component.byteorder == ">" else "le"
    return datatype(f"c{component.kind}{component.itemsize * 8}_{order}")
