"""Telling the user what went wrong in a stream."""

import logging
import time
from dataclasses import asdict, replace

from receiver.iq.block import Source, StreamCounters

log = logging.getLogger("eotd")

_EVERY_S = 5.0
_WORDS = {
    "gaps": "gap(s)",
    "unmarked_gaps": "of them found from the pilots",
    "skipped_gaps": "of them skipped because the receiver is too slow",
    "lost_samples": "samples missing",
    "malformed_messages": "malformed message(s) dropped",
    "restarts": "restart(s)",
    "invalid_samples": "NaN or junk sample(s) zeroed",
    "clipped_samples": "clipped sample(s)",
}


def describe_counters(counters: StreamCounters) -> str:
    counts = asdict(counters)
    return ", ".join(f"{counts[name]} {words}" for name, words in _WORDS.items() if counts[name])


class StreamLog:
    def __init__(self, source: Source) -> None:
        self._name, self._counters, self._live = source.name, source.counters, source.live
        self._told = StreamCounters()
        self._next_s = 0.0

    def update(self, last: bool = False) -> None:
        counters = self._counters
        if counters == self._told or not (last or time.monotonic() >= self._next_s):
            return
        if not self._live and counters.gaps and not counters.unmarked_gaps:  # they may be bursts, made on purpose
            runs = counters.gaps + 1
            log.info("%s: %d bursts, with pauses of %d samples in all", self._name, runs, counters.lost_samples)
            counters = replace(counters, gaps=0, lost_samples=0)
        if words := describe_counters(counters):
            log.warning("%s: %s%s", self._name, words, "" if last else " so far")
        self._told, self._next_s = replace(self._counters), time.monotonic() + _EVERY_S
