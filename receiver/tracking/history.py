"""The smoothed track so far: final points, and a tail that later frames may still improve."""

from collections import deque

from receiver.report import TrackPoint
from receiver.tracking import rule
from receiver.tracking.motion import HISTORY_FRAMES
from receiver.tracking.tracker import Track


class SmoothedTrack:
    """Each frame's point comes from the first stable track to cover it, or failing that the latest best."""

    def __init__(self) -> None:
        self._frames: deque[tuple[float, float | None]] = deque()
        self._points: dict[float, tuple[TrackPoint, bool]] = {}  # and whether its track was stable

    def add(self, time_s: float, unix_s: float | None, best: Track | None) -> list[TrackPoint]:
        """Returns the points that have just become final."""
        keep = HISTORY_FRAMES - 1 if self._frames and time_s > self._frames[-1][0] else 0
        gone = [self._frames.popleft()[0] for _ in range(len(self._frames) - keep)]
        final = [self._points.pop(old_s)[0] for old_s in gone if old_s in self._points]
        self._frames.append((time_s, unix_s))
        if best:
            self._revise(best)
        return final

    def _revise(self, best: Track) -> None:
        stamps, stable = dict(self._frames), rule.state_name(best.state) == "stable"
        for time_s, x_m, y_m, vx_m_s, vy_m_s in best.motion.smoothed().tolist():
            held, firm = self._points.get(time_s, (None, False))
            if time_s in stamps and not (held and firm and held.track_id != best.id):
                self._points[time_s] = (TrackPoint(best.id, time_s, x_m, y_m, vx_m_s, vy_m_s, stamps[time_s]), stable)

    def tail(self) -> list[TrackPoint]:
        return [self._points[time_s][0] for time_s, _ in self._frames if time_s in self._points]
