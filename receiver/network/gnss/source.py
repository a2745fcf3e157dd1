"""A log or gpsd behind one face, set against a stream's time."""

import logging
import math
import time
from pathlib import Path

import numpy as np

from receiver.errors import InputError
from receiver.message import Message, Option
from receiver.network.gnss.files import read_log
from receiver.network.gnss.fixes import DAY_S, Fixes, Row
from receiver.network.gnss.gpsd import SCHEME, Gpsd
from receiver.network.gnss.kept import kept_log, records_of
from receiver.network.gnss.path import GnssPath
from receiver.network.stations import GeoOrigin
from receiver.observables.files import observables_file
from receiver.observables.records import LoggedFixes
from receiver.support.arrays import Real

log = logging.getLogger("eotd")

_LIVE_FIXES = 600  # that are smoothed for each frame of a live run
_COMPUTER_STAMP_S, _COMPUTER_WRONG_S = 30.0, 3.0


class Gnss:
    def __init__(self, log: "str | Path | Fixes", offset_s: float | None = None, encoding: str | None = None) -> None:
        """`offset_s` is added to the source's time to give the log's."""
        if offset_s is not None and not abs(offset_s) < 1e10:
            raise InputError(Option("--gnss-offset"), f" {offset_s} is not a time in seconds")
        self.stated_offset_s = offset_s
        self.origin: GeoOrigin | None = None  # of the axes, to be set before any place is asked for
        self._path: GnssPath | None = None
        self._path_origin: GeoOrigin | None = None
        self._file: Path | None = None
        self._kept_count, self._kept_until_s = 0, -math.inf
        self._encoding, self._by_computer = encoding, False
        if isinstance(log, Fixes):
            self._log: Fixes | Gpsd = log
        elif str(log).startswith(SCHEME):
            self._log = Gpsd(str(log))
        elif "://" in str(log):
            raise InputError(
                Option("--gnss"), f" {log!r} is neither a file nor an address such as gpsd://127.0.0.1:2947"
            )
        elif observables_file(log):
            if (kept := kept_log(Path(log))) is None:
                raise InputError(f"{log} holds observables with no GNSS fixes: give a log as ", Option("--gnss"))
            self._log, self.stated_offset_s = kept.fixes, kept.offset_s if offset_s is None else offset_s
        else:
            self._file = Path(log)
            self._log = read_log(self._file, encoding)
        self.name, self.live = self._log.name, isinstance(self._log, Gpsd)
        self.degrees = isinstance(self._log, Gpsd) or self._log.degrees

    def own_origin(self) -> GeoOrigin:
        if isinstance(self._log, Gpsd):
            self._log.wait_for_fix()
            return self._log.fixes().own_origin()
        return self._log.own_origin()

    def path(self, newest: int | None = None) -> GnssPath:
        if self._path is None or self.live or self.origin != self._path_origin:
            first, self._path_origin = self._path is None, self.origin
            fixes = self._log.fixes(newest) if isinstance(self._log, Gpsd) else self._log
            self._path = GnssPath(fixes.times_s, fixes.places_m(self.origin), fixes.accuracies_m)
            if first and self._path.is_sparse and not self.live:
                log.warning(
                    "%s has a fix only every %.0f s, so the places between are guesses, and count for less; "
                    "set the logger to every second",
                    self.name,
                    self._path.wait_s,
                )
        return self._path

    def offset_s(self, time_s: float, start_unix_s: float | None) -> float | None:
        """The log's time less the source's, near that time, if anything says."""
        log, stated_s = self._log, self.stated_offset_s or 0.0
        if isinstance(log, Fixes) and not log.is_utc:
            return stated_s
        if start_unix_s is None:
            return None if self.stated_offset_s is None or isinstance(log, Gpsd) else float(log.times_s[0]) + stated_s
        if isinstance(log, Gpsd):
            return start_unix_s + stated_s - self.clock_ahead_s(start_unix_s + time_s)
        days = 0 if log.dated else round((start_unix_s + time_s - float(np.median(log.times_s))) / DAY_S)
        return start_unix_s + stated_s - days * DAY_S

    def clock_ahead_s(self, unix_s: float | None) -> float:
        """A radio's samples are stamped by this computer's clock, which on the road may never have been set."""
        if unix_s is None or not isinstance(self._log, Gpsd):
            return 0.0
        self._by_computer |= abs(unix_s - time.time()) < _COMPUTER_STAMP_S
        ahead_s = self._log.computer_ahead_s
        return ahead_s if self._by_computer and abs(ahead_s) > _COMPUTER_WRONG_S else 0.0

    def heard_after(self, count: int) -> list[Row]:
        """The fixes that are nowhere but in memory, by count, since one of them may bear a wild time."""
        return self._log.rows_after(count) if isinstance(self._log, Gpsd) else []

    def unkept(self, unix_s: float | None) -> list[LoggedFixes]:
        """For an observables file: the fixes that `note_kept` has not been told of. `unix_s` is the source's time."""
        if isinstance(self._log, Fixes):
            return records_of(self._log, self.stated_offset_s, self._kept_until_s)
        rows, ahead_s = tuple(self.heard_after(self._kept_count)), self.clock_ahead_s(unix_s)
        return [LoggedFixes(rows, True, offset_s=self.stated_offset_s, clock_ahead_s=ahead_s)] if rows else []

    def note_kept(self, records: list[LoggedFixes]) -> None:
        for record in records:
            self._kept_count, self._kept_until_s = self._kept_count + len(record.fixes), record.fixes[-1][0]

    def read_again(self) -> None:
        """A logger may have been writing the file all the while."""
        if self._file and self._file.is_file():
            try:
                self._log, self._path = read_log(self._file, self._encoding), None
            except InputError as error:
                log.warning(Message(error, "; it is used as it was at the start"))

    def state(self, time_s: float, unix_s: float | None) -> Real | None:
        """x, y, vx, vy and the place's doubt at a frame's time, or None in an outage."""
        if (offset_s := self.offset_s(time_s, None if unix_s is None else unix_s - time_s)) is None:
            raise InputError(self.no_common_time)
        path, times_s = self.path(_LIVE_FIXES), np.array([time_s + offset_s])
        state = np.hstack(path.motion(times_s))[0]
        return np.append(state, path.doubts_m(times_s)) if np.isfinite(state).all() else None

    @property
    def no_common_time(self) -> Message:
        if self.live:
            return Message(f"{self.name} is live, and the source has no time stamps to set against it")
        return Message(
            f"{self.name} is in UTC, and the source has no time stamps: give ",
            Option("--gnss-offset", "S"),
            ", the seconds from the log's first fix to the source's time 0",
        )

    def close(self) -> None:
        if isinstance(self._log, Gpsd):
            self._log.close()
