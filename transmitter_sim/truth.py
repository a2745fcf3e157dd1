"""The mobile's true position, on its way to the window or a file. It never travels with the samples."""

from collections.abc import Callable
from pathlib import Path

import msgspec
import zmq

from receiver.iq.block import IqBlock
from receiver.output.messages import Truth
from receiver.support import endpoints, sockets, storage
from receiver.support.arrays import Real

_EVERY_S = 0.05


class TruthPublisher:
    def __init__(self, endpoint: str | None, truth_m: Callable[[float], Real]) -> None:
        self._socket = sockets.side_publisher(zmq.PUB, endpoint, endpoints.TRUTH, "truth", 256)
        self._truth_m = truth_m
        self._last_s = -1.0

    def send(self, block: IqBlock) -> None:
        """At each end of a burst and often between, so that any frame's middle can be interpolated."""
        start_s, end_s = (index / block.info.sample_rate_hz for index in (block.index, block.end_index))
        times_s = [start_s] if not 0 <= start_s - self._last_s < _EVERY_S else []
        for time_s in times_s + ([end_s] if block.resume_index is not None else []):
            self._last_s = time_s
            if self._socket:
                self._socket.send(msgspec.json.encode(Truth(time_s, *map(float, self._truth_m(time_s)))))

    def close(self) -> None:
        if self._socket:
            self._socket.close()


class TruthFile:
    def __init__(self, path: Path, force: bool) -> None:
        self._file = storage.GrowingFile(path, force)
        self._file.write("time_s,x_m,y_m\n", "")

    def write(self, time_s: float, xy_m: Real) -> None:
        self._file.write(f"{time_s:.6f},{xy_m[0]:.4f},{xy_m[1]:.4f}\n", "")

    def close(self) -> None:
        self._file.close()
