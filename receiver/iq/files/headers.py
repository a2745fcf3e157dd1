"""Raw samples with a small header of their own: SDRangel's, and the text file beside a PortaPack's."""

import re
import struct
import zlib
from dataclasses import replace
from pathlib import Path
from typing import IO

from receiver.errors import InputError
from receiver.iq.datatypes import Datatype
from receiver.iq.files.layout import Layout, file_size, whole_file
from receiver.message import all_of
from receiver.support.text import read_text

_SDRIQ = struct.Struct("<IQQIII")  # rate, centre, time, bits, padding, and the CRC of all those
_SDRIQ_TYPES = {16: Datatype("i", 16), 24: Datatype("i", 32, used_bits=24)}
_FIRST_MILLISECONDS = 10**11  # older versions counted seconds


def open_sdriq(file: IO[bytes], name: str) -> Layout:
    header = file.read(_SDRIQ.size)
    rate_hz, centre_hz, stamp, bits, _, crc = _SDRIQ.unpack(header.ljust(_SDRIQ.size))
    if crc != zlib.crc32(header[:-4]) or bits not in _SDRIQ_TYPES:
        raise InputError(
            f"{name} has no valid SDRangel header: if it is raw, rename it and give ", all_of("--rate", "--format")
        )
    layout = whole_file("SDRangel", file, _SDRIQ_TYPES[bits], _SDRIQ.size, file_size(file) - _SDRIQ.size)
    utc_ns = stamp * (10**6 if stamp > _FIRST_MILLISECONDS else 10**9)
    layout.sample_rate_hz = float(rate_hz) or None
    layout.runs = [replace(layout.runs[0], centre_hz=float(centre_hz) or None, utc_ns=utc_ns or None)]
    return layout


def with_portapack_facts(layout: Layout, path: Path) -> Layout:
    for beside in filter(Path.is_file, map(path.with_suffix, (".TXT", ".txt"))):
        facts = dict(re.findall(r"(?m)^(\w+) *= *([0-9]{1,12})\s*$", read_text(beside, 2**20).content))
        layout.sample_rate_hz = float(facts.get("sample_rate", 0)) or None
        layout.runs = [replace(layout.runs[0], centre_hz=float(facts.get("center_frequency", 0)) or None)]
        layout.origins |= dict.fromkeys(("sample rate", "centre"), beside.name)
    return layout
