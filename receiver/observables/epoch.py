"""The types that cross the seam between signal processing and navigation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True, slots=True)
class SignalId:
    """Which transmission was measured. A part that the source does not state is None."""

    signal: str | None = None  # the air interface, such as "lte"
    carrier_hz: float | None = None
    code: int | None = None  # the scrambling code or PCI
    beam: int | None = None


class PathFit(NamedTuple):
    """One propagation path of a cell, as the timing fitted it."""

    delay_s: float  # after the cell's time of arrival
    level_db: float  # against the cell's strongest path


@dataclass(frozen=True, slots=True)
class Observable:
    """What was measured of one cell at one time. Whatever was not measured is None."""

    station_id: str  # the cell's name in a list or a table; or else its code, as text
    toa_s: float  # of the first path, by the receiver's clock, modulo the signal's period
    sigma_s: float | None = None
    snr_db: float | None = None
    # How fast toa_s grows, by the cell's carrier. One unknown, the receiver's own drift, is common to an epoch.
    drift_ppb: float | None = None
    drift_sigma_ppb: float = 0.0
    # The sigma if the right path was timed. Navigation has its own model of an earlier path having been missed.
    own_sigma_s: float | None = None
    # What a path near its threshold adds, for it may be noise. A fix needs that; a track has other epochs to go by.
    false_sigma_s: float = 0.0
    signal_id: SignalId = SignalId()
    site: str | None = None  # cells of one site share a mast
    paths: tuple[PathFit, ...] = ()  # in order of delay
    range_rate_m_s: float | None = None  # positive when the range grows; it includes the receiver's clock drift
    range_rate_sigma_m_s: float | None = None
    phase_m: float | None = None  # carrier phase, with the sign of a range
    phase_sigma_m: float | None = None
    slip: bool = False  # phase_m does not continue from the cell's last epoch
    cn0_dbhz: float | None = None
    cn0_sigma_db: float | None = None
    signature: tuple[tuple[float, ...], ...] = ()  # power by delay and Doppler shift


@dataclass(frozen=True, slots=True)
class Epoch:
    """Observables that share one reading of the receiver's clock. There may be one, many or none."""

    time_s: float  # from the start of the stream, or as a table gives it
    unix_s: float | None  # the same moment in seconds since 1970, if the source has time stamps
    observables: Sequence[Observable]
    reason: str | None = None  # why there are no observables
    height_m: float | None = None  # the receiver's, if it was measured
    # For the paper's method: each code's strongest correlation peak, strongest first. A code that is too weak to have
    # an observable still has a peak. None if they were not measured.
    peaks: Sequence[Observable] | None = None

    @property
    def start_unix_s(self) -> float | None:
        """When time_s was zero."""
        return None if self.unix_s is None else self.unix_s - self.time_s
