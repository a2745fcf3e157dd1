"""Measured arrival times to reports."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from receiver.jobs.choice import list_beside, list_if_any
from receiver.jobs.guide import Guide, GuideOptions
from receiver.network.measurements import read_measurements
from receiver.network.rtd import ListedRtds
from receiver.network.station_list import ListOptions, StationList, Stations
from receiver.network.stations import Network
from receiver.settings import Settings
from receiver.stages.navigator import Navigator
from receiver.step import Step
from receiver.support.progress import Progress, no_progress

Steps = Iterator[Step]


def solve_file(
    path: Path,
    stations: Stations | None,
    lists: ListOptions,
    settings: Settings,
    progress: Progress = no_progress,
    guiding: GuideOptions | None = None,
) -> Steps:
    """The stations or the survey are read at once, and the measurements with the first step."""
    (guiding or GuideOptions()).check_alone(stations)
    if guiding:
        with ExitStack() as stack:
            guide = stack.enter_context(closing(Guide(guiding, lists, settings, stations is not None)))
            listed = Network(()) if guide.survey else measured_stations(path, stations, lists)
            navigator = guide.navigator(listed, None, settings.period_s)
            return _guided_steps(path, navigator, stack.pop_all(), settings, lists.encoding, progress)
    network = StationList(list_beside(path, "measurements") if stations is None else stations, lists).network(None)
    network.check_names(settings.excluded)
    return _steps(path, network, settings, lists.encoding, progress)


def measured_stations(path: Path, stations: Stations | None, lists: ListOptions) -> Network:
    """The list for a file of measurements, where none is needed."""
    stations = list_if_any(path) if stations is None else stations
    return Network(()) if stations is None else StationList(stations, lists, any_axes=True).network(None)


def _steps(path: Path, network: Network, settings: Settings, encoding: str | None, progress: Progress) -> Steps:
    navigator, listed = Navigator(network, settings.period_s, settings), ListedRtds(network, synchronised=True)
    epochs = read_measurements(path, network, encoding)
    rtds = [listed.at(e.time_s, e.unix_s, [item.station_id for item in e.observables]) for e in epochs]
    if any(item.sigma_s is None for epoch in epochs for item in epoch.observables):
        navigator.locator.learn_errors(
            [(e.observables, own, navigator.height_m(e.height_m)) for e, own in zip(epochs, rtds, strict=True)]
        )
    for done, epoch in enumerate(epochs):
        progress(done / len(epochs))
        yield navigator.step(epoch, rtds[done], settings.excluded)


def _guided_steps(
    path: Path, navigator: Navigator, opened: ExitStack, settings: Settings, encoding: str | None, progress: Progress
) -> Steps:
    with opened:
        frames = read_measurements(path, None, encoding)
        for done, item in enumerate(frames):
            progress(done / len(frames))
            yield navigator.step(replace(item, height_m=None), {}, settings.excluded)
