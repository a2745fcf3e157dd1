"""Arrivals to a report that holds them and no more, for when nothing is known of the masts."""

from receiver.network.stations import Network
from receiver.position.locator import Solution
from receiver.report import Report
from receiver.settings import Settings
from receiver.stages.navigator import Navigator, Observation


class ListeningNavigator(Navigator):
    def __init__(self, settings: Settings) -> None:
        super().__init__(Network(()), None, settings)

    def step(self, observation: Observation, excluded: frozenset[str] = frozenset()) -> Report:
        self._time_s = round(observation.time_s, 9)
        self.solution = Solution(reason="only listening, with no station list or survey")
        return self.report(observation, "cells")
