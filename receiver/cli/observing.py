"""What `eotd-rx observe` says as it goes, and at its end."""

import logging
import math
from collections.abc import Iterator
from pathlib import Path

from receiver.message import Command, Message
from receiver.observables.epoch import Epoch
from receiver.output import terminal
from receiver.support.program import Stop, carry_on
from receiver.support.text import printable

log = logging.getLogger("eotd")

_TELL_EVERY_S = 10.0


def print_observing(epochs: Iterator[Epoch], out: Path, endless: bool) -> None:
    """Ctrl-C ends the file, which is whole at every moment."""
    frames, told_s = 0, -math.inf
    cells: set[tuple[str | None, int | None]] = set()
    try:
        for epoch in epochs:
            frames += 1
            cells |= {(item.signal_id.signal, item.signal_id.code) for item in epoch.observables}
            if endless and not 0 <= epoch.time_s - told_s < _TELL_EVERY_S:
                log.info(
                    "%.0f s: %d cells heard, %d in all", told_s := epoch.time_s, len(epoch.observables), len(cells)
                )
    except Stop:
        carry_on()
    finally:
        getattr(epochs, "close", lambda: None)()
    if frames and not cells:
        log.warning(Message("no cell was heard; ", Command("scan"), " shows what is on the air"))
    if frames:
        signals = " and ".join(sorted({signal for signal, _ in cells if signal}))
        terminal.emit(
            printable(f"Wrote {frames} frame(s) of {len(cells)} {signals}{' ' * bool(signals)}cell(s) to {out}.")
        )
