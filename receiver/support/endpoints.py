"""Default ZeroMQ addresses. All are on loopback, since the sockets are not authenticated."""

SAMPLES = "tcp://127.0.0.1:5555"
REPORTS = "tcp://127.0.0.1:5556"
TRUTH = "tcp://127.0.0.1:5557"


def is_endpoint(name: str) -> bool:
    return name.startswith(("tcp://", "ipc://"))
