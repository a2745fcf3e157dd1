"""What the window knows: the latest frame, a bounded history, and how fresh they are."""

import math
import time
from enum import IntEnum
from pathlib import Path

import numpy as np

from gui.ring import Ring
from receiver.errors import InputError
from receiver.network.measurements import position_on, read_path
from receiver.output.messages import Status, Truth, Update, View
from receiver.report import FixReport, Report, TrackPoint, TrackReport
from receiver.support.arrays import Real

HISTORY_FRAMES = 36_000  # an hour at ten frames a second
WATERFALL_FRAMES = 120
_TRAIL_FRAMES = 20
_SILENT_S = 2.0
_TRUTH_SLACK_S = 0.02


class Column(IntEnum):
    TIME, UNIX, FIX_X, FIX_Y, TRACK_X, TRACK_Y, OTHER_X, OTHER_Y, TRUE_X, TRUE_Y = range(10)
    SMOOTH_X, SMOOTH_Y, SMOOTH_VX, SMOOTH_VY, SMOOTH_ID = range(10, 15)


def _xy(place: FixReport | TrackReport | None) -> tuple[float, float]:
    return (place.x_m, place.y_m) if place else (math.nan, math.nan)


class Model:
    def __init__(self) -> None:
        self.history = Ring(HISTORY_FRAMES, len(Column))
        self.waterfalls: dict[str, Ring] = {}  # rows of time, then the profile
        self.trails: dict[int, Ring] = {}  # of each live track: x and y
        self.ended: list[Real] = []  # the trails of those merged or deleted in the last frame
        self.revision = 0  # rises whenever the plots need redrawing
        self._live_truth = Ring(4096, 3)
        self.clear()

    def clear(self) -> None:
        self.status: Status | None = None
        self.report: Report | None = None
        self.view: View | None = None
        self.selected: str | None = None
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
        if message.report and message.view:
            self._add_frame(message.report, message.view)

    def _add_frame(self, report: Report, view: View) -> None:
        self.report, self.view = report, view
        if self.selected not in view.masts:
            self.selected = next(iter(view.masts), None)
        other = view.other_method.fix if view.other_method else None
        places = (*_xy(report.fix), *_xy(report.track), *_xy(other))
        known = self.history.rows
        if again := bool(len(known) and report.time_s <= known[-1, Column.TIME]):  # by new settings, while paused
            known[-1, Column.FIX_X : Column.TRUE_X] = places
        else:
            self.history.append((report.time_s, report.unix_s or math.nan, *places, *[math.nan] * 7))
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
        for profile in () if again else view.profiles:
            if profile.id not in self.waterfalls:
                self.waterfalls[profile.id] = Ring(WATERFALL_FRAMES, 1 + len(profile.after_db))
            self.waterfalls[profile.id].append((report.time_s, *profile.after_db))
        self.revision += 1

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

    def staleness(self) -> str | None:
        """Why what is drawn is not current, if it should be."""
        status = self.status
        if status is None:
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
