"""Pacing a recording for someone who is watching it."""

import time

from receiver.output.messages import Playback


class Player:
    """Decides when the next frame is due, and where reading should start again."""

    def __init__(self, first_index: int, end_index: int, rate_hz: float, frame_s: float, speed: float) -> None:
        self._rate_hz, self._frame_samples = rate_hz, round(frame_s * rate_hz)
        self._first_index, self._end_index = first_index, end_index
        self.speed = speed  # 0 for as fast as possible
        self.paused = self.finished = self.in_place = False
        self.seek_index: int | None = None
        self._steps = 0
        self._shown: tuple[float, float] | None = None  # stream time and wall time of the last frame

    def pause(self, on: bool) -> None:
        if self.finished and not on:
            self.seek(0.0)
        self.paused = on

    def step(self) -> None:
        self.paused, self._steps = True, self._steps + (not self.finished)

    def seek(self, time_s: float) -> None:
        index = min(max(round(time_s * self._rate_hz), self._first_index), self._end_index - 1)
        self.seek_index = index - index % self._frame_samples
        self._steps, self._shown, self.finished, self.in_place = int(self.paused), None, False, False

    def show_again(self) -> None:
        """After a change of settings, when no new frame is on its way to show it."""
        if self._shown and (self.paused or self.finished):
            self.paused = True
            self.seek(self._shown[0])
            self.in_place = True

    def wait_s(self, time_s: float) -> float:
        """How long until a frame of this time should be shown."""
        if self._steps:
            return 0.0
        if self.paused:
            return float("inf")
        if self._shown is None or not self.speed:
            return 0.0
        return max(self._shown[1] + min((time_s - self._shown[0]) / self.speed, 10.0) - time.monotonic(), 0.0)

    def shown(self, time_s: float) -> None:
        self._steps = max(self._steps - 1, 0)
        self._shown = (time_s, time.monotonic())

    def state(self) -> Playback:
        return Playback(
            self._first_index / self._rate_hz, self._end_index / self._rate_hz, self.paused, self.speed, self.finished
        )
