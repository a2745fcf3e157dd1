"""Cutting samples out of an unbroken signal, and judging the reports."""

import numpy as np

from receiver.iq.block import IqBlock, StreamCounters
from receiver.jobs.choice import Choice
from receiver.network.station_list import ListOptions
from receiver.pipeline import Pipeline
from receiver.settings import Settings
from transmitter_sim.scenario_files import load_scenario
from transmitter_sim.simulation import Simulation

STILL = ["mobile.vx_m_s=0", "mobile.vy_m_s=0", "burst_s=10", "frame_s=10"]
SCENARIOS = {
    "gold127": ("paper", STILL),
    "umts": ("umts", [*STILL, "radio.sample_rate_hz=8e6", "radio.crystal_ppm=6"]),
    "lte": ("lte_rtl", STILL),
}


class Signal:
    """The mobile stands at (400, 400)."""

    def __init__(self, name, length_s):
        blocks = list(Simulation(load_scenario(*SCENARIOS[name])).blocks(length_s))
        self.samples, self.info = np.concatenate([block.samples for block in blocks]), blocks[0].info

    def reports(self, frame_s, frames, cuts=()):
        """`cuts` are (index, count), in the samples that are left. Also returns the counters."""
        samples, pieces, taken, left = self.samples, [], 0, 0
        for index, count in [*cuts, (round(frames * frame_s * self.info.sample_rate_hz), 0)]:
            pieces.append(IqBlock(samples[taken : taken + index - left], left, self.info))
            taken, left = taken + index - left + count, index
        assert taken <= len(samples)
        return receive(pieces, frame_s)


def receive(blocks, frame_s):
    settings, counters = Settings(frame_s=frame_s), StreamCounters()
    aimed = Choice(None, None, ListOptions(), settings).aim(blocks)
    return [outcome.report for outcome in Pipeline(settings, counters).run(aimed)], counters


def sigmas_out(report):
    """The fix's error over the root of its covariance's trace; None without a fix."""
    if (fix := report.fix) is None:
        return None
    return float(np.hypot(fix.x_m - 400, fix.y_m - 400) / np.sqrt(np.trace(fix.covariance_m2)))
