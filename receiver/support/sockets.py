"""ZeroMQ sockets that never hang on exit and that name what went wrong."""

import errno
import logging

import zmq

from receiver.errors import InputError
from receiver.support import limits

log = logging.getLogger("eotd")

Socket = zmq.Socket[bytes]
_RECONNECT_MS = 30


def new_socket(kind: int, queue_messages: int, context: "zmq.Context[Socket] | None" = None) -> Socket:
    socket: Socket = (context or zmq.Context.instance()).socket(kind)
    socket.linger = 0
    socket.sndhwm = socket.rcvhwm = queue_messages
    socket.reconnect_ivl = _RECONNECT_MS
    # A peer that vanishes without a word, as when a cable is pulled, is then given up within 11 s.
    socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = 1, 5, 2, 3
    socket.maxmsgsize = limits.MAX_MESSAGE_BYTES
    return socket


def _check_port(socket: Socket, endpoint: str) -> None:
    port = endpoint.rpartition(":")[2]
    if endpoint.startswith("tcp://") and port != "*" and not (port.isdecimal() and int(port) < 2**16):
        socket.close()
        raise InputError(f"{endpoint!r} has no valid port: write it like tcp://127.0.0.1:5555")


def bind(socket: Socket, endpoint: str) -> str:
    """Returns the endpoint with any wildcard port filled in."""
    _check_port(socket, endpoint)
    try:
        socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
    except zmq.ZMQError as error:
        socket.close()
        if error.errno == errno.EADDRINUSE:
            raise InputError(f"{endpoint} is in use: stop the program that holds it, or choose another port") from error
        raise InputError(f"cannot listen on {endpoint!r}: {zmq.strerror(error.errno or 0)}") from error
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def connect(socket: Socket, endpoint: str) -> Socket:
    _check_port(socket, endpoint)
    try:
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        socket.close()
        raise InputError(f"cannot connect to {endpoint!r}: write it like tcp://127.0.0.1:5555") from error
    return socket


def subscribe(endpoint: str, queue_messages: int) -> Socket:
    socket = new_socket(zmq.SUB, queue_messages)
    socket.subscribe(b"")
    return connect(socket, endpoint)


def side_publisher(
    kind: int, endpoint: str | None, default: str | None, what: str, queue_messages: int
) -> Socket | None:
    """A PUB socket for a by-product. Its default port being taken is no reason to stop the main job."""
    if (chosen := endpoint or default) is None:
        return None
    socket = new_socket(kind, queue_messages)
    try:
        bind(socket, chosen)
    except InputError:
        if endpoint:
            raise
        log.warning("%s is in use, so this run publishes no %s (see --%s)", chosen, what, what)
        return None
    return socket
