"""A source, its stations and any reference receiver, joined to the pipeline."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace

from receiver.errors import InputError
from receiver.iq.block import IqBlock
from receiver.iq.files.recording import Recording
from receiver.iq.options import SourceOptions
from receiver.iq.sources import limited, open_source
from receiver.jobs.choice import Choice
from receiver.jobs.guide import Guide, GuideOptions
from receiver.message import Option, all_of, any_of
from receiver.network.geodesy import Place, parse_place
from receiver.network.rtd import RtdSource
from receiver.network.station_list import ListOptions, Stations
from receiver.pipeline import Outcome, Pipeline, listed_rtds
from receiver.settings import Settings
from receiver.stages.listening import ListeningNavigator
from receiver.stages.navigator import Navigator
from receiver.stages.reference_feed import ReferenceFeed
from receiver.stages.timer import Aimed, Target
from receiver.support.progress import Progress, no_progress


@dataclass(frozen=True, slots=True, kw_only=True)
class LocateOptions:
    settings: Settings
    source: SourceOptions
    lists: ListOptions
    start_s: float = 0.0
    duration_s: float | None = None
    reference: object = None  # a second source
    reference_at: Place | None = None
    guiding: GuideOptions = field(default_factory=GuideOptions)
    listen: bool = False  # time every cell that is heard, and give no fix
    deep: bool = False  # in the search with which listening starts


class Locating:
    """Open until closed."""

    def __init__(self, source: object, stations: Stations | None, options: LocateOptions) -> None:
        if (options.reference is None) != (options.reference_at is None):
            raise InputError(
                all_of("--reference", "--reference-at"), " go together: the second receiver, and where it stands"
            )
        if options.guiding and options.reference is not None:
            raise InputError(
                Option("--reference"), " works from a station list, and not with ", any_of("--survey", "--gnss")
            )
        if options.listen and (options.guiding or stations is not None or options.reference is not None):
            raise InputError(
                Option("--listen"),
                " gives no fix, so it takes no ",
                any_of("--stations", "--survey", "--gnss", "--reference"),
            )
        if options.deep and not options.listen:
            raise InputError(Option("--deep"), " goes with ", Option("--listen"))
        options.guiding.check_alone(stations)
        self.options = options
        self._feed: ReferenceFeed | None = None
        with ExitStack() as stack:
            guide, settings = None, options.settings
            if options.guiding:
                guide = stack.enter_context(
                    closing(Guide(options.guiding, options.lists, settings, stations is not None))
                )
                settings = guide.with_signal(settings)
            self.source = stack.enter_context(closing(open_source(source, options.source)))
            self.recording = self.source if isinstance(self.source, Recording) else None
            self.start_index = self._start_index()
            lists = replace(options.lists, near=options.reference_at) if options.lists.near is None else options.lists
            guided: Callable[[Target], Navigator] | None = guide.for_target if guide else None
            if options.listen:
                self._choice = Choice(None, None, lists, settings, {}, options.deep)
                guided = lambda _: ListeningNavigator(settings)  # noqa: E731
            else:
                self._choice = Choice(self.source, stations, lists, settings, guide.neighbours() if guide else None)
            self._second = None
            if options.reference is not None:
                plain = replace(options.source, antenna=None, bias_tee=False)  # they suit the mobile's antenna alone
                self._second = stack.enter_context(closing(open_source(options.reference, plain)))
                stack.callback(self._stop_feed)
            self.pipeline = Pipeline(settings, self.source.counters, self._rtds, guided)
            self.close = stack.pop_all().close

    def _start_index(self) -> int:
        start_s, recording = self.options.start_s, self.recording
        if not start_s:
            return 0
        if recording is None:
            raise InputError(Option("--start"), f" is for recordings, and {self.source.name} is not one")
        index = recording.first_index + round(start_s * recording.info.sample_rate_hz)
        if index >= recording.end_index:
            raise InputError(Option("--start"), f" {start_s:g} is past the end of {recording.name}")
        return index

    def blocks(self, start_index: int) -> Iterator[IqBlock | None]:
        blocks = self.recording.blocks(start_index) if self.recording else self.source.blocks()
        return limited(blocks, self.options.duration_s)

    def aimed(self, blocks: Iterable[IqBlock | None], searching: Progress = no_progress) -> Iterator[Aimed | None]:
        return self._choice.aim(blocks, searching)

    def outcomes(self) -> Iterator[Outcome]:
        return self.pipeline.run(self.aimed(self.blocks(self.start_index)))

    def _rtds(self, target: Target) -> RtdSource:
        second, place, settings = self._second, self.options.reference_at, self.options.settings
        if second is None or place is None:
            return listed_rtds(target)
        if self._feed is None or self._feed.target != target:
            self._stop_feed()
            place_m = (
                *parse_place(place, Option("--reference-at"), target.network),
                target.network.z_m(settings.height_m),
            )
            self._feed = ReferenceFeed(second.blocks(), second.live, second.counters, settings, target, place_m)
        return self._feed

    def _stop_feed(self) -> None:
        if self._feed:
            self._feed.close()
