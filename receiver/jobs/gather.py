"""A drive's epochs, from samples or from an observables file."""

import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from receiver.errors import InputError
from receiver.message import Command
from receiver.network.stations import Network
from receiver.observables.epoch import Epoch, Stream
from receiver.stages.naming import by_code
from receiver.support.program import Stop, carry_on
from receiver.surveying.carriers import are_apart

log = logging.getLogger("eotd")

_TELL_EVERY_S = 10.0


@dataclass(frozen=True, slots=True)
class Gathered:
    frames: list[Epoch]
    listed: Network
    signal: str | None = None
    period_s: float | None = None
    carrier_hz: float | None = None


def gather(
    epochs: Iterable[Epoch],
    listed: Callable[[Stream], Network],
    tell: bool = False,
    keep: Callable[[Epoch], None] | None = None,
) -> Gathered:
    """The epochs that have observables, up to any change of signal or carrier. `keep` is given each as it comes."""
    kept: list[Epoch] = []
    stream, first_hz, names, told_s = None, None, set[str](), -math.inf
    try:
        for epoch in (epoch for epoch in epochs if epoch.observables):
            assert epoch.stream is not None
            if stream and (epoch.stream.signal != stream.signal or are_apart(epoch.stream.carrier_hz, first_hz)):
                log.warning("the stream changed its signal or its carrier: surveying what came before")
                break
            stream, first_hz = epoch.stream, first_hz or epoch.stream.carrier_hz
            kept.append(replace(by_code(epoch), peaks=None))
            if keep:
                keep(kept[-1])
            names |= {item.station_id for item in epoch.observables}
            if tell and not 0 <= epoch.time_s - told_s < _TELL_EVERY_S:
                log.info(
                    "%.0f s: %d cells heard, %d in all", told_s := epoch.time_s, len(epoch.observables), len(names)
                )
    except Stop:
        carry_on()
    if stream is None:
        raise InputError("no cell was heard; ", Command("scan"), " shows what is on the air")
    return Gathered(kept, listed(stream), stream.signal, None, first_hz)
