"""A short unbroken piece of a source."""

import math

import numpy as np

from receiver.errors import InputError
from receiver.iq.block import IDLE_S, IqBlock, Source, StreamCounters
from receiver.iq.health import clean

_PATIENCE_S = 10.0  # for the first sample
_PAUSE_S = 1.5  # between the bursts of a live source


def joined(run: list[IqBlock], length_s: float, counters: StreamCounters) -> IqBlock:
    """The start of unbroken blocks as one, without junk."""
    info, count = run[0].info, math.ceil(length_s * run[0].info.sample_rate_hz)
    samples = np.concatenate([block.samples[:count] for block in run])[:count]
    return IqBlock(clean(samples, info.clip_level, counters), run[0].index, info)


def excerpt(source: Source, length_s: float) -> tuple[IqBlock, int]:
    """The first `length_s` of unbroken samples, or the longest of the first few runs, and the stream's first index."""
    runs: list[list[IqBlock]] = []
    silent_s = 0.0
    for block in source.blocks():
        silent_s = silent_s + IDLE_S if block is None else 0.0
        if silent_s > (_PAUSE_S if runs else _PATIENCE_S):
            break
        if block is None:
            continue
        if not runs or (block.index, block.epoch) != (runs[-1][-1].end_index, runs[-1][-1].epoch):
            if len(runs) == (2 if source.live else 4):
                break
            runs.append([])
        runs[-1].append(block)
        if block.end_index - runs[-1][0].index >= length_s * block.info.sample_rate_hz:
            break
    if not runs:
        raise InputError(f"no samples came from {source.name} in {_PATIENCE_S:g} s")
    run = max(runs, key=lambda run: run[-1].end_index - run[0].index)
    return joined(run, length_s, source.counters), runs[0][0].index
