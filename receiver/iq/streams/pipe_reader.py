"""Emptying a pipe by a thread. It needs no NumPy, so it can start while that is still being imported."""

import contextlib
import os
import stat
import sys
import time
from functools import cache
from io import FileIO
from typing import NamedTuple

from receiver.iq.streams.drain import Drain
from receiver.iq.streams.pace import Pace
from receiver.support.program import take_standard_input

_PIPE_BYTES = 2**20  # the most that Linux allows anyone. Its usual 64 KiB last a HackRF 4 ms
_PIECE_OVERHEAD_BYTES = 256


class Read(NamedTuple):
    first_byte: int  # the count of those before it
    data: bytes
    lost_s: float  # in all before it, as the wall clock shows


class PipeReader:
    def __init__(self, file: FileIO, name: str) -> None:
        self.name, self.is_file = name, stat.S_ISREG(os.fstat(file.fileno()).st_mode)
        self.first_utc_ns: int | None = None  # when its first bytes came, which may be seconds before they are read
        self._file, self._pace = file, Pace(name)
        self._bytes, self._bytes_per_s, self._has_waited = 0, 0.0, False
        if sys.platform == "linux":
            import fcntl

            with contextlib.suppress(OSError):
                fcntl.fcntl(file, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        self.drain = Drain(self._read, self._cannot_wait)

    @property
    def is_radio(self) -> bool:
        return self._pace.real_time and not (self.is_file or self._has_waited)

    def _cannot_wait(self) -> bool:
        """A sender that has once been held up comes at the receiver's pace, which may pass for a radio's."""
        self._has_waited = not self.is_radio
        return not self._has_waited

    def expect(self, bytes_per_s: float) -> None:
        self._bytes_per_s = bytes_per_s
        self.drain.expect(bytes_per_s)

    def _read(self) -> tuple[Read, int]:
        """The read blocks, since `select` takes no pipe on Windows."""
        if not (data := self._file.read(_PIPE_BYTES)):
            raise EOFError
        self.first_utc_ns, self._bytes = self.first_utc_ns or time.time_ns(), self._bytes + len(data)
        self._pace.start()
        if self._bytes_per_s and not (self.is_file or self._has_waited):
            self._pace.note(self._bytes / self._bytes_per_s, time.monotonic())
        return Read(self._bytes - len(data), data, self._pace.lost_s), len(data) + _PIECE_OVERHEAD_BYTES

    def close(self) -> None:
        self.drain.close(0.0)
        self._file.close()


@cache
def standard_input() -> PipeReader:
    return PipeReader(FileIO(take_standard_input(), closefd=False), "standard input")
