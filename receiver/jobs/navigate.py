"""Epochs from a file or from a caller, with their stations, survey, GNSS and reference receiver, to reports."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from pathlib import Path

from receiver.errors import InputError
from receiver.iq.files.layout import MissingFactError
from receiver.iq.options import SourceOptions
from receiver.jobs.guide import Guide, GuideOptions
from receiver.jobs.lists import Lists, list_beside
from receiver.jobs.observed import agreeing, refuse_sample_options, within
from receiver.jobs.reference import ReferenceReceiver
from receiver.message import Option, all_of, any_of
from receiver.network.measurements import read_measurements
from receiver.network.station_list import ListOptions, Stations
from receiver.network.stations import Network
from receiver.observables.checked import checked_epochs
from receiver.observables.epoch import Epoch
from receiver.observables.files import observables_file, read_observed
from receiver.options import Place
from receiver.report import Report
from receiver.settings import Settings
from receiver.stages.navigation import Navigation
from receiver.step import Step
from receiver.support.progress import Progress, no_progress


@dataclass(frozen=True, slots=True, kw_only=True)
class LocateOptions:
    settings: Settings
    source: SourceOptions = field(default_factory=SourceOptions)
    lists: ListOptions = field(default_factory=ListOptions)
    start_s: float = 0.0
    duration_s: float | None = None
    reference: object = None  # a second source
    reference_at: Place | None = None
    guiding: GuideOptions = field(default_factory=GuideOptions)
    listen: bool = False  # time every cell that is heard, and give no fix
    deep: bool = False  # in the search with which listening starts

    @property
    def narrowed_lists(self) -> ListOptions:
        """An export is narrowed around the reference receiver, if nothing else says where."""
        return replace(self.lists, near=self.reference_at) if self.lists.near is None else self.lists

    def check(self, stations: Stations | None) -> None:
        if (self.reference is None) != (self.reference_at is None):
            raise InputError(
                all_of("--reference", "--reference-at"), " go together: the second receiver, and where it stands"
            )
        if self.guiding and self.reference is not None:
            raise InputError(
                Option("--reference"), " works from a station list, and not with ", any_of("--survey", "--gnss")
            )
        if self.listen and (self.guiding or stations is not None or self.reference is not None):
            raise InputError(
                Option("--listen"),
                " gives no fix, so it takes no ",
                any_of("--stations", "--survey", "--gnss", "--reference"),
            )
        if self.deep and not self.listen:
            raise InputError(Option("--deep"), " goes with ", Option("--listen"))
        self.guiding.check_alone(stations)


def open_navigation(options: LocateOptions, list_given: bool, stack: ExitStack) -> tuple[Navigation, Guide | None]:
    """What it opens, the stack closes."""
    guide, reference, settings = None, None, options.settings
    if options.guiding:
        guide = stack.enter_context(closing(Guide(options.guiding, options.lists, settings, list_given)))
    if options.reference is not None and options.reference_at is not None:
        second = ReferenceReceiver(options.reference, options.reference_at, options.source, settings)
        reference = stack.enter_context(closing(second)).feed
    return Navigation(settings, guide.guidance if guide else None, reference, options.listen), guide


class Navigating:
    """Open until closed. The stations or the survey are read at once, and the epochs with the first step."""

    def __init__(
        self, epochs: str | os.PathLike[str] | Iterable[Epoch], stations: Stations | None, options: LocateOptions
    ) -> None:
        """A file is of observables, or a table of measurements."""
        options.check(stations)
        self.options, self._epochs = options, epochs
        self.path = Path(epochs) if isinstance(epochs, str | os.PathLike) else None
        self._table = None if observables_file(self.path) else self.path
        self._needs_list = not (options.guiding or options.listen)
        if self.path and not self._table and options.reference is None:
            refuse_sample_options(self.path, options.source)
        if self._table and stations is None and self._needs_list:
            list_beside(self._table, "measurements")
        with ExitStack() as stack:
            self.navigation, guide = open_navigation(options, stations is not None, stack)
            survey = guide.survey if guide else None
            self._signal = options.settings.signal or (survey.terms.signal if survey else None)
            unlisted = survey is not None or options.listen
            self._lists = Lists(stations, self.path, options.narrowed_lists, guide is not None, unlisted)
            if self._table and self._needs_list:
                self._lists.network(None).check_names(options.settings.excluded)
            self.close = stack.pop_all().close

    def epochs(self, progress: Progress = no_progress) -> Iterator[Epoch]:
        encoding, given = self.options.lists.encoding, self._epochs
        if self._table:
            listed = self._lists.network(None) if self._needs_list else None
            return self._previewed(read_measurements(self._table, listed, encoding), progress)
        if isinstance(given, str | os.PathLike):
            epochs = read_observed(Path(given), encoding, progress)
        elif isinstance(given, list | tuple):
            epochs = self._previewed(list(checked_epochs(given)), progress)
        else:
            epochs = checked_epochs(given)
        return within(agreeing(epochs, self.options.settings), self.options.duration_s, self.options.start_s)

    def _previewed(self, epochs: list[Epoch], progress: Progress) -> Iterator[Epoch]:
        if epochs and epochs[0].stream is None:
            self.navigation.preview(epochs, self._listed(epochs[0]))
        for done, epoch in enumerate(epochs):
            progress(done / len(epochs))
            yield epoch

    def step(self, epoch: Epoch) -> tuple[Step, Report | None]:
        """With the other method's report, if the two are being compared."""
        if (stream := epoch.stream) and stream.guessed:
            suited = self._lists.suited(stream, self._signal)
            epoch = epoch if suited == stream else replace(epoch, observables=(), peaks=(), stream=suited)
        if self.options.reference is not None and stream is None:
            raise InputError(Option("--reference"), " is for samples and observables, and not for measurements")
        return self.navigation.step(epoch, self._listed(epoch))

    def _listed(self, epoch: Epoch) -> Network:
        if self._needs_list and self._lists.of(epoch.stream.stations_csv if epoch.stream else None) is None:
            raise MissingFactError(
                "no station list came with the observables: give ",
                Option("--stations", "FILE"),
                " or ",
                Option("--survey", "FILE"),
            )
        return self._lists.network(epoch.stream)

    def steps(self, progress: Progress = no_progress) -> Iterator[Step]:
        """It closes itself at their end."""
        with closing(self):
            for epoch in self.epochs(progress):
                yield self.step(epoch)[0]
