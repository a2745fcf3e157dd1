"""Kinds of address, and the default ZeroMQ ones. All are on loopback, since the sockets are not authenticated."""

SAMPLES = "tcp://127.0.0.1:5555"
REPORTS = "tcp://127.0.0.1:5556"
TRUTH = "tcp://127.0.0.1:5557"


def is_endpoint(name: str) -> bool:
    return name.startswith(("tcp://", "ipc://"))


def is_radio(name: str) -> bool:
    return name == "rtlsdr" or name.startswith(("rtlsdr:", "rtl_tcp://", "soapy:"))


def is_endless(name: str) -> bool:
    """A source that ends only when it is told to."""
    return is_endpoint(name) or is_radio(name)
