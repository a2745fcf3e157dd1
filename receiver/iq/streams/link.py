"""A SUB socket that stays alive. After a protocol error, ZeroMQ itself never connects again, and says nothing."""

import contextlib
import logging
import time

import zmq
from zmq.utils.monitor import recv_monitor_message

from receiver.errors import InputError
from receiver.support import limits, sockets

log = logging.getLogger("eotd")

_DEAD_S = 0.3  # after a disconnection, with no attempt to connect


class Link:
    def __init__(self, endpoint: str, queue_messages: int) -> None:
        self._endpoint, self.socket = endpoint, sockets.new_socket(zmq.SUB, queue_messages)
        self.socket.subscribe(b"")
        # Before it connects, or a sender that hangs up at once would go unseen.
        self._events = self.socket.get_monitor_socket(
            zmq.EVENT_CONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
        )
        self._greeted = False
        self._dropped_s: float | None = None
        self._told: str | None = None
        try:
            sockets.connect(self.socket, endpoint)
        except InputError:
            self._events.close(0)
            raise

    def revive(self) -> None:
        """To be called when no message is waiting."""
        while self._events.poll(0):
            event = recv_monitor_message(self._events)["event"]
            self._dropped_s = time.monotonic() if event == zmq.EVENT_DISCONNECTED else None
            if event in (zmq.EVENT_CONNECTED, zmq.EVENT_HANDSHAKE_SUCCEEDED):
                self._greeted = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
        if self._dropped_s is None or time.monotonic() < self._dropped_s + _DEAD_S:
            return
        cause = "is no ZeroMQ PUB socket: use a PUB sink, and not a PUSH or REP one"
        if self._greeted:
            cause = f"sent a message over the limit of {limits.MAX_MESSAGE_BYTES // 2**20} MiB, or a broken one"
        if cause != self._told:
            log.warning("%s %s. Connecting again", self._endpoint, cause)
        self._dropped_s, self._told = None, cause
        with contextlib.suppress(zmq.ZMQError):
            self.socket.disconnect(self._endpoint)
        self.socket.connect(self._endpoint)

    def close(self) -> None:
        self.socket.disable_monitor()
        self._events.close(0)
        self.socket.close()
