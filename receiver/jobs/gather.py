"""A drive's arrivals, timed from its samples."""

import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from receiver.errors import InputError
from receiver.message import Command
from receiver.network.stations import Network
from receiver.observables.epoch import Epoch
from receiver.stages.timer import TimedFrame
from receiver.support.program import Stop, carry_on
from receiver.support.progress import Progress
from receiver.surveying.carriers import are_apart

log = logging.getLogger("eotd")

_TELL_EVERY_S = 10.0

Keep = Callable[[Epoch, str, float | None], None]  # takes a frame, its signal and its carrier


@dataclass(frozen=True, slots=True)
class Gathered:
    frames: list[Epoch]
    listed: Network
    signal: str | None = None
    period_s: float | None = None
    carrier_hz: float | None = None


def gather(
    frames: Iterable[TimedFrame | None],
    progress: Progress,
    tell: bool = False,
    offset_hz: float = 0.0,
    keep: Keep | None = None,
) -> Gathered:
    """`progress` is given the count of frames."""
    kept: list[Epoch] = []
    target, first_hz, names, told_s = None, None, set[str](), -math.inf
    try:
        for done, frame in enumerate(filter(None, frames), 1):
            progress(done)
            if not (timing := frame.timing).epoch.observables:
                continue
            carrier_hz = (centre_hz := frame.stage.info.centre_hz) and abs(centre_hz + offset_hz)
            if target and (frame.stage.signal != target.signal or are_apart(carrier_hz, first_hz)):
                log.warning("the stream changed its signal or its carrier: surveying what came before")
                break
            target, first_hz = frame.stage.target, first_hz or carrier_hz
            kept.append(timing.epoch)
            if keep:
                keep(kept[-1], target.signal.name, first_hz)
            names |= {arrival.station_id for arrival in timing.epoch.observables}
            if tell and not 0 <= timing.epoch.time_s - told_s < _TELL_EVERY_S:
                log.info(
                    "%.0f s: %d cells heard, %d in all",
                    told_s := timing.epoch.time_s,
                    len(timing.epoch.observables),
                    len(names),
                )
    except Stop:
        carry_on()
    if target is None:
        raise InputError("no cell was heard; ", Command("scan"), " shows what is on the air")
    return Gathered(kept, target.network, target.signal.name, None, first_hz)
