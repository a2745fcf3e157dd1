"""The commands that print reports: `run` and `solve`."""

import sys
from contextlib import ExitStack, closing
from pathlib import Path

import zmq

from receiver.cli.runner import Runner, RunOptions
from receiver.jobs.guide import GuideOptions
from receiver.jobs.locate import Locating
from receiver.jobs.solve import solve_file
from receiver.network.station_list import ListOptions
from receiver.output.results import ResultOptions, Results
from receiver.output.window_link import WindowLink
from receiver.settings import Settings
from receiver.support import endpoints, sockets
from receiver.support.progress import progress_bar

_REPORT_QUEUE = 32


def print_locating(job: Locating, result_options: ResultOptions, options: RunOptions, reports: str | None) -> None:
    source = job.source
    with ExitStack() as stack:
        results = stack.enter_context(closing(Results(result_options)))
        default = endpoints.REPORTS if source.live or options.hold else None
        socket = sockets.side_publisher(zmq.XPUB, reports, default, "reports", _REPORT_QUEUE)
        link = stack.enter_context(closing(WindowLink(socket))) if socket else None
        # On a terminal, the reports themselves show the progress.
        with progress_bar(Path(source.name).name, not source.live and not sys.stdout.isatty()) as progress:
            Runner(job, results, link, options).run(progress)


def print_solving(
    path: Path,
    stations: Path | None,
    lists: ListOptions,
    guiding: GuideOptions,
    settings: Settings,
    result_options: ResultOptions,
) -> None:
    with closing(Results(result_options)) as results, progress_bar(path.name, not sys.stdout.isatty()) as progress:
        for step in solve_file(path, stations, lists, settings, progress, guiding):
            results.write(step)
