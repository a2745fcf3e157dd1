"""The commands that print reports: `run` and `solve`."""

import sys
from contextlib import ExitStack, closing
from pathlib import Path

import zmq

from receiver.cli.epoch_runner import EpochRunner
from receiver.cli.runner import RunOptions
from receiver.cli.sample_runner import SampleRunner
from receiver.jobs.locate import Locating
from receiver.jobs.navigate import LocateOptions, Navigating
from receiver.observables.files import observables_file
from receiver.output.results import ResultOptions, Results
from receiver.output.window_link import WindowLink
from receiver.support import endpoints, sockets
from receiver.support.progress import progress_bar

_REPORT_QUEUE = 32


def print_locating(
    source: str,
    stations: Path | None,
    options: LocateOptions,
    result_options: ResultOptions,
    run_options: RunOptions,
    reports: str | None,
) -> None:
    with ExitStack() as stack:
        path = observables_file(source)
        job = Navigating(path, stations, options) if path else Locating(source, stations, options)
        stack.callback(job.close)
        name, live = (job.source.name, job.source.live) if isinstance(job, Locating) else (source, False)
        results = stack.enter_context(closing(Results(result_options)))
        default = endpoints.REPORTS if live or run_options.hold else None
        socket = sockets.side_publisher(zmq.XPUB, reports, default, "reports", _REPORT_QUEUE)
        link = stack.enter_context(closing(WindowLink(socket))) if socket else None
        # On a terminal, the reports themselves show the progress.
        with progress_bar(Path(name).name, not live and not sys.stdout.isatty()) as progress:
            if isinstance(job, Locating):
                SampleRunner(job, results, link, run_options).run(progress)
            else:
                EpochRunner(job, results, link, run_options).run(progress)


def print_solving(path: Path, stations: Path | None, options: LocateOptions, result_options: ResultOptions) -> None:
    with closing(Results(result_options)) as results, progress_bar(path.name, not sys.stdout.isatty()) as progress:
        for step in Navigating(path, stations, options).steps(progress):
            results.write(step)
