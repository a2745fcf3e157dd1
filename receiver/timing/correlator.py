"""The seam between an air interface's correlator and the timing methods."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Protocol

from receiver.iq.framing import Chunk
from receiver.timing.clock import Clock
from receiver.timing.path_model import Fit
from receiver.timing.snapshots import Snapshots

SHORTEST_S = 0.004  # of samples, below which thresholds do not hold

# How much later the second code should arrive than the first, if the station list can tell.
Guess = Callable[[int, int], float | None]


@dataclass(frozen=True, slots=True)
class Band:
    """Where in a stream the signal is."""

    sample_rate_hz: float
    centre_hz: float | None = None
    offset_hz: float = 0.0


@dataclass(frozen=True, slots=True)
class FitTuning:
    """How far an air interface's signal may be trusted to follow the path model."""

    group_s: float  # delays are taken as constant for this long
    model_error_db: float  # a path explaining less of its station's energy is an artefact
    weakest_first_path_db: float
    sigma_floor_s: float


@dataclass(frozen=True, slots=True)
class Correlation:
    cancelled: list[Snapshots]  # with whatever the correlator can remove of other pilots gone
    plain: Callable[[], list[Snapshots]]  # made only when asked for
    new_lock: bool  # the clock was found afresh in this frame


class Correlator(Protocol):
    chunk_s: float
    tuning: FitTuning
    clock: Clock | None

    def feed(self, chunk: Chunk, guess: Guess) -> None: ...

    def finish(self, centre_index: float) -> Correlation | None:
        """Ends a frame. None when no pilot was found to lock to."""

    def with_strangers(self, correlation: Correlation, fits: list[Fit]) -> Correlation | None:
        """The frame again with more codes to fit, if unlisted stations are drowning the listed ones."""

    def follow(self, centre_index: float, drift: float, heard: Collection[int]) -> None:
        """Takes what timing learnt from the frame: the clock's remaining error and the codes heard."""
