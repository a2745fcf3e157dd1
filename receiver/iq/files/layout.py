"""Where a file keeps its samples. Each file format is one function that returns a Layout."""

from dataclasses import dataclass, field
from typing import IO

from receiver.errors import InputError
from receiver.iq.datatypes import Datatype


@dataclass(frozen=True, slots=True)
class Run:
    """Unbroken samples."""

    index: int
    count: int
    first_byte: int
    centre_hz: float | None = None
    utc_ns: int | None = None  # of the first sample
    index_is_stated: bool = True
    index_is_guess: bool = False  # see IqBlock
    gain_db: float | None = None


@dataclass(slots=True)
class Layout:
    kind: str
    file: IO[bytes]
    datatype: Datatype
    runs: list[Run]
    sample_rate_hz: float | None = None
    channels: int = 1
    q_offset_bytes: int | None = None  # set when all of I comes first and Q this much later
    spare_bytes: int = 0  # of a last, partial sample
    signal: str | None = None
    origins: dict[str, str] = field(default_factory=dict)  # where each fact was read, if not in the header


def whole_file(
    kind: str, file: IO[bytes], datatype: Datatype, first_byte: int, size_bytes: int, channels: int = 1
) -> Layout:
    count, spare = divmod(max(size_bytes, 0), datatype.sample_bytes * channels)
    return Layout(kind, file, datatype, [Run(0, count, first_byte)], channels=channels, spare_bytes=spare)


def file_size(file: IO[bytes]) -> int:
    return file.seek(0, 2)


class MissingFactError(InputError):
    """A raw source does not say its rate or format, so the user must."""
