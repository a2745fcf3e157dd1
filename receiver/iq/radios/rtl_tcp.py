"""An RTL-SDR behind rtl_tcp: a 12-byte greeting, then bytes of I and Q one way and 5-byte commands the other."""

import socket
import struct
from urllib.parse import urlsplit

from receiver.errors import InputError
from receiver.iq.radios import rtl2832
from receiver.iq.radios.device import READ_S, Piece, RadioError

_PORT, _CONNECT_S, _READ_BYTES = 1234, 3.0, 2**18
_FREQUENCY, _RATE, _GAIN_MODE, _GAIN, _DIGITAL_AGC = 1, 2, 3, 4, 8
_GREETING = struct.Struct(">4sII")  # RTL0, the tuner, and its number of gains
_TUNERS = {
    1: ("E4000", -1.0, 42.0),
    2: ("FC0012", -9.9, 19.2),
    3: ("FC0013", -9.9, 19.7),
    4: ("FC2580", 0.0, 0.0),
    5: ("R820T", 0.0, 49.6),
    6: ("R828D", 0.0, 49.6),
}


def parse_greeting(data: bytes, name: str) -> tuple[str, float, float]:
    """The tuner, and its least and most gain."""
    if len(data) != _GREETING.size or not data.startswith(b"RTL0"):
        raise RadioError(f"{name} is not rtl_tcp: it began with {data!r}" if data else f"{name} hung up at once")
    return _TUNERS.get(_GREETING.unpack(data)[1], ("unknown", 0.0, 49.6))


class RtlTcp:
    settle_s = 0.3

    def __init__(self, name: str) -> None:
        self._name, self._odd_byte = name, b""
        try:
            parts = urlsplit(name.partition(":")[2])  # it takes no scheme with an underscore
            self._link = socket.create_connection((parts.hostname or "127.0.0.1", parts.port or _PORT), _CONNECT_S)
        except ValueError as error:
            raise InputError(f"{name!r} is not an address such as rtl_tcp://127.0.0.1:{_PORT}") from error
        except OSError as error:
            raise RadioError(f"cannot reach {name}: {error.strerror or error}. Is rtl_tcp running there?") from error
        try:
            tuner, *gains_db = parse_greeting(self._greeting(), name)
        except RadioError:
            self.close()
            raise
        self.description, self.gains_db = f"RTL-SDR with an {tuner} tuner", (gains_db[0], gains_db[1])
        self._link.settimeout(READ_S)

    def _greeting(self) -> bytes:
        data = b""
        try:
            while len(data) < _GREETING.size and (more := self._link.recv(_GREETING.size - len(data))):
                data += more
        except OSError as error:
            raise RadioError(f"{self._name} does not answer; rtl_tcp serves one program at a time") from error
        return data

    def _send(self, command: int, value: int) -> None:
        try:
            self._link.sendall(struct.pack(">BI", command, value % 2**32))
        except OSError as error:
            raise RadioError(f"{self._name} has hung up") from error

    def set_rate(self, rate_hz: float | None, wanted_hz: float) -> float:
        true_hz = rtl2832.true_rate_hz(rate_hz := rate_hz or rtl2832.USUAL_RATE_HZ, self._name)
        self._send(_RATE, round(rate_hz))
        self._send(_DIGITAL_AGC, 0)
        return true_hz

    def tune(self, centre_hz: float) -> float:
        self._send(_FREQUENCY, rtl2832.whole_hz(centre_hz, self._name))
        return centre_hz

    def set_gain(self, gain_db: float) -> None:
        self._send(_GAIN_MODE, 1)
        self._send(_GAIN, round(10 * gain_db))

    def read(self) -> Piece | None:
        try:
            data = self._link.recv(_READ_BYTES)
        except TimeoutError:
            return None
        except OSError:
            data = b""
        if not data:
            raise RadioError(f"{self._name} has hung up")
        data = self._odd_byte + data
        whole = len(data) // 2 * 2
        self._odd_byte = data[whole:]
        return Piece(rtl2832.samples_of(data[:whole])) if whole else None

    def close(self) -> None:
        self._link.close()
