"""The receiver's end of its link with the window."""

import logging

import msgspec
import zmq

from receiver.output.messages import Command, Update
from receiver.support import sockets

log = logging.getLogger("eotd")

_MAX_COMMAND_BYTES = 4096


class WindowLink:
    def __init__(self, updates: sockets.Socket) -> None:
        self._updates = updates
        self.watched = False
        self._commands = sockets.new_socket(zmq.PULL, 64)
        self._commands.maxmsgsize = _MAX_COMMAND_BYTES
        self.control_endpoint = sockets.bind(self._commands, "tcp://127.0.0.1:*")
        self._poller = zmq.Poller()
        for socket in (self._updates, self._commands):
            self._poller.register(socket, zmq.POLLIN)

    def poll(self, timeout_s: float = 0.0) -> Command | None:
        """Notes whether anyone is watching, since views cost time to make, and takes one command."""
        ready = dict(self._poller.poll(round(timeout_s * 1000)))
        if self._updates in ready:
            self.watched = self._updates.recv()[:1] == b"\x01"
        if self._commands not in ready:
            return None
        try:
            command: Command = msgspec.json.decode(self._commands.recv(), type=Command)
        except (msgspec.DecodeError, UnicodeError) as error:
            log.warning("ignored a command: %s", error)
            return None
        return command

    def publish(self, update: Update) -> None:
        self._updates.send(msgspec.json.encode(update))

    def close(self) -> None:
        self._updates.close(linger=300)  # the last frame of a recording is still on its way
        self._commands.close()
