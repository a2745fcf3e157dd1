"""Running trials on the local cores or on a dask.distributed cluster. The results are the same."""

import logging
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed

from receiver.errors import InputError
from receiver.support.program import follow_parent
from transmitter_sim.evaluation.trial import ScoredFrame, Trial, run_trial

log = logging.getLogger("eotd")

Finished = Iterator[tuple[int, list[ScoredFrame]]]
_CONNECT_TIMEOUT_S = 10


def run_trials(
    trials: list[Trial], scheduler: str | None, jobs: int | None, progress: Callable[[float], None]
) -> list[list[ScoredFrame]]:
    results: dict[int, list[ScoredFrame]] = {}
    for number, frames in _on_cluster(trials, scheduler) if scheduler else _locally(trials, jobs):
        results[number] = frames
        progress(len(results) / len(trials))
    return [results[number] for number in range(len(trials))]


def _start_worker(parent_pid: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    follow_parent(parent_pid)


def _locally(trials: list[Trial], jobs: int | None) -> Finished:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = min(jobs or cores, len(trials))
    if workers == 1:
        yield from enumerate(map(run_trial, trials))
        return
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker, (os.getpid(),)) as pool:
        try:
            futures = {pool.submit(run_trial, trial): number for number, trial in enumerate(trials)}
            yield from ((futures[future], future.result()) for future in as_completed(futures))
        except BaseException:
            for worker in multiprocessing.active_children():
                worker.terminate()
            raise


def _on_cluster(trials: list[Trial], scheduler: str) -> Finished:
    """The scheduler gives a lost worker's trials to the others."""
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            '--scheduler needs the cluster extra: in the project\'s folder, pip install ".[cluster]"'
        ) from error
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_TIMEOUT_S)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the scheduler {scheduler}: {error}") from error
    with client:
        if not client.nthreads():
            log.warning("%s has no workers yet: start some with `dask worker %s`", scheduler, scheduler)
        futures = {future: number for number, future in enumerate(client.map(run_trial, trials, pure=False))}
        for future in distributed.as_completed(list(futures)):
            yield futures[future], future.result()
