"""The smoothed track so far: final points, and a tail that later frames may still improve."""

from collections import deque

from receiver.report import SMOOTHED_FRAMES, TrackPoint
from receiver.step import Step


class SmoothedTrack:
    """Each frame's point comes from the track that later proved best."""

    def __init__(self) -> None:
        self._frames: deque[tuple[float, float | None]] = deque()
        self._points: dict[float, TrackPoint] = {}

    def add(self, step: Step) -> list[TrackPoint]:
        """Returns the points that have just become final."""
        time_s, unix_s, best = step.report.time_s, step.report.unix_s, step.report.track
        keep = SMOOTHED_FRAMES - 1 if self._frames and time_s > self._frames[-1][0] else 0
        gone = [self._frames.popleft()[0] for _ in range(len(self._frames) - keep)]
        final = [self._points.pop(old_s) for old_s in gone if old_s in self._points]
        self._frames.append((time_s, unix_s))
        stamps = dict(self._frames)
        for point_s, x_m, y_m, vx_m_s, vy_m_s in step.smoothed().tolist() if step.smoothed else ():
            if best and point_s in stamps:
                self._points[point_s] = TrackPoint(best.id, point_s, x_m, y_m, vx_m_s, vy_m_s, stamps[point_s])
        return final

    def tail(self) -> list[TrackPoint]:
        return [self._points[time_s] for time_s, _ in self._frames if time_s in self._points]
