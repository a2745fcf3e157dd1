"""Signals in which a receiver must find no position."""

from functools import cache

import numpy as np
from scipy import signal as dsp

from receiver.iq.block import IqBlock, StreamCounters, StreamInfo
from receiver.jobs.choice import Choice
from receiver.network.station_list import ListOptions
from receiver.pipeline import Pipeline
from receiver.settings import Settings
from transmitter_sim.scenario_files import load_scenario
from transmitter_sim.simulation import Simulation

SCENARIOS = {"gold127": "paper", "umts": "umts", "lte": "lte"}
RATE_HZ, FRAME_S = 5e6, 0.01
_COUNT = round(RATE_HZ * FRAME_S)


@cache
def _on_air(name):
    changes = [f"radio.sample_rate_hz={RATE_HZ}", "burst_s=0.2"]
    blocks = list(Simulation(load_scenario(SCENARIOS[name], changes)).blocks(1))
    samples = np.concatenate([block.samples for block in blocks])
    return samples / samples.std(), blocks[0].info.stations_csv


def kinds(name):
    return ["noise", "tones", "comb", "pulses", *(other for other in SCENARIOS if other != name)]


def _frame(kind, random):
    samples, times_s = random.standard_normal(2 * _COUNT, np.float32).view(np.complex64), np.arange(_COUNT) / RATE_HZ
    level = 10 ** random.uniform(-0.5, 1.5)
    if kind == "tones":
        for hz in random.uniform(-2e6, 2e6, random.integers(1, 6)) * (random.random() < 0.9):
            samples += level * random.random() * np.exp(2j * np.pi * hz * times_s)
    elif kind == "comb":  # a switching supply, half the time at the short code's own spacing
        samples += 3 * level * dsp.square(2 * np.pi * random.choice([30e3, random.uniform(1e3, 2e5)]) * times_s, 0.02)
    elif kind == "pulses":
        samples *= 1 + level * (dsp.square(2 * np.pi * random.uniform(100, 2000) * times_s, 0.1) > 0)
    elif kind != "noise":
        other = _on_air(kind)[0]
        samples += level * other[random.integers(len(other) - _COUNT) :][:_COUNT]
    return samples


def reports(name, kind, frames, every_s=1.0, seed=0):
    """The paper's masts are listed, with their RTDs. A search for LTE or W-CDMA that fails waits 0.9 s of stream."""
    random, step = np.random.default_rng(seed), round(every_s * RATE_HZ)
    info = StreamInfo(RATE_HZ, 2e9, signal=name, stations_csv=_on_air(name)[1])
    blocks = (IqBlock(_frame(kind, random), at * step, info, 0, (at + 1) * step) for at in range(frames))
    settings = Settings(frame_s=every_s)
    aimed = Choice(None, None, ListOptions(), settings).aim(blocks)
    return (outcome.report for outcome in Pipeline(settings, StreamCounters()).run(aimed))
