"""A live reference receiver gives the same RTDs however its thread is scheduled."""

import threading
import time
from collections import deque
from contextlib import closing
from itertools import count

from receiver.iq.block import IDLE_S, StreamCounters
from receiver.iq.options import SourceOptions
from receiver.jobs.reference import ReferenceReceiver
from receiver.network.reference import ReferenceRtds
from receiver.network.station_files import read_network
from receiver.observables.epoch import Epoch
from receiver.settings import Settings
from receiver.stages.reference_feed import ReferenceFeed
from tests.helpers import CAPTURES, PATIENCE_S
from transmitter_sim.scenario_files import load_scenario
from transmitter_sim.simulation import Simulation

LISTED = read_network(CAPTURES / "umts.stations.csv")


class Arrived:
    """Samples that have all arrived. If it is live, its reader gets no processor until the mobile asks after it."""

    def __init__(self, blocks, live):
        self.live, self.counters, self._queue, self._asked = live, StreamCounters(), deque(blocks), threading.Event()

    @property
    def has_backlog(self):
        self._asked.set()
        return bool(self._queue)

    def blocks(self):
        self._asked.wait(PATIENCE_S * self.live)
        while self._queue:
            yield self._queue[0]
            self._queue.popleft()
        while self.live:
            yield time.sleep(IDLE_S)

    def close(self):
        pass


def test_the_mobile_waits_for_frames_that_have_arrived_and_for_no_others(monkeypatch):
    scenario = load_scenario("umts_reference", ["radio.sample_rate_hz=5M"])
    blocks, rtds = list(Simulation(scenario, at_reference=True).blocks(3)), []
    monkeypatch.setattr("receiver.jobs.reference.open_source", lambda source, _: source)
    for live in (False, True):
        with closing(ReferenceReceiver(Arrived(blocks, live), (-300, 200), SourceOptions(), Settings())) as reference:
            rtds.append(reference.feed(LISTED, "umts").at(2.0, None, [], []))
    assert len(rtds[0]) >= 3
    assert rtds[1] == rtds[0]


def test_a_reference_that_never_catches_up_does_not_hold_the_mobile():
    """Its stamps are decades slow, and it always has more."""
    epochs = (Epoch(float(time_s), float(time_s), ()) for time_s in count())
    with closing(ReferenceFeed(epochs, True, ReferenceRtds(LISTED, (0, 0, 0), 0.01), is_behind=lambda: True)) as feed:
        assert feed.at(0.0, 2e9, [], []) == {}
        assert "away by the time stamps" in feed.missing_reason
