"""`eotd-rx run` on samples."""

from collections.abc import Iterable, Iterator

from receiver.cli.playback import Player
from receiver.cli.runner import Runner, RunOptions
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


class SampleRunner(Runner[TimedFrame]):
    def __init__(self, job: Locating, results: Results, link: WindowLink | None, options: RunOptions) -> None:
        player, tap = None, SampleTap(options.record_dir)
        if recording := job.recording:
            span = (recording.first_index, recording.end_index)
            player = Player(*span, recording.info.sample_rate_hz, job.options.settings.frame_s, options.speed)
        monitor = Monitor(job.options, job.navigation, job.source, recording.path if recording else None, player, tap)
        super().__init__(job.navigation, monitor, player, tap, results, link, options.hold)
        self._job, self._log, self._previews = job, StreamLog(job.source), 0
        self._views = Views(job.options.listen)

    def run(self, progress: Progress) -> None:
        try:
            self._run(self._job.start_index, progress)
        finally:
            self._log.update(last=True)

    def _frames(self, start_index: int, progress: Progress) -> Iterator[TimedFrame | None]:
        aimed = self._job.aimed(self._tapped(self._job.blocks(start_index), progress), self._searching)
        return self._job.pipeline.timed(map(self._previewed, aimed))

    def _time_s(self, frame: TimedFrame) -> float:
        return frame.timing.epoch.time_s

    def _report(self, frame: TimedFrame) -> None:
        self._monitor.saw_frame(frame)
        outcome = self._job.pipeline.position(frame)
        self._show(outcome.step, self._time_s(frame), lambda smoothed: self._views.of(outcome, smoothed))
        if self._job.source.live:
            self._log.update()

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
        if aimed:
            self._monitor.signal = None if aimed[1].guessed else aimed[1].signal.name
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
