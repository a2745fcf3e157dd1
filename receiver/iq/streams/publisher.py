"""Samples to a ZeroMQ socket, as GNU Radio's PUB sink with tags sends them."""

import secrets

import numpy as np
import zmq

from receiver.iq.block import IqBlock
from receiver.iq.streams import wire
from receiver.support import sockets

MESSAGE_SAMPLES = 153_600  # 10 ms of the paper's signal
_QUEUE_MESSAGES = 32
_POLL_MS = 100


class Publisher:
    def __init__(self, endpoint: str, lossless: bool) -> None:
        """A lossless publisher waits for a slow reader; any other drops messages, as a radio would."""
        self._context: zmq.Context[sockets.Socket] = zmq.Context()
        self._socket = sockets.new_socket(zmq.XPUB, _QUEUE_MESSAGES, self._context)
        self._socket.setsockopt(zmq.XPUB_NODROP, lossless)
        self._socket.sndtimeo = _POLL_MS
        self.endpoint = sockets.bind(self._socket, endpoint)
        self._first_stream_id = secrets.randbits(60)

    def wait_for_reader(self, timeout_s: float) -> bool:
        return bool(self._socket.poll(round(timeout_s * 1000), zmq.POLLIN))

    def send(self, block: IqBlock) -> None:
        for start in range(0, len(block.samples), MESSAGE_SAMPLES):
            samples, index = block.samples[start : start + MESSAGE_SAMPLES], block.index + start
            tags = self._tags(block, index)
            if block.resume_index is not None and index + len(samples) == block.end_index:
                tags.append(wire.Tag(block.end_index - 1, wire.RESUME, block.resume_index))
            message = b"".join((wire.format_header(index, tags), np.ascontiguousarray(samples).data))
            while True:
                try:
                    self._socket.send(message, copy=False)
                    break
                except zmq.Again:
                    continue
        while self._socket.poll(0, zmq.POLLIN):  # subscription notices would otherwise pile up
            self._socket.recv()

    def _tags(self, block: IqBlock, index: int) -> list[wire.Tag]:
        """Every message describes the stream, so a reader may join at any point."""
        info = block.info
        seconds, nanoseconds = divmod((info.start_utc_ns or 0) + round(index / info.sample_rate_hz * 1e9), 10**9)
        values = {
            wire.RATE: float(info.sample_rate_hz),
            wire.FREQUENCY: None if info.centre_hz is None else float(info.centre_hz),
            wire.TIME: (max(seconds, 0), nanoseconds / 1e9),
            wire.SIGNAL: info.signal,
            wire.STATIONS: info.stations_csv.encode() if info.stations_csv else None,
            wire.STREAM_ID: self._first_stream_id + block.epoch,
        }
        return [wire.Tag(index, key, value) for key, value in values.items() if value is not None]

    def drain(self, patience_s: float) -> None:
        """Waits until all that was sent has left, since a process that exits takes its queue with it."""
        self._socket.close(round(patience_s * 1000))
        self._context.term()

    def close(self) -> None:
        self._socket.close()
