"""`eotd-rx run` on an observables file, which the window plays as it does a recording."""

from collections.abc import Iterator
from itertools import dropwhile

from receiver.cli.playback import Player
from receiver.cli.runner import Runner, RunOptions
from receiver.cli.status import Monitor
from receiver.jobs.navigate import Navigating
from receiver.observables.epoch import Epoch
from receiver.output.results import Results
from receiver.output.sample_tap import SampleTap
from receiver.output.view import Views
from receiver.output.window_link import WindowLink
from receiver.support.progress import Progress

_TICKS_HZ = 1e6  # a player counts samples, and these stand in for them


class EpochRunner(Runner[Epoch]):
    def __init__(self, job: Navigating, results: Results, link: WindowLink | None, options: RunOptions) -> None:
        self._job, self._epochs = job, list(job.epochs())
        times_s, stream = [epoch.time_s for epoch in self._epochs], self._epochs[0].stream
        frame_s, tap = stream.frame_s if stream else 1.0, SampleTap(options.record_dir)
        self._first_index = int(min(times_s) // frame_s * frame_s * _TICKS_HZ)
        player = Player(self._first_index, round(max(times_s) * _TICKS_HZ) + 1, _TICKS_HZ, frame_s, options.speed)
        monitor = Monitor(job.options, job.navigation, None, job.path, player, tap)
        monitor.frame_s = frame_s
        super().__init__(job.navigation, monitor, player, tap, results, link, options.hold)
        self._views = Views(job.options.listen)

    def run(self, progress: Progress) -> None:
        self._run(self._first_index, progress)

    def _frames(self, start_index: int, progress: Progress) -> Iterator[Epoch | None]:
        self._job.navigation.restart()
        for done, epoch in dropwhile(lambda pair: pair[1].time_s < start_index / _TICKS_HZ, enumerate(self._epochs)):
            progress(done / len(self._epochs))
            yield epoch

    def _time_s(self, frame: Epoch) -> float:
        return frame.time_s

    def _report(self, frame: Epoch) -> None:
        step, other_method = self._job.step(frame)
        self._monitor.saw_epoch(frame)
        self._show(
            step, frame.time_s, lambda smoothed: self._views.without_samples(frame, step, other_method, smoothed)
        )
