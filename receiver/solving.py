"""Measured arrival times to reports (`eotd-rx solve`)."""

from collections.abc import Iterator

from receiver.navigator import Navigator, Observation
from receiver.position.measurements import Measurement
from receiver.position.rtd import ListedRtds
from receiver.position.stations import Network
from receiver.report import Report


def solve_measurements(
    measurements: list[Measurement], network: Network, navigator: Navigator, excluded: frozenset[str] = frozenset()
) -> Iterator[Report]:
    listed = ListedRtds(network, synchronised=True)
    observations = [
        Observation(
            item.time_s, None, item.arrivals, listed.at(item.time_s, None, [a.station_id for a in item.arrivals]), None, item.height_m
        )
        for item in measurements
    ]
    if any(arrival.sigma_s is None for item in measurements for arrival in item.arrivals):
        navigator.locator.learn_errors([(item.arrivals, item.rtds, navigator.height_m(item.height_m)) for item in observations])
    return (navigator.step(observation, excluded) for observation in observations)
