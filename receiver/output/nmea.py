"""The live track as NMEA 0183 on a TCP port, which gpsd connects to."""

import contextlib
import math
import socket
import time

import numpy as np
from pynmeagps import GET, NMEAMessage

from receiver.errors import InputError
from receiver.message import Option
from receiver.network.gnss.gpsd import own_ports
from receiver.report import Report
from receiver.support.units import utc_datetime

_KNOTS_PER_M_S = 3600 / 1852
_GPSD_METRES_PER_HDOP = 19.0  # gpsd takes its error estimate from HDOP alone
_MAX_CLIENTS = 32


def _angle(degrees: float, digits: int, letters: str) -> list[str]:
    whole, minutes = divmod(round(abs(degrees) * 60e5), 60 * 10**5)
    return [f"{whole:0{digits}d}{minutes / 1e5:08.5f}", letters[degrees < 0]]


def sentences(report: Report, unix_s: float, altitude_m: float | None) -> bytes:
    moment = utc_datetime(round(unix_s, 2) + 1e-4)
    clock, date, track = f"{moment:%H%M%S.%f}"[:9], f"{moment:%d%m%y}", report.track
    # gpsd believes any coordinates it is given, so with no position they are left empty.
    fields = {"RMC": [clock, "V", *[""] * 6, date, "", "", "N"], "GGA": [clock, *[""] * 4, "0", "00", *[""] * 7]}
    if track and track.lat is not None and track.lon is not None:
        place = _angle(track.lat, 2, "NS") + _angle(track.lon, 3, "EW")
        variances_m2, axes = np.linalg.eigh(track.covariance_m2)
        minor_m, major_m, east_m, north_m = np.sqrt(
            np.clip([*variances_m2, *np.diag(track.covariance_m2)], 0, 9999.0**2)
        )
        knots = min(math.hypot(track.vx_m_s, track.vy_m_s) * _KNOTS_PER_M_S, 9999.0)
        course = round(math.degrees(math.atan2(track.vx_m_s, track.vy_m_s)), 1) % 360
        hdop = min(max(2 * math.hypot(east_m, north_m) / _GPSD_METRES_PER_HDOP, 0.01), 99.0)
        count = max(sum(station.used for station in report.stations), 3)  # gpsd reads 00 as "no fix"
        bearing = math.degrees(math.atan2(axes[0, 1], axes[1, 1])) % 180
        height = "" if altitude_m is None else f"{altitude_m:.1f}"  # gpsd reads none as a 2-D fix
        quality, mode = ("6", "E") if track.misses else ("1", "A")
        fields = {
            "RMC": [clock, "A", *place, f"{knots:.2f}", f"{course:.1f}", date, "", "", mode],
            "GGA": [clock, *place, quality, f"{count:02d}", f"{hdop:.2f}", height, "M", "", "M", "", ""],
            "GST": [
                clock,
                "",
                f"{major_m:.2f}",
                f"{minor_m:.2f}",
                f"{bearing:.1f}",
                f"{north_m:.2f}",
                f"{east_m:.2f}",
                "",
            ],
        }
    return b"".join(NMEAMessage("GP", kind, GET, payload=values).serialize() for kind, values in fields.items())


class NmeaServer:
    def __init__(self, address: str) -> None:
        """PORT on loopback, or HOST:PORT."""
        host, _, port = address.removeprefix("tcp://").rpartition(":")
        if not port.isdecimal() or int(port) >= 2**16:
            raise InputError(Option("--nmea"), f" {address!r} is not PORT or HOST:PORT")
        try:
            self._listener = socket.create_server((host or "127.0.0.1", int(port)))
        except OSError as error:
            raise InputError(f"cannot serve NMEA on port {port}: {error.strerror}") from error
        self._listener.setblocking(False)
        own_ports.add(self._listener.getsockname()[1])
        self._clients: list[socket.socket] = []

    def send(self, report: Report, altitude_m: float | None) -> None:
        with contextlib.suppress(OSError):
            while len(self._clients) < _MAX_CLIENTS:
                self._clients.append(self._listener.accept()[0])
                self._clients[-1].setblocking(False)
        data = sentences(report, report.unix_s or time.time(), altitude_m)
        for client in list(self._clients):
            with contextlib.suppress(OSError):
                if client.send(data) == len(data):
                    continue
            client.close()  # gone, or too slow to hold the receiver up for
            self._clients.remove(client)

    def close(self) -> None:
        for connection in (self._listener, *self._clients):
            connection.close()
