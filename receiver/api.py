"""Samples or measured times to reports, for use from Python."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from receiver.arrays import Complex
from receiver.errors import InputError
from receiver.iq.block import IqBlock, StreamCounters, StreamInfo
from receiver.iq.options import SourceOptions
from receiver.iq.sources import limited, open_source
from receiver.navigator import Navigator, Observation
from receiver.pipeline import Positioner, timed_frames
from receiver.position.measurements import read_measurements
from receiver.position.rtd import ListedRtds
from receiver.position.station_files import read_network
from receiver.position.stations import Network
from receiver.report import Report
from receiver.settings import Settings
from receiver.station_choice import StationChoice
from receiver.units import checked_rate_hz


def locate(
    source: str | Path | Complex,
    stations: str | Path | None = None,
    *,
    sample_rate_hz: float | None = None,
    datatype: str | None = None,
    signal: str | None = None,
    method: str = "joint",
    frame_s: float = 1.0,
    offset_hz: float = 0.0,
    height_m: float | None = None,
    duration_s: float | None = None,
) -> Iterator[Report]:
    """One report for each frame of a recording, a ZeroMQ endpoint or an array of complex samples."""
    if duration_s is not None and not duration_s > 0:
        raise InputError(f"duration_s {duration_s} is not above 0")
    settings = Settings(signal=signal, method=method, frame_s=frame_s, offset_hz=offset_hz, height_m=height_m)
    choice = StationChoice(Path(stations) if stations else None)
    settings = replace(settings, signal=signal or choice.signal(None))
    positioner = Positioner(settings)
    if not isinstance(source, str | Path):
        if sample_rate_hz is None or np.ndim(source) != 1 or not np.iscomplexobj(source):
            raise InputError("an array of samples must be complex and one-dimensional, and needs sample_rate_hz")
        info = StreamInfo(checked_rate_hz(sample_rate_hz, "sample_rate_hz"))
        blocks = limited([IqBlock(np.ascontiguousarray(source, np.complex64), 0, info)], duration_s)
        frames = timed_frames(blocks, choice.finder(None), settings, StreamCounters())
        yield from (positioner.step(frame).report for frame in frames if frame)
        return
    with closing(open_source(source, SourceOptions(sample_rate_hz, datatype))) as opened:
        frames = timed_frames(limited(opened.blocks(), duration_s), choice.finder(opened), settings, opened.counters)
        yield from (positioner.step(frame).report for frame in frames if frame)


def solve(
    measurements: str | Path, stations: str | Path, *, method: str = "joint", height_m: float | None = None
) -> Iterator[Report]:
    """One report for each time in a file of measured arrivals."""
    steps = solve_file(Path(measurements), read_network(Path(stations)), Settings(method=method, height_m=height_m))
    return (report for report, _ in steps)


def solve_file(
    path: Path,
    network: Network,
    settings: Settings,
    encoding: str | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Iterator[tuple[Report, Navigator]]:
    navigator, listed = Navigator(network, None, settings), ListedRtds(network, synchronised=True)
    observations = []
    for item in read_measurements(path, network, encoding):
        rtds = listed.at(item.time_s, None, [arrival.station_id for arrival in item.arrivals])
        observations.append(Observation(item.time_s, None, item.arrivals, rtds, None, item.height_m))
    if any(arrival.sigma_s is None for item in observations for arrival in item.arrivals):
        navigator.locator.learn_errors(
            [(item.arrivals, item.rtds, navigator.height_m(item.height_m)) for item in observations]
        )
    for done, observation in enumerate(observations):
        progress(done / len(observations))
        yield navigator.step(observation, settings.excluded), navigator
