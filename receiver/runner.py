"""`eotd-rx run`: drives the pipeline, and answers the window between blocks."""

import logging
import secrets
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from receiver import messages
from receiver.errors import InputError
from receiver.iq.block import IqBlock, Source
from receiver.iq.recording import Recording
from receiver.iq.sidecars import TRUTH, sidecar
from receiver.iq.sources import limited
from receiver.iq.subscriber import Subscriber
from receiver.output.results import Results
from receiver.output.sample_tap import SampleTap
from receiver.output.stream_log import StreamLog
from receiver.output.view import build_view
from receiver.output.window_link import WindowLink
from receiver.pipeline import Positioner, StationFinder, TimedFrame, timed_frames
from receiver.playback import Player
from receiver.timing.stage import TimingStage

log = logging.getLogger("eotd")

_HEARTBEAT_S = 0.25
_WAITING_NOTE_S = 2.0
_LAG_WARNING_S = 0.5


@dataclass(frozen=True, slots=True)
class RunOptions:
    start_s: float = 0.0
    duration_s: float | None = None
    speed: float = 0.0
    hold: bool = False
    record_dir: Path = Path()


class _LastWarning(logging.Handler):
    """For the window, whose user cannot see standard error."""

    text: str | None = None

    def emit(self, record: logging.LogRecord) -> None:
        self.text = record.getMessage()


class Runner:
    def __init__(
        self,
        source: Source,
        stations: StationFinder,
        positioner: Positioner,
        results: Results,
        link: WindowLink | None,
        options: RunOptions,
    ) -> None:
        self._source, self._stations, self._positioner = source, stations, positioner
        self._results, self._link, self._options = results, link, options
        self._recording = source if isinstance(source, Recording) else None
        self._player = Player(self._recording, positioner.settings.frame_s, options.speed) if self._recording else None
        self._log = StreamLog(source)
        self._tap = SampleTap(options.record_dir)
        self._stage: TimingStage | None = None
        self._run_id = secrets.randbits(40)
        self._time_s = -1.0
        self._warning = _LastWarning(logging.WARNING)
        self._started_s = self._beat_s = time.monotonic()
        self._heard_s: float | None = None
        self._load, self._load_since = 0.0, (time.monotonic(), time.process_time())
        self._told_waiting = self._told_lag = False

    def run(self, progress: Callable[[float], None]) -> None:
        log.addHandler(self._warning)
        try:
            while self._options.hold and self._link and not self._link.watched:
                self._serve(0.05)
            start_index = self._first_index()
            while start_index is not None:
                start_index = self._play(start_index, progress)
        finally:
            self._tap.stop()
            self._log.update(last=True)
            log.removeHandler(self._warning)

    def _first_index(self) -> int | None:
        if self._recording is None:
            return 0
        index = self._recording.first_index + round(self._options.start_s * self._recording.info.sample_rate_hz)
        if index >= self._recording.end_index:
            raise InputError(f"--start {self._options.start_s:g} is past the end of {self._source.name}")
        return index if self._options.start_s else 0

    def _play(self, start_index: int, progress: Callable[[float], None]) -> int | None:
        """Runs to the end, or returns the index to which the window has asked to go."""
        recording, player = self._recording, self._player
        blocks = recording.blocks(start_index) if recording else self._source.blocks()
        blocks = limited(blocks, self._options.duration_s)
        for frame in timed_frames(
            self._tapped(blocks, progress), self._stations, self._positioner.settings, self._source.counters
        ):
            self._serve(0.0)
            while frame and player and player.seek_index is None and (wait_s := player.wait_s(frame.timing.time_s)):
                self._serve(min(wait_s, 0.05))
            if player and player.seek_index is not None:
                break
            if frame:
                self._report(frame)
        if player is None:
            return None
        player.finished = player.seek_index is None
        while self._options.hold and player.seek_index is None:
            self._serve(0.05)
        index, player.seek_index = player.seek_index, None
        self._positioner.restart()
        self._run_id, self._time_s = self._run_id + 1, -1.0
        return index

    def _tapped(self, blocks: Iterable[IqBlock | None], progress: Callable[[float], None]) -> Iterator[IqBlock | None]:
        for block in blocks:
            if block is not None:
                self._heard_s = time.monotonic()
                self._tap.write(block, self._stage)
                if self._recording:
                    progress(self._recording.share_before(block.end_index))
            elif (
                self._heard_s is None
                and not self._told_waiting
                and time.monotonic() > self._started_s + _WAITING_NOTE_S
            ):
                log.info("waiting for samples on %s; `eotd-tx run` sends some", self._source.name)
                self._told_waiting = True
            yield block

    def _report(self, frame: TimedFrame) -> None:
        moved = self._stage is not None and frame.stage.network != self._stage.network
        self._run_id += moved or frame.timing.time_s <= self._time_s
        self._stage, self._time_s = frame.stage, frame.timing.time_s
        outcome = self._positioner.step(frame)
        watched = self._link is not None and self._link.watched
        smoothed = self._results.write(outcome.report, outcome.navigator, watched)
        if self._player:
            self._player.shown(self._time_s)
        if self._link and watched:
            self._link.publish(messages.Update(self._status(), outcome.report, build_view(outcome, smoothed)))
        if self._source.live:
            self._log.update()
        if self._lag_s() > _LAG_WARNING_S and not self._told_lag:
            log.warning(
                "the receiver is %.1f s behind its source; if it stays behind, samples will be lost", self._lag_s()
            )
            self._told_lag = True

    def _lag_s(self) -> float:
        return self._source.lag_s if isinstance(self._source, Subscriber) else 0.0

    def _serve(self, timeout_s: float) -> None:
        if self._link is None:
            if timeout_s:
                time.sleep(timeout_s)
            return
        command = self._link.poll(timeout_s)
        if command:
            self._obey(command)
        if command or time.monotonic() >= self._beat_s:
            self._beat_s = time.monotonic() + _HEARTBEAT_S
            self._link.publish(messages.Update(self._status()))

    def _obey(self, command: messages.Command) -> None:
        positioner, player = self._positioner, self._player
        match command:
            case messages.Method(name):
                positioner.settings = replace(positioner.settings, method=name)
            case messages.Compare(on):
                positioner.compare = on
            case messages.Exclude(station, on) if self._stage and any(
                s.id == station for s in self._stage.network.stations
            ):
                excluded = positioner.settings.excluded
                positioner.settings = replace(
                    positioner.settings, excluded=excluded | {station} if on else excluded - {station}
                )
            case messages.Record(True) if self._source.live:
                self._tap.start()
            case messages.Record(False):
                self._tap.stop()
            case messages.Pause(on) if player:
                player.pause(on)
            case messages.Step() if player:
                player.step()
            case messages.Speed(factor) if player:
                player.speed = factor
            case messages.Seek(time_s) if player:
                player.seek(time_s)
        if player and isinstance(command, messages.Method | messages.Compare | messages.Exclude):
            player.show_again()

    def _status(self) -> messages.Status:
        now_s, settings, stage = time.monotonic(), self._positioner.settings, self._stage
        if now_s - self._load_since[0] > 2 * max(settings.frame_s, 0.5):
            self._load = (time.process_time() - self._load_since[1]) / (now_s - self._load_since[0])
            self._load_since = (now_s, time.process_time())
        truth = sidecar(self._recording.path, TRUTH).resolve() if self._recording else None
        return messages.Status(
            self._source.name,
            self._run_id,
            settings.method,
            settings.frame_s,
            stage.signal.name if stage else None,
            stage.info.sample_rate_hz if stage else None,
            None if self._heard_s is None else round(now_s - self._heard_s, 2),
            round(self._lag_s(), 3),
            round(self._load, 3),
            self._source.counters,
            sorted(settings.excluded),
            self._positioner.compare,
            self._tap.name,
            self._player.state() if self._player else None,
            self._link.control_endpoint if self._link else None,
            str(truth) if truth and truth.is_file() else None,
            self._warning.text,
        )
