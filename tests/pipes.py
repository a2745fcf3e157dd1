"""A radio that writes to a pipe in real time, by a clock that no load on the computer can disturb."""

import os
import threading
from collections import deque
from contextlib import closing, contextmanager, suppress
from io import FileIO
from types import SimpleNamespace

import numpy as np

from receiver.iq.options import SourceOptions
from receiver.iq.streams.pipe import Pipe
from receiver.iq.streams.pipe_reader import PipeReader

STEP_S = 0.02


class _Timed(FileIO):
    """Each read takes at most one piece, and moves the clock to when that was sent."""

    def __init__(self, descriptor, piece_bytes, sent_s):
        super().__init__(descriptor)
        self._piece_bytes, self._sent_s, self._count = piece_bytes, deque(sent_s), 0
        self.now_s, self.ended = 0.0, threading.Event()

    def read(self, size):
        data = super().read(self._piece_bytes - self._count % self._piece_bytes)
        if not data:
            self.ended.set()
        elif not self._count % self._piece_bytes:
            self.now_s = self._sent_s.popleft()
        self._count += len(data)
        return data


@contextmanager
def radio_pipe(monkeypatch, rate_hz, steps):
    """Samples that count themselves, in those `steps` of 20 ms. Gives the source, and an event for the pipe's end."""
    count, (near, far) = round(rate_hz * STEP_S), os.pipe()
    file = _Timed(near, 8 * count, [STEP_S * (at + 1) for at in steps])
    clock = SimpleNamespace(monotonic=lambda: file.now_s, time_ns=lambda: 2 * 10**18 + round(file.now_s * 1e9))
    for module in ("pace", "pipe_reader"):
        monkeypatch.setattr(f"receiver.iq.streams.{module}.time", clock)

    def send():
        with suppress(BrokenPipeError), os.fdopen(far, "wb") as pipe:
            for at in steps:
                pipe.write(np.arange(at * count, (at + 1) * count).astype(np.complex64).tobytes())

    with closing(Pipe(PipeReader(file, "pipe"), SourceOptions(sample_rate_hz=rate_hz, datatype="cf32_le"))) as source:
        threading.Thread(target=send, daemon=True).start()
        yield source, file.ended
