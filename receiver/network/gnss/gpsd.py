"""Fixes from a gpsd server, gathered by a thread that connects again whenever the link is lost."""

import contextlib
import logging
import math
import socket
import threading
import time
from urllib.parse import urlsplit

import msgspec

from receiver.errors import InputError
from receiver.network.gnss.fixes import Fixes, Row
from receiver.support.units import parse_utc_ns

log = logging.getLogger("eotd")

SCHEME = "gpsd://"
_PORT = 2947
_WATCH = b'?WATCH={"enable":true,"json":true};\n'
_POLL_S, _CONNECT_S, _RETRY_S = 0.1, 3.0, 1.0
_MAX_LINE_BYTES = 2**16
_LOOPBACK = ("tcp://127.", "tcp://localhost")
_MAX_DEVICES = 16  # that are spoken of
_NOT_SATELLITES = (5, 7, 8)  # gpsd's statuses for dead reckoning, a time alone, and a simulation

own_ports: set[int] = set()  # on which this process serves its track, which gpsd may hand back as one of its devices


class _Report(msgspec.Struct):
    kind: str = msgspec.field(name="class")
    mode: int = 0
    status: int = 1
    time: str = ""
    lat: float = math.nan
    lon: float = math.nan
    device: str = ""  # that made a fix
    path: str = ""  # of a device that has come or gone
    activated: str | float = ""  # 0 once it has gone

    def ends(self, device: str | None) -> bool:
        return self.kind == "DEVICE" and self.path == device and self.activated == 0

    def row(self) -> Row | None:
        utc_ns, on_globe = parse_utc_ns(self.time), abs(self.lat) <= 90 and abs(self.lon) <= 180
        if self.kind != "TPV" or self.mode < 2 or self.status in _NOT_SATELLITES or utc_ns is None or not on_globe:
            return None
        return (utc_ns / 1e9, self.lat, self.lon) if self.lat or self.lon else None


def _decoded(line: bytes) -> _Report | None:
    try:
        return msgspec.json.decode(line, type=_Report)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None


def logged_rows(lines: list[bytes], name: str) -> list[Row]:
    """From one device at a time, as live. A feed on loopback, which may be a track of ours, serves only if alone."""
    reports = list(filter(None, map(_decoded, lines)))
    devices = {report.device for report in reports if report.row()}
    trusted = {device for device in devices if not device.startswith(_LOOPBACK)} or devices
    rows, followed, ignored = list[Row](), None, set[str]()
    for report in reports:
        if report.ends(followed) or report.kind == "VERSION":  # which starts each session
            followed = None
        elif row := report.row():
            followed = report.device if followed is None and report.device in trusted else followed
            if report.device == followed:
                rows.append(row)
            else:
                ignored.add(report.device)
    if ignored:
        log.warning("%s has several devices: fixes of %s are left out", name, ", ".join(sorted(ignored)[:_MAX_DEVICES]))
    return rows


def _is_own_track(device: str) -> bool:
    """The host matters too, since a phone may serve its GNSS on the same port."""
    try:
        parts = urlsplit(device)
        if parts.scheme != "tcp" or parts.port not in own_ports:
            return False
        with socket.socket() as probe:
            probe.bind((parts.hostname or "", 0))  # which takes only this computer's addresses
    except (OSError, ValueError):
        return False
    return True


class Gpsd:
    """It follows one of gpsd's devices: the one named after the port, or else the first with a fix, until that goes."""

    def __init__(self, name: str) -> None:
        self.name = name
        try:
            parts = urlsplit(name)
            self._address = (parts.hostname or "127.0.0.1", parts.port or _PORT)
            self._named = name.removeprefix(SCHEME).partition("/")[2]
            link = self._connect()
        except ValueError as error:
            raise InputError(f"{name!r} is not an address such as gpsd://127.0.0.1:{_PORT}") from error
        except OSError as error:
            raise InputError(f"cannot reach {name}: {error.strerror or error}. Is gpsd running there?") from error
        self._rows: list[Row] = []
        self._followed: str | None = None
        self._told: set[str] = set()
        self.computer_ahead_s = 0.0  # of GNSS time, by the newest fix
        self._closed, self._fixed = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._listen, args=[link], daemon=True)
        self._thread.start()

    def _connect(self) -> socket.socket:
        link = socket.create_connection(self._address, _CONNECT_S)
        link.sendall(_WATCH)
        link.settimeout(_POLL_S)
        return link

    def _listen(self, link: socket.socket | None) -> None:
        while link or not self._closed.wait(_RETRY_S):
            with contextlib.suppress(OSError), (link := link or self._connect()):
                self._read(link)
            if link and not self._closed.is_set():
                log.warning("%s has gone; trying again each second", self.name)
            link = None

    def _read(self, link: socket.socket) -> None:
        rest, self._followed = b"", None
        while not self._closed.is_set():
            try:
                data = link.recv(_MAX_LINE_BYTES)
            except TimeoutError:
                continue
            if not data:
                return
            *lines, rest = (rest[-_MAX_LINE_BYTES:] + data).split(b"\n")
            for report in filter(None, map(_decoded, lines)):
                if report.ends(self._followed):
                    self._followed = None
                elif (row := report.row()) and self._follows(report.device):
                    self._rows.append(row)
                    self.computer_ahead_s = time.time() - row[0]
                    self._fixed.set()

    def _follows(self, device: str) -> bool:
        if device == self._followed:
            return True
        if _is_own_track(device):
            why = "is this receiver's own track"
        elif self._named and device.lstrip("/") != self._named.lstrip("/"):
            why = "is not the one named"
        elif self._followed is not None:
            why = f"came after {self._followed}; to choose it, put its name after gpsd's address"
        else:
            self._followed = device
            return True
        if device not in self._told and len(self._told) < _MAX_DEVICES:
            self._told.add(device)
            log.info("%s: ignoring the device %s, which %s", self.name, device, why)
        return False

    def wait_for_fix(self) -> None:
        if not self._fixed.wait(_CONNECT_S):
            log.info("waiting for a first fix from %s", self.name)
        while not self._fixed.wait(_POLL_S):
            pass

    def fixes(self, newest: int | None = None) -> Fixes:
        return Fixes.of(self.name, self._rows[-(newest or 0) :], True)

    def rows_after(self, count: int) -> list[Row]:
        return self._rows[count:]

    def close(self) -> None:
        self._closed.set()
        self._thread.join(2 * _POLL_S)
