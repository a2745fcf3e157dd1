"""Measured arrival times to reports."""

from collections.abc import Iterator
from pathlib import Path

from receiver.jobs.choice import list_beside
from receiver.network.measurements import read_measurements
from receiver.network.rtd import ListedRtds
from receiver.network.station_list import ListOptions, StationList, Stations
from receiver.network.stations import Network
from receiver.report import Report
from receiver.settings import Settings
from receiver.stages.navigator import Navigator, Observation
from receiver.support.progress import Progress, no_progress


def solve_file(
    path: Path, stations: Stations | None, lists: ListOptions, settings: Settings, progress: Progress = no_progress
) -> Iterator[tuple[Report, Navigator]]:
    """The stations are read at once, and the measurements with the first step."""
    network = StationList(list_beside(path, "measurements") if stations is None else stations, lists).network(None)
    network.check_names(settings.excluded, "--exclude")
    return _steps(path, network, settings, lists.encoding, progress)


def _steps(
    path: Path, network: Network, settings: Settings, encoding: str | None, progress: Progress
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
