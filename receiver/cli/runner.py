"""The loop of `eotd-rx run`, which stops for the window between blocks."""

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from receiver.cli.playback import Player
from receiver.cli.remote import obey
from receiver.cli.status import Monitor
from receiver.output import messages
from receiver.output.results import Results
from receiver.output.sample_tap import SampleTap
from receiver.output.window_link import WindowLink
from receiver.report import TrackPoint
from receiver.stages.navigation import Navigation
from receiver.step import Step
from receiver.support.progress import Progress

log = logging.getLogger("eotd")

_HEARTBEAT_S = 0.25
_POLL_S = 0.05

Frame = TypeVar("Frame")


@dataclass(frozen=True, slots=True)
class RunOptions:
    speed: float = 0.0
    hold: bool = False
    record_dir: Path = Path()


class Runner(ABC, Generic[Frame]):
    """Paces the frames, and between them obeys the window. A subclass makes the frames and their reports."""

    def __init__(
        self,
        navigation: Navigation,
        monitor: Monitor,
        player: Player | None,
        tap: SampleTap,
        results: Results,
        link: WindowLink | None,
        hold: bool,
    ) -> None:
        self._navigation, self._monitor, self._player, self._tap = navigation, monitor, player, tap
        self._results, self._link, self._hold = results, link, hold
        self._names: Collection[str] = ()  # of the stations that the window may exclude
        self._beat_s = time.monotonic()

    @abstractmethod
    def _frames(self, start_index: int, progress: Progress) -> Iterator[Frame | None]:
        """From that sample on, with no tracks. None is a chance to obey the window."""

    @abstractmethod
    def _time_s(self, frame: Frame) -> float: ...

    @abstractmethod
    def _report(self, frame: Frame) -> None: ...

    def _run(self, first_index: int, progress: Progress) -> None:
        log.addHandler(self._monitor)
        try:
            while self._hold and self._link and not self._link.watched:
                self._serve(_POLL_S)
            start_index: int | None = first_index
            while start_index is not None:
                start_index = self._play(start_index, progress)
        finally:
            self._tap.stop()
            log.removeHandler(self._monitor)

    def _play(self, start_index: int, progress: Progress) -> int | None:
        """Runs to the end, or returns the index to which the window has asked to go."""
        player = self._player
        for frame in self._frames(start_index, progress):
            self._serve(0.0)
            while frame and player and player.seek_index is None and (wait_s := player.wait_s(self._time_s(frame))):
                self._serve(min(wait_s, _POLL_S))
            if player and player.seek_index is not None:
                break
            if frame:
                self._report(frame)
        if player is None:
            return None
        player.finished = player.seek_index is None
        while self._hold and player.seek_index is None:
            self._serve(_POLL_S)
        index, player.seek_index = player.seek_index, None
        self._monitor.saw_seek(player.in_place)
        return index

    def _show(self, step: Step, time_s: float, view: Callable[[list[TrackPoint]], messages.View]) -> None:
        """`view` is given the smoothed points, and is called only if a window is watching."""
        link, self._names = self._link, {station.id for station in step.network.stations}
        smoothed = self._results.write(step, link is not None and link.watched)
        if self._player:
            self._player.shown(time_s)
        if link and link.watched:
            link.publish(messages.Update(self._monitor.status(link.control_endpoint), step.report, view(smoothed)))

    def _serve(self, timeout_s: float) -> None:
        if self._link is None:
            if timeout_s:
                time.sleep(timeout_s)
            return
        if command := self._link.poll(timeout_s):
            obey(command, self._navigation, self._player, self._tap, self._names)
        if command or time.monotonic() >= self._beat_s:
            self._beat_s = time.monotonic() + _HEARTBEAT_S
            self._link.publish(messages.Update(self._monitor.status(self._link.control_endpoint)))
