"""Sending a scenario or a recording to a socket at its own pace, or a scenario to a file."""

import heapq
import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np

from receiver.errors import InputError
from receiver.iq.block import IqBlock
from receiver.iq.files.recorder import Recorder
from receiver.iq.files.recording import Recording
from receiver.iq.files.sidecars import TRUTH, sidecar
from receiver.iq.streams.publisher import Publisher
from receiver.jobs.record import with_station_list
from receiver.network.measurements import position_on, read_path
from receiver.support import storage
from receiver.support.arrays import Real
from receiver.support.endpoints import is_endpoint
from receiver.support.progress import progress_bar
from transmitter_sim.gnss import GnssFile
from transmitter_sim.simulation import Simulation
from transmitter_sim.truth import TruthFile, TruthPublisher

log = logging.getLogger("eotd")

_READER_GRACE_S = 0.3  # for a reader that is already trying to connect
_LATE_WARNING_S = 1.0
_LINGER_S = 1.0
_REPLAY_LINGER_S = 60.0


class Pacer:
    """Holds each block back until its last sample would have left a radio."""

    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._origin_s: float | None = None
        self._warned = False

    def wait(self, end_s: float) -> None:
        if not self._speed:
            return
        if self._origin_s is None:
            self._origin_s = time.monotonic() - end_s / self._speed
        early_s = self._origin_s + end_s / self._speed - time.monotonic()
        if early_s > 0:
            time.sleep(early_s)
        elif early_s < -_LATE_WARNING_S:
            self._origin_s -= early_s  # catching up in a rush would only swamp the reader
            if not self._warned:
                log.warning("running slower than real time; --burst sends less")
            self._warned = True


@dataclass(frozen=True, slots=True)
class SendOptions:
    duration_s: float | None = None
    speed: float = 1.0
    wait: bool = False
    truth: str | None = None
    datatype: str = "cf32_le"
    force: bool = False
    gnss: Path | None = None


def _await_readers(publishers: Iterable[Publisher], forever: bool) -> None:
    for publisher in publishers:
        if not publisher.wait_for_reader(_READER_GRACE_S) and forever:
            log.info("waiting for a reader on %s, such as `eotd-rx run`", publisher.endpoint)
            while not publisher.wait_for_reader(0.2):
                pass


class _FileSink:
    def __init__(self, simulation: Simulation, path: Path, options: SendOptions) -> None:
        if options.duration_s is None:
            raise InputError(f"writing {path} needs --duration, as in --duration 10 --burst 0.02")
        scenario = simulation.scenario
        self._recorder = Recorder(
            path, options.datatype, options.force, f"Simulated: {scenario.description or scenario.name}"
        )
        self._truth_path = sidecar(path, TRUTH)
        storage.check_writable([self._truth_path], options.force)
        self._truth: TruthFile | None = None
        self._simulation, self._force = simulation, options.force
        self._bursts = simulation.bursts(options.duration_s)

    def send(self, block: IqBlock) -> None:
        self._truth = self._truth or TruthFile(self._truth_path, self._force)
        if block.index % self._simulation.frame_samples == 0:
            time_s = sum(next(self._bursts)) / 2 / block.info.sample_rate_hz
            self._truth.write(time_s, self._simulation.truth_m(time_s))
        self._recorder.write(block)

    def close(self) -> None:
        self._recorder.close()
        if self._truth:
            self._truth.close()
            log.info("wrote %s, with its stations and truth beside it", self._recorder.path)


def run_scenario(streams: list[tuple[Simulation, str]], options: SendOptions) -> None:
    """Each stream is a receiver's view and where it goes. The first is the mobile's."""
    lossless = options.wait or not options.speed
    with ExitStack() as stack:
        sinks = [
            stack.enter_context(
                closing(Publisher(to, lossless) if is_endpoint(to) else _FileSink(simulation, Path(to), options))
            )
            for simulation, to in streams
        ]
        publishers = [sink for sink in sinks if isinstance(sink, Publisher)]
        mobile = streams[0][0]
        truth = stack.enter_context(closing(TruthPublisher(options.truth, mobile.truth_m))) if publishers else None
        gnss = options.gnss and stack.enter_context(closing(GnssFile(options.gnss, mobile.scenario, options.force)))
        if publishers:
            log.info(
                "sending %s on %s; Ctrl-C stops",
                mobile.scenario.name,
                " and ".join(item.endpoint for item in publishers),
            )
        _await_readers(publishers[:1], lossless)
        _await_readers(publishers[1:], forever=False)  # nobody need read the reference
        pacer = Pacer(options.speed if publishers else 0.0)

        def timed(number: int, simulation: Simulation) -> Iterator[tuple[float, int, IqBlock]]:
            return (
                (simulation.true_time_s(block.end_index), number, block)
                for block in simulation.blocks(options.duration_s)
            )

        with progress_bar(mobile.scenario.name, options.duration_s is not None) as progress:
            for end_s, number, block in heapq.merge(*(timed(number, item[0]) for number, item in enumerate(streams))):
                pacer.wait(end_s)
                if truth and number == 0:
                    truth.send(block)
                if gnss:
                    gnss.write_until(end_s)
                sinks[number].send(block)
                progress(end_s / (options.duration_s or np.inf))
        for publisher in publishers:
            publisher.drain(_REPLAY_LINGER_S if lossless else _LINGER_S)


def replay(recording: Recording, endpoint: str, signal: str | None, loop: bool, options: SendOptions) -> None:
    """Nothing is dropped: the replay waits for its reader, at the start and whenever it falls behind."""
    truth_path = sidecar(recording.path, TRUTH)
    truth_m: Callable[[float], Real] | None = (
        partial(position_on, read_path(truth_path)) if truth_path.is_file() else None
    )
    with ExitStack() as stack:
        blocks = with_station_list(recording)
        publisher = stack.enter_context(closing(Publisher(endpoint, lossless=True)))
        truth = stack.enter_context(closing(TruthPublisher(options.truth, truth_m))) if truth_m else None
        _await_readers([publisher], forever=True)
        progress = stack.enter_context(progress_bar(recording.path.name, not loop))
        for lap in count() if loop else range(1):
            pacer = Pacer(options.speed)
            for block in with_station_list(recording) if lap else blocks:
                pacer.wait(block.end_index / block.info.sample_rate_hz)
                if truth:
                    truth.send(block)
                info = replace(block.info, signal=signal or block.info.signal)
                publisher.send(replace(block, info=info, epoch=block.epoch + lap * 2**20))
                progress(recording.share_before(block.end_index))
        publisher.drain(_REPLAY_LINGER_S)
