"""The seam between an air interface's correlator and the timing methods."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Protocol

from receiver.iq.block import StreamInfo
from receiver.iq.framing import Chunk
from receiver.timing.path_model import Fit
from receiver.timing.snapshots import Correlation, FitTuning

SHORTEST_S = 0.004  # of samples, below which thresholds do not hold

# How much later the second code should arrive than the first, if the station list can tell.
Guess = Callable[[int, int], float | None]


@dataclass(frozen=True, slots=True)
class Band:
    """Where in a stream the signal is."""

    sample_rate_hz: float
    centre_hz: float | None = None
    offset_hz: float = 0.0

    @classmethod
    def of(cls, info: StreamInfo, offset_hz: float) -> "Band":
        return cls(info.sample_rate_hz, info.centre_hz, offset_hz)


class Correlator(Protocol):
    chunk_s: float
    tuning: FitTuning

    def seek(self, codes: Sequence[int]) -> None:
        """Between frames: these take the place of the listed codes, and any other cell that is found is timed too."""

    def feed(self, chunk: Chunk, guess: Guess) -> None: ...

    def finish(self, centre_index: float) -> Correlation | None:
        """Ends a frame. None when no pilot was found to lock to."""

    def with_strangers(self, correlation: Correlation, fits: list[Fit]) -> Correlation | None:
        """The frame again with more codes to fit, if unlisted stations are drowning the listed ones."""

    def unlock(self) -> None:
        """Between frames: the pilots have jumped, and the next chunk is searched afresh."""

    def follow(self, centre_index: float, drift: float, heard: Collection[int]) -> None:
        """Takes what timing learnt from the frame: the clock's remaining error and the codes heard."""


def lock_is_lost(before: Sequence[int], heard: Collection[int]) -> bool:
    """Losing most cells at once means that the clock jumped, unless the strongest is left and has drowned them."""
    return not heard or (2 * len(heard) < len(before) and before[0] not in heard)
