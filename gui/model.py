"""What the window knows: the latest frame, a bounded history, and how fresh they are."""

import math
import time
from enum import IntEnum
from pathlib import Path

import msgspec
import numpy as np

from gui.gnss_trail import GnssTrail
from gui.ring import Ring
from gui.theme import STATION_COLOURS
from receiver.errors import InputError
from receiver.network.measurements import position_on, read_path
from receiver.output.messages import HeardCell, Status, Truth, Update, View
from receiver.report import FixReport, Report, TrackPoint, TrackReport
from receiver.support.arrays import Real

HISTORY_FRAMES = 36_000  # an hour at ten frames a second
WATERFALL_FRAMES = 120
_TRAIL_FRAMES = 20
_LISTED_FRAMES = 30  # for which a cell keeps its row after it was last reported
_SILENT_S = 2.0
_TRUTH_SLACK_S = 0.02


class Column(IntEnum):
    TIME, UNIX, FIX_X, FIX_Y, TRACK_X, TRACK_Y, OTHER_X, OTHER_Y, TRUE_X, TRUE_Y, GNSS_X, GNSS_Y = range(12)
    SMOOTH_X, SMOOTH_Y, SMOOTH_VX, SMOOTH_VY, SMOOTH_ID = range(12, 17)


def _xy(place: FixReport | TrackReport | None) -> tuple[float, float]:
    return (place.x_m, place.y_m) if place else (math.nan, math.nan)


class Model:
    def __init__(self) -> None:
        self.history = Ring(HISTORY_FRAMES, len(Column))
        self.waterfalls: dict[str, Ring] = {}  # rows of time, then the profile
        self.trails: dict[int, Ring] = {}  # of each live track: x and y
        self.ended: list[Real] = []  # the trails of those merged or deleted in the last frame
        self.revision = 0  # rises whenever the plots need redrawing
        self.own_receiver = False  # one that the window started is running
        self.gnss: GnssTrail | None = None
        self._live_truth = Ring(4096, 3)
        self.clear()

    def clear(self) -> None:
        self.status: Status | None = None
        self.report: Report | None = None
        self.view: View | None = None
        self.selected: str | None = None
        self.names: list[str] = []  # of the stations on show, in a steady order
        self.cells: dict[int, HeardCell] = {}  # all that a listening receiver has found
        self.has_truth = False
        self._last_frames: dict[str, int] = {}
        self._colours: dict[str, str] = {}
        self._frames = 0
        self._file_truth: Real | None = None
        self._heard_s = 0.0
        self._live_truth.clear()

    def add(self, message: Update | Truth) -> None:
        if isinstance(message, Truth):
            if len(rows := self._live_truth.rows) and message.time_s < rows[-1, 0]:
                self._live_truth.clear()
            self._live_truth.append((message.time_s, message.x_m, message.y_m))
            return
        status, before = message.status, self.status
        if before is None or status.run_id != before.run_id:
            self.history.clear()
            self.waterfalls.clear()
            self.trails.clear()
        if before and status.method != before.method:  # its tracks are numbered afresh
            self.trails.clear()
        if before is None or status.truth_file != before.truth_file:
            self._file_truth = _read_truth(status.truth_file)
        self.status, self._heard_s = status, time.monotonic()
        if view := message.view:
            self.view, self.revision = view, self.revision + 1
            self._add_cells(view.cells)
            if message.report:
                self._add_names(message.report)
                self._add_frame(message.report, view)

    def colour(self, name: str) -> str:
        """A station keeps its colour as others come and go."""
        return self._colours.setdefault(name, STATION_COLOURS[len(self._colours) % len(STATION_COLOURS)])

    def _add_cells(self, cells: list[HeardCell]) -> None:
        self.cells = {
            code: msgspec.structs.replace(cell, snr_db=None, toa_us=None) for code, cell in self.cells.items()
        }
        self.cells |= {cell.code: cell for cell in cells}

    def _add_names(self, report: Report) -> None:
        self._frames += 1
        names = [str(cell.code) for cell in self.cells.values() if cell.toa_us is not None]
        self._last_frames |= dict.fromkeys(names or [station.id for station in report.stations], self._frames)
        self.names = [name for name, last in self._last_frames.items() if self._frames - last < _LISTED_FRAMES]
        for name in self.names:
            self.colour(name)
        if self.selected not in self.names:
            self.selected = next(iter(self.names), None)

    def _add_frame(self, report: Report, view: View) -> None:
        self.report = report
        other = view.other_method.fix if view.other_method else None
        places = (*_xy(report.fix), *_xy(report.track), *_xy(other))
        known = self.history.rows
        if again := bool(len(known) and report.time_s <= known[-1, Column.TIME]):  # by new settings, while paused
            known[-1, Column.FIX_X : Column.TRUE_X] = places
        else:
            self.history.append((report.time_s, report.unix_s or math.nan, *places, *[math.nan] * 9))
            if self.gnss and (place_m := self.gnss.place_m(report, view)):
                self.points(Column.GNSS_X)[-1] = place_m
        if again:
            self.trails.clear()
        self._add_trails(report.tracks)
        recent = self.history.rows[-len(view.smoothed) - 100 :]
        rows = {round(time_s, 6): row for time_s, row in zip(recent[:, Column.TIME].tolist(), recent, strict=True)}
        for point in view.smoothed:
            if not again and (row := rows.get(round(point.time_s, 6))) is not None:
                row[Column.SMOOTH_X :] = (point.x_m, point.y_m, point.vx_m_s, point.vy_m_s, point.track_id)
        truth = self._live_truth.rows if self._file_truth is None else self._file_truth
        for row in recent[-5:] if len(truth) else ():  # the truth may come a little after its frame
            if truth[0, 0] - _TRUTH_SLACK_S <= row[Column.TIME] <= truth[-1, 0] + _TRUTH_SLACK_S:
                row[Column.TRUE_X : Column.TRUE_Y + 1] = position_on(truth, row[Column.TIME])
                self.has_truth = True
        for profile in () if again else view.profiles:
            if profile.id not in self.waterfalls:
                self.waterfalls[profile.id] = Ring(WATERFALL_FRAMES, 1 + len(profile.after_db))
            self.waterfalls[profile.id].append((report.time_s, *profile.after_db))

    def _add_trails(self, tracks: list[TrackReport]) -> None:
        self.ended = [trail.rows for number, trail in self.trails.items() if all(t.id != number for t in tracks)]
        self.trails = {track.id: self.trails.get(track.id) or Ring(_TRAIL_FRAMES, 2) for track in tracks}
        for track in tracks:
            self.trails[track.id].append((track.x_m, track.y_m))

    def select(self, station_id: str) -> None:
        self.selected = station_id
        self.revision += 1

    def points(self, x_column: Column) -> Real:
        """(frames, 2), with NaN where a frame had none."""
        return self.history.rows[:, x_column : x_column + 2]

    def errors_m(self, x_column: Column) -> Real:
        """For each frame whose truth is known; infinite where it had no position."""
        truth_m = self.points(Column.TRUE_X)
        east_m, north_m = (self.points(x_column) - truth_m).T
        errors_m = np.sqrt(east_m**2 + north_m**2)
        return np.where(np.isnan(errors_m), np.inf, errors_m)[~np.isnan(truth_m[:, 0])]

    def smoothed_track(self) -> list[TrackPoint]:
        rows = self.history.rows
        return [
            TrackPoint(int(row[-1]), row[0], row[-5], row[-4], row[-3], row[-2], None if math.isnan(row[1]) else row[1])
            for row in rows[~np.isnan(rows[:, Column.SMOOTH_X])].tolist()
        ]

    @property
    def listening(self) -> bool:
        return self.status is not None and self.status.mode == "listen"

    @property
    def busy(self) -> bool:
        """The window's own receiver is there, but deep in a search or a frame."""
        return self.own_receiver and self.status is not None and time.monotonic() - self._heard_s > _SILENT_S

    def staleness(self) -> str | None:
        """Why what is drawn is not current, if it should be."""
        status = self.status
        if status is None or self.busy:
            return None
        if (quiet_s := time.monotonic() - self._heard_s) > _SILENT_S:
            return f"nothing from the receiver for {quiet_s:.0f} s"
        if status.playback is None and (status.silent_s or 0.0) > _SILENT_S / 2 + max(status.frame_s, 1.0):
            return f"the receiver has had no samples from {status.source} for {status.silent_s:.0f} s"
        if status.playback is None and status.silent_s is None and self.report:
            return f"the receiver is waiting for samples from {status.source}"
        return None


def _read_truth(name: str | None) -> Real | None:
    try:
        return read_path(Path(name)) if name and name.endswith(".truth.csv") else None
    except InputError:
        return None  # a receiver on another machine names a file that is not here
