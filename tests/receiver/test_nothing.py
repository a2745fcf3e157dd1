"""No fix where there is nothing to find. benchmarks/false_fixes.py is the long version."""

import numpy as np
import pytest

from receiver.network.rtd import Rtd
from receiver.network.stations import Network, Station
from receiver.observables.epoch import Observable
from receiver.position.locator import Locator
from tests import nothing
from tests.helpers import MASTS

FRAMES = {"gold127": 40, "umts": 3, "lte": 3}


@pytest.mark.parametrize("name", FRAMES)
def test_noise_tones_and_foreign_signals(name):
    reports = [report for kind in nothing.kinds(name) for report in nothing.reports(name, kind, FRAMES[name])]
    assert len(reports) == 6 * FRAMES[name]
    assert not any(report.fix or report.track for report in reports)


def test_the_same_harness_finds_the_signal_itself():
    assert any(report.fix for report in nothing.reports("gold127", "gold127", 10))


def test_random_arrivals_seldom_pass_the_test_of_fit():
    network, random = Network(tuple(Station(str(at), *mast) for at, mast in enumerate(MASTS))), np.random.default_rng(1)
    locator, rtds = Locator(network, 1e-4 / 3), {station.id: Rtd(0.0) for station in network.stations}
    frames = ([Observable(name, random.uniform(0, 1e-4 / 3), 1e-9) for name in rtds] for _ in range(100))
    assert sum(locator.locate(arrivals, rtds, 0.0).fix is not None for arrivals in frames) <= 1
