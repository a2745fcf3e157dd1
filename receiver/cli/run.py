"""The jobs that print reports: `run` and `solve`."""

import sys
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path

import zmq

from receiver import endpoints, sockets
from receiver.api import solve_file
from receiver.errors import InputError
from receiver.iq.block import StreamInfo
from receiver.iq.options import SourceOptions
from receiver.iq.sources import open_source
from receiver.lmu import ReferenceFeed
from receiver.navigator import RtdSource
from receiver.output.results import ResultOptions, Results
from receiver.output.window_link import WindowLink
from receiver.pipeline import Positioner, listed_rtds
from receiver.position.geodesy import parse_place
from receiver.position.reference import ReferenceRtds
from receiver.position.stations import Network
from receiver.progress import progress_bar
from receiver.runner import Runner, RunOptions
from receiver.settings import Settings
from receiver.signals.interface import AirInterface
from receiver.station_choice import StationChoice

_REPORT_QUEUE = 32


@dataclass(frozen=True, slots=True)
class ReferenceOptions:
    source: str | None
    place: str | None


def _check_excluded(network: Network, settings: Settings) -> Network:
    if unknown := settings.excluded - {station.id for station in network.stations}:
        raise InputError(f"--exclude {min(unknown)!r}: no such station")
    return network


def run_job(
    name: str,
    source_options: SourceOptions,
    choice: StationChoice,
    settings: Settings,
    reference: ReferenceOptions,
    result_options: ResultOptions,
    options: RunOptions,
    reports: str | None,
) -> None:
    if (reference.source is None) != (reference.place is None):
        raise InputError("--reference and --reference-at go together: the second receiver, and where it stands")
    choice = choice.around(reference.place)
    with ExitStack() as stack:
        source = stack.enter_context(closing(open_source(name, source_options)))
        if source.live and options.start_s:
            raise InputError(f"--start is for recordings, and {source.name} is live")
        find = choice.finder(source)
        second = (
            stack.enter_context(closing(open_source(reference.source, source_options))) if reference.source else None
        )
        settings = replace(settings, signal=settings.signal or choice.signal(source))
        feed: ReferenceFeed | None = None
        feeds = stack.enter_context(ExitStack())

        def stations(info: StreamInfo, signal: AirInterface) -> Network:
            network = _check_excluded(find(info, signal), settings)
            rtds(network, signal)  # a live reference should be read from the mobile's first sample on
            return network

        def rtds(network: Network, signal: AirInterface) -> RtdSource:
            nonlocal feed
            if second is None or reference.place is None:
                return listed_rtds(network, signal)
            if feed is None or feed.network != network:
                feeds.close()
                place_m = (*parse_place(reference.place, "--reference-at", network), network.z_m(settings.height_m))
                measured, own = ReferenceRtds(network, place_m, signal.period_s), replace(settings, signal=signal.name)
                feed = ReferenceFeed(second.blocks(), second.live, second.counters, own, measured)
                feeds.callback(feed.close)
            return feed

        results = stack.enter_context(closing(Results(result_options)))
        default = endpoints.REPORTS if source.live or options.hold else None
        socket = sockets.side_publisher(zmq.XPUB, reports, default, "reports", _REPORT_QUEUE)
        link = stack.enter_context(closing(WindowLink(socket))) if socket else None
        runner = Runner(source, stations, Positioner(settings, rtds), results, link, options)
        # On a terminal, the reports themselves show the progress.
        with progress_bar(Path(source.name).name, not source.live and not sys.stdout.isatty()) as progress:
            runner.run(progress)


def solve_job(path: Path, choice: StationChoice, settings: Settings, result_options: ResultOptions) -> None:
    stations = choice.given_or_beside(path, "measurements")
    network = _check_excluded(choice.read(stations, None), settings)
    with closing(Results(result_options)) as results, progress_bar(path.name, not sys.stdout.isatty()) as progress:
        for report, navigator in solve_file(path, network, settings, choice.encoding, progress):
            results.write(report, navigator)
