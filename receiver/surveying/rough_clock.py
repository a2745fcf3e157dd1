"""The receiver's clock from one frame to the next, roughly, and with nothing known of the masts.

Two successive arrivals of a cell give the clock's mean rate between them, but for the change of range. A step between
frames takes the median rate of all the pairs that span it, so the two frames need not share a cell.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from receiver.support.arrays import Integers, Mask, Real
from receiver.surveying.readings import Readings
from receiver.timing.arrival import wrap

SAME_TIMING_M = 2500.0  # no echo is later than this, so a larger step is a clock's
_FASTEST_M_S = 50.0  # that a range changes
_USUAL_REVISITS = 15  # over which the clock's usual rate is taken
_JUMP_MEDIANS = 12.0  # of the pairs' deviations from that rate


@dataclass(frozen=True, slots=True)
class ClockSteps:
    """(frames,), each for the step that leads to that frame."""

    advances_m: Real  # where the clock jumps, what it would have advanced without the jump
    carried: Mask  # the clock does not jump, so that its model holds over the step
    spanned: Mask  # some cell was heard both shortly before the step and shortly after it


def clock_steps(readings: Readings, period_m: float | None) -> ClockSteps:
    times_s, count = readings.times_s, len(readings.times_s)
    before, after = readings.successive(readings.pause_s)
    if not len(after):
        return ClockSteps(np.zeros(count), np.zeros(count, bool), np.zeros(count, bool))
    first, last = readings.frames[before], readings.frames[after]
    changes_m = wrap(readings.pseudoranges_m[after] - readings.pseudoranges_m[before], period_m)
    waits_s, steps_s = times_s[last] - times_s[first], np.diff(times_s, prepend=times_s[0])
    pairs = np.repeat(np.arange(len(last)), last - first)
    steps = last[pairs] - (np.arange(len(pairs)) - np.searchsorted(pairs, pairs))
    rates_m_s = medians((changes_m / waits_s)[pairs], steps, count)
    spanned = np.isfinite(rates_m_s)
    window = _USUAL_REVISITS * int(np.median(last - first))
    usual_m_s = ndimage.median_filter(rates_m_s[spanned], min(window, int(spanned.sum())), mode="reflect")
    usual_m_s = np.interp(np.arange(count), np.flatnonzero(spanned), usual_m_s)
    steady_m = np.cumsum(usual_m_s * steps_s)
    deviations_m = np.abs(wrap(changes_m - (steady_m[last] - steady_m[first]), period_m))
    limits_m = _FASTEST_M_S * waits_s + min(_JUMP_MEDIANS * float(np.median(deviations_m)), SAME_TIMING_M / 2)
    carried = medians((deviations_m / limits_m)[pairs], steps, count) < 1
    # Among steps that jump, one that seems steady is chance. Among steady ones, a step that no cell spans is steady.
    usually = ndimage.uniform_filter1d(1.0 * carried[spanned], 2 * window + 1) > 0.5
    usually = np.interp(np.arange(count), np.flatnonzero(spanned), usually) > 0.5
    advances_m = np.where(carried & usually, rates_m_s, usual_m_s) * steps_s
    brief = (np.diff(readings.drives, prepend=-1) == 0) & (steps_s <= readings.pause_s)
    carried = usually & np.where(spanned, carried, brief)
    return ClockSteps(advances_m, carried, spanned)


def medians(values: Real, labels: Integers, count: int) -> Real:
    """The median of the values with each label from 0, or NaN where there are none."""
    order = np.lexsort((values, labels))
    edges = np.searchsorted(labels[order], np.arange(count + 1))
    found, middle = np.flatnonzero(np.diff(edges)), np.full(count, np.nan)
    twice = edges[found] + edges[found + 1]
    middle[found] = (values[order[(twice - 1) // 2]] + values[order[twice // 2]]) / 2
    return middle
