"""The loop of `eotd-rx run`, which stops for the window between blocks."""

import logging
import time
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from receiver.cli.playback import Player
from receiver.cli.remote import obey
from receiver.cli.status import Monitor
from receiver.iq.block import IqBlock
from receiver.iq.stream_log import StreamLog
from receiver.jobs.locate import Locating
from receiver.output import messages
from receiver.output.results import Results
from receiver.output.sample_tap import SampleTap
from receiver.output.view import Views, first_view
from receiver.output.window_link import WindowLink
from receiver.stages.timer import Aimed, Target, TimedFrame
from receiver.support.progress import Progress

log = logging.getLogger("eotd")

_HEARTBEAT_S = 0.25
_POLL_S = 0.05


@dataclass(frozen=True, slots=True)
class RunOptions:
    speed: float = 0.0
    hold: bool = False
    record_dir: Path = Path()


class Runner:
    def __init__(self, job: Locating, results: Results, link: WindowLink | None, options: RunOptions) -> None:
        self._job, self._results, self._link, self._hold = job, results, link, options.hold
        self._player = Player(job.recording, job.pipeline.settings.frame_s, options.speed) if job.recording else None
        self._log = StreamLog(job.source)
        self._tap = SampleTap(options.record_dir)
        self._monitor = Monitor(job, self._player, self._tap)
        self._views = Views(job.options.listen)
        self._previews = 0
        self._names: Collection[str] = ()  # of the stations that the window may exclude
        self._beat_s = time.monotonic()

    def run(self, progress: Progress) -> None:
        log.addHandler(self._monitor)
        try:
            while self._hold and self._link and not self._link.watched:
                self._serve(_POLL_S)
            start_index: int | None = self._job.start_index
            while start_index is not None:
                start_index = self._play(start_index, progress)
        finally:
            self._tap.stop()
            self._log.update(last=True)
            log.removeHandler(self._monitor)

    def _play(self, start_index: int, progress: Progress) -> int | None:
        """Runs to the end, or returns the index to which the window has asked to go."""
        player = self._player
        aimed = self._job.aimed(self._tapped(self._job.blocks(start_index), progress), self._searching)
        for frame in self._job.pipeline.timed(map(self._previewed, aimed)):
            self._serve(0.0)
            while (
                frame and player and player.seek_index is None and (wait_s := player.wait_s(frame.timing.epoch.time_s))
            ):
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

    def _tapped(self, blocks: Iterable[IqBlock | None], progress: Progress) -> Iterator[IqBlock | None]:
        for block in blocks:
            self._monitor.saw_block(block)
            if block is not None:
                self._preview(block, None)
                self._tap.write(block, self._monitor.stage)
                if self._job.recording:
                    progress(self._job.recording.share_before(block.end_index))
            yield block

    def _previewed(self, aimed: Aimed | None) -> Aimed | None:
        self._monitor.target = aimed[1] if aimed else self._monitor.target
        if aimed and aimed[1].searched:
            self._preview(*aimed)
        return aimed

    def _preview(self, block: IqBlock, target: Target | None) -> None:
        """A search and a first frame may take seconds each, and a listener has something to show before either."""
        link, step = self._link, 2 if target else 1
        if link and link.watched and self._job.options.listen and not self._monitor.stage and step > self._previews:
            self._previews, self._monitor.searched_share = step, None
            link.publish(messages.Update(self._monitor.status(link.control_endpoint), None, first_view(block, target)))

    def _searching(self, share: float) -> None:
        self._monitor.searched_share = round(share, 3)
        self._serve(0.0)

    def _report(self, frame: TimedFrame) -> None:
        self._monitor.saw_frame(frame)
        outcome, link = self._job.pipeline.position(frame), self._link
        self._names = {station.id for station in outcome.step.network.stations}
        smoothed = self._results.write(outcome.step, link is not None and link.watched)
        if self._player:
            self._player.shown(frame.timing.epoch.time_s)
        if link and link.watched:
            status = self._monitor.status(link.control_endpoint)
            link.publish(messages.Update(status, outcome.report, self._views.of(outcome, smoothed)))
        if self._job.source.live:
            self._log.update()

    def _serve(self, timeout_s: float) -> None:
        if self._link is None:
            if timeout_s:
                time.sleep(timeout_s)
            return
        if command := self._link.poll(timeout_s):
            obey(command, self._job.pipeline, self._player, self._tap, self._names)
        if command or time.monotonic() >= self._beat_s:
            self._beat_s = time.monotonic() + _HEARTBEAT_S
            self._link.publish(messages.Update(self._monitor.status(self._link.control_endpoint)))
