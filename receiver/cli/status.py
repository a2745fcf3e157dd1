"""How a run is going, for the window and for standard error."""

import logging
import secrets
import time
from pathlib import Path

from receiver.cli.playback import Player
from receiver.iq.block import IqBlock, Source, StreamCounters
from receiver.iq.files.sidecars import TRUTH, sidecar
from receiver.jobs.navigate import LocateOptions
from receiver.message import Message, logged, on_command_line
from receiver.observables.epoch import Epoch
from receiver.output import messages
from receiver.output.sample_tap import SampleTap
from receiver.stages.navigation import Navigation
from receiver.stages.timer import TimedFrame, TimingStage
from receiver.support.endpoints import is_endpoint

log = logging.getLogger("eotd")

_WAITING_NOTE_S = 2.0
_LAG_WARNING_S = 0.5


class Monitor(logging.Handler):
    """As a handler it keeps the last warning for the window, whose user cannot see standard error."""

    def __init__(
        self,
        options: LocateOptions,
        navigation: Navigation,
        source: Source | None,
        path: Path | None,
        player: Player | None,
        tap: SampleTap,
    ) -> None:
        """`source` is None for observables, and `path` for whatever is not a file."""
        super().__init__(logging.WARNING)
        self._options, self._navigation, self._source, self._path = options, navigation, source, path
        self._player, self._tap, self._name = player, tap, source.name if source else str(path)
        self.frame_s = options.settings.frame_s
        self.stage: TimingStage | None = None  # of the last frame
        self.signal: str | None = None  # as last chosen, which may be before any frame
        self.searched_share: float | None = None
        self._run_id, self._time_s = secrets.randbits(40), -1.0
        self._warning = Message()
        self._started_s = time.monotonic()
        self._heard_s: float | None = None
        self._load, self._load_since = 0.0, (time.monotonic(), time.process_time())
        self._told_waiting = self._told_lag = False

    def emit(self, record: logging.LogRecord) -> None:
        self._warning = logged(record)

    def saw_block(self, block: IqBlock | None) -> None:
        if block is not None:
            self._heard_s = time.monotonic()
        elif self._heard_s is None and not self._told_waiting and time.monotonic() > self._started_s + _WAITING_NOTE_S:
            hint = on_command_line("; `eotd-tx run` sends some") if is_endpoint(self._name) else ""
            log.info(Message(f"waiting for samples on {self._name}", hint))
            self._told_waiting = True

    def saw_frame(self, frame: TimedFrame) -> None:
        moved = self.stage is not None and frame.stage.network != self.stage.network
        self._run_id += moved or frame.timing.epoch.time_s <= self._time_s
        self.stage, self._time_s, self.searched_share = frame.stage, frame.timing.epoch.time_s, None
        if self._source and (lag_s := self._source.lag_s) > _LAG_WARNING_S and not self._told_lag:
            log.warning(
                "the receiver is %.1f s behind its source; if it stays behind, whole stretches will be skipped", lag_s
            )
            self._told_lag = True

    def saw_epoch(self, epoch: Epoch) -> None:
        """One from a file, in the place of a frame of samples."""
        self._run_id += epoch.time_s <= self._time_s
        self._time_s, self._heard_s = epoch.time_s, time.monotonic()
        self.signal = epoch.stream.signal if epoch.stream and not epoch.stream.guessed else None

    def saw_seek(self, in_place: bool) -> None:
        """A frame that is only shown again leaves the window its history."""
        self._run_id, self._time_s = self._run_id + (not in_place), -1.0

    def status(self, control_endpoint: str) -> messages.Status:
        now_s, navigation, stage, source = time.monotonic(), self._navigation, self.stage, self._source
        if now_s - self._load_since[0] > 2 * max(self.frame_s, 0.5):
            self._load = (time.process_time() - self._load_since[1]) / (now_s - self._load_since[0])
            self._load_since = (now_s, time.process_time())
        truth = sidecar(self._path, TRUTH).resolve() if self._path else None
        return messages.Status(
            self._name,
            self._run_id,
            navigation.settings.method,
            self.frame_s,
            self.signal,
            stage.info.sample_rate_hz if stage else None,
            None if self._heard_s is None else round(now_s - self._heard_s, 2),
            round(source.lag_s, 3) if source else 0.0,
            round(self._load, 3),
            source.counters if source else StreamCounters(),
            sorted(navigation.settings.excluded),
            navigation.compare,
            self._tap.name,
            self._player.state() if self._player else None,
            control_endpoint,
            str(truth) if truth and truth.is_file() else None,
            str(self._warning) or None,
            self._tap.written_bytes,
            "listen" if self._options.listen else "guided" if self._options.guiding else "list",
            self.searched_share,
            source is not None,
            self._warning.parts,
        )
