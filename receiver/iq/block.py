"""Samples as every source delivers them."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from receiver.support.arrays import Samples
from receiver.support.constants import FIRST_UTC_S

BLOCK_S = 0.02  # small enough to stay in cache
IDLE_S = 0.1
_MARKED_SAMPLES = 4096


@dataclass(frozen=True, slots=True)
class StreamInfo:
    """What is known about a stream besides its samples."""

    sample_rate_hz: float
    centre_hz: float | None = None
    start_utc_ns: int | None = None  # the time stamp of stream index 0
    clip_level: float | None = None  # the largest I or Q that an integer format holds, after scaling
    signal: str | None = None  # assistance data: the air interface
    stations_csv: str | None = None  # assistance data: the text of a station file
    stream_mark: str | None = None  # tells one recording from another, where there are no time stamps

    @property
    def has_utc(self) -> bool:
        return (self.start_utc_ns or 0) > FIRST_UTC_S * 10**9


def mark_of(samples: Samples) -> str:
    """From a stream's first samples. It starts with a letter, lest a spreadsheet take it for a number."""
    return f"s{zlib.crc32(samples[:_MARKED_SAMPLES].real.tobytes()):08x}"


@dataclass(frozen=True, slots=True)
class IqBlock:
    """Unbroken samples. The index is the clock, and a jump in it is a gap."""

    samples: Samples
    index: int
    info: StreamInfo
    # Rises when the index stops being one clock: a restart, a retune, a new rate or new assistance data.
    epoch: int = 0
    # Set on the last block before a pause that the sender knows of: the index of the next sample.
    resume_index: int | None = None
    # Set on the first block after a gap whose length was not counted in samples.
    index_is_guess: bool = False
    gain_db: float | None = None  # the radio's, if that is known

    @property
    def end_index(self) -> int:
        return self.index + len(self.samples)


@dataclass(slots=True)
class StreamCounters:
    """Everything that went missing or wrong in a stream so far."""

    gaps: int = 0  # jumps in the index that the sender did not announce
    lost_samples: int = 0
    malformed_messages: int = 0
    restarts: int = 0
    invalid_samples: int = 0  # NaN, infinite or junk, and set to zero
    clipped_samples: int = 0
    unmarked_gaps: int = 0  # those of the gaps that only the pilots showed
    skipped_gaps: int = 0  # those that the receiver made, being too slow for its source

    def note_gap(self, lost_samples: int, skipped: bool = False) -> None:
        self.gaps += 1
        self.skipped_gaps += skipped
        self.lost_samples += lost_samples


@dataclass(frozen=True, slots=True)
class Fact:
    """One line of `eotd-rx info`: a value and where it was read."""

    name: str
    value: str
    origin: str


class Source(Protocol):
    name: str
    live: bool  # a socket or a pipe, which cannot seek
    counters: StreamCounters

    @property
    def lag_s(self) -> float:
        """How long the samples now being read have waited."""

    @property
    def has_backlog(self) -> bool:
        """Whether a live source holds samples that have arrived and have not been read."""

    def blocks(self) -> Iterator[IqBlock | None]:
        """Blocks in order. A live source yields None after each IDLE_S of silence."""

    def facts(self) -> list[Fact]: ...

    def close(self) -> None: ...
