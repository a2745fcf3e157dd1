"""An RTL-SDR behind rtl_tcp: a 12-byte greeting, then bytes of I and Q one way and 5-byte commands the other."""

import contextlib
import socket
import struct
import time
from urllib.parse import urlsplit

from receiver.errors import InputError
from receiver.iq.radios import rtl2832
from receiver.iq.radios.device import READ_S, Piece, RadioError, Traits

_PORT, _READ_BYTES = 1234, 2**18
_CONNECT_S, _GREETING_S = 3.0, 10.0  # a server may take 5 s to let go of its last client
_SETTLE_S = 0.3  # 50 ms to tune, and the 200 ms that TCP takes to send a lost command again
_FREQUENCY, _RATE, _GAIN_MODE, _GAIN, _DIGITAL_AGC, _BIAS_TEE = 1, 2, 3, 4, 8, 14
_IF_MODE = 0x46  # the librtlsdr/librtlsdr fork's. Other servers pass over a command that they do not know
_GREETING = struct.Struct(">4sII")  # RTL0, the tuner, and its number of gains


def parse_greeting(data: bytes, name: str) -> rtl2832.TunerChip:
    if len(data) != _GREETING.size or not data.startswith(b"RTL0"):
        raise RadioError(f"{name} is not rtl_tcp: it began with {data!r}" if data else f"{name} hung up at once")
    return rtl2832.tuner_chip(_GREETING.unpack(data)[1])


class RtlTcp:
    def __init__(self, name: str) -> None:
        self._name, self._odd_byte, self._powered = name, b"", False
        try:
            parts = urlsplit(name.partition(":")[2])  # it takes no scheme with an underscore
            self._link = socket.create_connection((parts.hostname or "127.0.0.1", parts.port or _PORT), _CONNECT_S)
        except ValueError as error:
            raise InputError(f"{name!r} is not an address such as rtl_tcp://127.0.0.1:{_PORT}") from error
        except OSError as error:
            raise RadioError(f"cannot reach {name}: {error.strerror or error}. Is rtl_tcp running there?") from error
        # Or a command would wait for the one before it to be acknowledged, behind the samples.
        self._link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self._link.settimeout(_GREETING_S)
        try:
            self._chip = chip = parse_greeting(self._greeting(), name)
            self._send(_GAIN_MODE, 1)  # only once, since it also zeroes the gain
            if chip.is_r82xx:
                self._send(_IF_MODE, rtl2832.FIXED_IF_MODE)
        except RadioError:
            self.close()
            raise
        self.traits = Traits(
            f"RTL-SDR with an {chip.name} tuner",
            (chip.gains_db[0], chip.gains_db[-1]),
            chip.gains_db[-1],
            chip.highest_hz,
            _SETTLE_S,
            remote=True,
            if_deaf=rtl2832.V4_ADVICE if chip.name == "R828D" else None,
        )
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
        self._send(_FREQUENCY, round(centre_hz))
        return centre_hz

    def set_gain(self, gain_db: float) -> float:
        step_db = self._chip.step_db(gain_db)
        self._send(_GAIN, round(10 * step_db))
        return step_db

    def set_antenna(self, port: str | None) -> None:
        """It has one."""

    def power_antenna(self) -> None:
        self._powered = True
        self._send(_BIAS_TEE, 1)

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
        if self._powered:
            with contextlib.suppress(RadioError):
                self._send(_BIAS_TEE, 0)
                until_s = time.monotonic() + _SETTLE_S
                while time.monotonic() < until_s:  # a server that is hung up on drops the commands it has not read
                    self.read()
        self._link.close()
