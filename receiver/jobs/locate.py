"""A source of samples, its stations and any reference receiver, joined to the pipeline."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing

from receiver.iq.block import IqBlock
from receiver.iq.files.recording import Recording
from receiver.iq.sources import blocks_from, first_index, limited, open_source
from receiver.jobs.choice import Choice
from receiver.jobs.navigate import LocateOptions, open_navigation
from receiver.network.station_list import Stations
from receiver.pipeline import Outcome, Pipeline
from receiver.stages.timer import Aimed
from receiver.support.progress import Progress, no_progress


class Locating:
    """Open until closed."""

    def __init__(self, source: object, stations: Stations | None, options: LocateOptions) -> None:
        options.check(stations)
        self.options = options
        with ExitStack() as stack:
            self.navigation, guide = open_navigation(options, stations is not None, stack)
            settings = guide.with_signal(options.settings) if guide else options.settings
            self.source = stack.enter_context(closing(open_source(source, options.source)))
            self.recording = self.source if isinstance(self.source, Recording) else None
            self.start_index = first_index(self.source, options.start_s)
            lists = options.narrowed_lists
            if options.listen:
                self._choice = Choice(None, None, lists, settings, {}, options.deep)
            else:
                self._choice = Choice(self.source, stations, lists, settings, guide.neighbours() if guide else None)
            self.pipeline = Pipeline(settings, self.source.counters, self.navigation)
            self.close = stack.pop_all().close

    def blocks(self, start_index: int) -> Iterator[IqBlock | None]:
        return limited(blocks_from(self.source, start_index), self.options.duration_s)

    def aimed(self, blocks: Iterable[IqBlock | None], searching: Progress = no_progress) -> Iterator[Aimed | None]:
        return self._choice.aim(blocks, searching)

    def outcomes(self) -> Iterator[Outcome]:
        return self.pipeline.run(self.aimed(self.blocks(self.start_index)))
