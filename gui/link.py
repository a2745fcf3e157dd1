"""The window's sockets. They are polled from a timer, so all drawing stays on the GUI thread."""

import contextlib
import re
from collections.abc import Iterator

import msgspec
import zmq

from receiver.output.messages import Command, Truth, Update
from receiver.support import sockets

_MOST_AT_ONCE = 200
_TRUTH: msgspec.json.Decoder[Truth | Update] = msgspec.json.Decoder(Truth)
_UPDATES: msgspec.json.Decoder[Truth | Update] = msgspec.json.Decoder(Update)


class Link:
    def __init__(self, reports: str, truth: str | None) -> None:
        self.endpoint = reports
        self.unreadable = 0
        self._reports = sockets.subscribe(reports, 64)
        self._truth = sockets.subscribe(truth, 1024) if truth else None
        self._control: tuple[str, sockets.Socket] | None = None

    def messages(self) -> Iterator[Truth | Update]:
        for socket, decoder in ((self._truth, _TRUTH), (self._reports, _UPDATES)):
            for _ in range(_MOST_AT_ONCE):
                if socket is None or not socket.poll(0):
                    break
                try:
                    yield decoder.decode(socket.recv())
                except (msgspec.DecodeError, UnicodeError):
                    self.unreadable += 1

    def send(self, command: Command, endpoint: str | None) -> None:
        """The address comes from the receiver's reports, so only one on loopback is accepted."""
        if endpoint is None or not re.fullmatch(r"tcp://127\.0\.0\.1:\d{1,5}", endpoint):
            return
        if self._control is None or self._control[0] != endpoint:
            if self._control:
                self._control[1].close()
            self._control = (endpoint, sockets.connect(sockets.new_socket(zmq.PUSH, 16), endpoint))
        with contextlib.suppress(zmq.Again):
            self._control[1].send(msgspec.json.encode(command), zmq.NOBLOCK)

    def close(self) -> None:
        for socket in (self._reports, self._truth, self._control[1] if self._control else None):
            if socket is not None:
                socket.close()
