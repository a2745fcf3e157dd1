"""Any source to epochs, and to an observables file if one is asked for."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from pathlib import Path

from receiver.errors import InputError
from receiver.iq.files.recording import Recording
from receiver.iq.options import SourceOptions
from receiver.iq.sources import blocks_from, expected_s, first_index, limited, open_source
from receiver.iq.stream_log import StreamLog
from receiver.jobs.choice import Choice
from receiver.jobs.guide import Guide, GuideOptions
from receiver.jobs.lists import list_if_any
from receiver.jobs.look_ahead import LookAhead
from receiver.jobs.observed import agreeing, refuse_sample_options, within
from receiver.jobs.saving import Saver
from receiver.message import Option, any_of
from receiver.network.gnss.kept import kept_log
from receiver.network.station_list import ListOptions, Stations
from receiver.observables.epoch import Epoch
from receiver.observables.files import observables_file, read_observed
from receiver.settings import Settings
from receiver.stages.timer import Aimed, Timer
from receiver.support import storage
from receiver.support.progress import Progress


@dataclass(frozen=True, slots=True, kw_only=True)
class ObserveOptions:
    settings: Settings
    source: SourceOptions
    lists: ListOptions
    guiding: GuideOptions = field(default_factory=GuideOptions)
    start_s: float = 0.0
    duration_s: float | None = None
    listen: bool = False  # time every cell, although the source has a list
    out: Path | None = None
    force: bool = False


def observe_source(
    source: object, stations: Stations | None, options: ObserveOptions, progress: Progress
) -> Iterator[Epoch]:
    """Each epoch is in the file before it is yielded. An observables file as the source is copied to the other form."""
    guiding, stored = options.guiding, observables_file(source)
    guiding.check_alone(stations)
    if options.listen and (guiding.survey is not None or stations is not None):
        raise InputError(
            Option("--listen"), " finds the cells by itself, so it takes no ", any_of("--stations", "--survey")
        )
    if stored and guiding.gnss is None and kept_log(stored):
        guiding = replace(guiding, gnss=stored)
    with ExitStack() as stack:
        guide = Guide(guiding, options.lists, options.settings, stations is not None) if guiding else None
        stack.callback(guide.close if guide else lambda: None)
        saver = None
        if out := options.out:
            _check_apart(out, [source, stations, guiding.survey, guiding.gnss])
            saver = stack.enter_context(closing(Saver(out, options.force, guide.gnss if guide else None)))
        if stored:
            epochs = _stored(stored, stations, options, progress)
        else:
            epochs = _timed(source, stations, guide, options, progress, stack)
        for epoch in epochs:
            if saver:
                saver.write(epoch)
            yield epoch


def _check_apart(out: Path, inputs: list[object]) -> None:
    if any(storage.is_same(out, given) for given in inputs):
        raise InputError(f"{out} is named both to be read and to be written")


def _stored(path: Path, stations: Stations | None, options: ObserveOptions, progress: Progress) -> Iterator[Epoch]:
    refuse_sample_options(path, options.source)
    if options.listen or options.guiding.survey is not None or stations is not None:
        raise InputError(
            f"{path} holds observables, whose cells were chosen when they were made: leave out ",
            any_of("--stations", "--survey", "--listen"),
        )
    epochs = agreeing(read_observed(path, options.lists.encoding, progress), options.settings, options.source.centre_hz)
    return within(epochs, options.duration_s, options.start_s)


def _timed(
    name: object,
    stations: Stations | None,
    guide: Guide | None,
    options: ObserveOptions,
    progress: Progress,
    stack: ExitStack,
) -> Iterator[Epoch]:
    """It listens as a run with the same options does, so that the two measure the same."""
    settings = guide.with_signal(options.settings) if guide else options.settings
    source = stack.enter_context(closing(open_source(name, options.source)))
    if options.out and isinstance(source, Recording):
        _check_apart(options.out, [options.out if source.reads(options.out) else None, list_if_any(source.path)])
    known = guide.neighbours() if guide else {} if options.listen else None
    start_index = first_index(source, options.start_s)
    ahead = LookAhead(source, start_index, options.duration_s) if isinstance(source, Recording) else None
    choice = Choice(source, stations, options.lists, settings, known, options.listen, observing=True, ahead=ahead)
    blocks = limited(blocks_from(source, start_index), options.duration_s)
    stream_log, share = StreamLog(source), settings.frame_s / expected_s(source, options.duration_s)
    stack.callback(stream_log.update, last=True)
    done = 0
    for done, epoch in enumerate(observed(choice.aim(blocks), Timer(settings, source.counters)), 1):
        progress(done * share)
        if source.live:
            stream_log.update()
        yield epoch
    if not done:
        raise InputError(f"no samples came from {source.name}")


def observed(aimed: Iterable[Aimed | None], timer: Timer) -> Iterator[Epoch]:
    """With the paper's peaks, so that they serve either method. It holds no frame while the next is made."""
    return map(lambda frame: frame.stage.with_peaks(frame.timing), filter(None, timer.frames(aimed)))  # noqa: C417
