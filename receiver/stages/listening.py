"""Arrivals to a report that holds them and no more, for when nothing is known of the masts."""

from receiver.network.rtd import Rtd
from receiver.network.stations import Network
from receiver.observables.epoch import Epoch
from receiver.position.locator import Solution
from receiver.settings import Settings
from receiver.stages.navigator import Navigator
from receiver.step import Step


class ListeningNavigator(Navigator):
    def __init__(self, settings: Settings) -> None:
        super().__init__(Network(()), None, settings)

    def step(self, epoch: Epoch, rtds: dict[str, Rtd], excluded: frozenset[str] = frozenset()) -> Step:
        self._time_s = round(epoch.time_s, 9)
        self.solution = Solution(reason="only listening, with no station list or survey")
        return self.result(self.report(epoch, "cells"))
