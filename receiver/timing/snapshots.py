"""What a correlator makes of a frame: the pilots' spectrum, once a millisecond."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from receiver.support.arrays import Complex, Integers, Real, Samples
from receiver.support.fourier import fast_size
from receiver.support.spectra import delay_powers, line_phasors, to_delays
from receiver.timing.arrival import wrap

SNAPSHOT_S = 1e-3  # short enough to stay coherent up to MAX_DOPPLER_HZ
MAX_DOPPLER_HZ = 300.0


@dataclass(frozen=True, slots=True)
class Passband:
    """The band that the pilots fill."""

    width_hz: float  # between the half-power points
    edge_hz: float  # no line lies further from the carrier
    shape: Callable[[Real], Real] = np.ones_like  # the transmitter's amplitude response

    @property
    def tap_s(self) -> float:
        """The spacing at which two paths are plainly apart. The path fit counts delays in these taps."""
        return 1 / self.width_hz


@dataclass(frozen=True, slots=True)
class Snapshots:
    """values[m, n, k] = sum over paths of a[m, n] templates[station, k] exp(-2 pi j bins[k] delay / period) + noise.

    A station's antennas n share their delays and nothing else. The noise is white across n and k. Milliseconds
    in which a station is silent are left out. Stations whose pilots share their lines share one Snapshots.
    """

    values: Samples  # (snapshots, antennas, lines)
    times_s: Real  # from the middle of the frame
    weights: Real  # inversely as each snapshot's noise power
    bins: Integers
    period_s: float  # delays are known modulo this
    codes: tuple[int, ...]
    templates: Complex
    passband: Passband
    origin_s: float = 0.0  # the time of arrival that delay 0 stands for
    reach_s: float = math.inf  # paths are sought this far either side of it; sparse lines repeat a path further out

    @property
    def antennas(self) -> int:
        return int(self.values.shape[1])

    @property
    def frequencies_hz(self) -> Real:
        return self.bins / self.period_s

    def part(self, chosen: Integers | slice) -> "Snapshots":
        return replace(self, values=self.values[chosen], times_s=self.times_s[chosen], weights=self.weights[chosen])

    def thinned(self, count: int) -> "Snapshots":
        """About `count` snapshots, spread over the frame."""
        return self.part(slice(None, None, max(len(self.values) // count, 1)))

    def without_drift(self, drift: float) -> "Snapshots":
        """Undoes a delay that grows by `drift` seconds a second."""
        if not drift:
            return self
        turns = np.asarray(self.times_s * drift / self.period_s, float)
        return replace(self, values=self.values * _phasors(turns.tobytes(), self.bins.astype(float).tobytes())[:, None])

    def responses(self, station: int, size: int) -> Complex:
        """(snapshots x antennas, size): the sliding correlation with one pilot, across the period."""
        matched = self.values * self.templates[station].conj().astype(np.complex64)
        return to_delays(matched.reshape(-1, len(self.bins)), self.bins, size)

    def profiles(self, station: int, size: int) -> Real:
        """(snapshots, size): its power, over the antennas."""
        return delay_powers(self.values, self.bins, size, self.templates[station].conj())

    def profile(self, station: int, size: int) -> Real:
        """(size,): the sum of those."""
        return delay_powers(self.values.reshape(-1, len(self.bins)), self.bins, size, self.templates[station].conj())

    def strongest_delay_s(self, station: int) -> float:
        size = fast_size(2 * int(np.ptp(self.bins)))
        delays_s = wrap(np.arange(size) * self.period_s / size, self.period_s)
        profile = self.profile(station, size)
        return float(delays_s[np.argmax(profile * (np.abs(delays_s) <= self.reach_s))])


@lru_cache(maxsize=1)  # cells that were correlated together share them
def _phasors(turns: bytes, bins: bytes) -> Samples:
    return line_phasors(np.frombuffer(turns), np.frombuffer(bins).astype(int))


@dataclass(frozen=True, slots=True)
class FitTuning:
    """How far a signal may be trusted to follow the path model."""

    group_s: float  # delays are taken as constant for this long
    model_error_db: float  # a path explaining less of its station's energy is an artefact
    weakest_first_path_db: float
    sigma_floor_s: float
    # Each transmitter's filter differs a little, which looks like a split path unless the two parts fade apart.
    own_filters: bool = False


@dataclass(frozen=True, slots=True)
class Correlation:
    cancelled: list[Snapshots]  # with whatever the correlator can remove of other pilots gone
    plain: Callable[[], list[Snapshots]]  # made only when asked for
    new_lock: bool  # the clock was found afresh in this frame
    # By code: how fast its arrival grows later, by its carrier, and the sigma of that. One unknown is common to all.
    drifts_ppb: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    lost_s: float = 0.0  # of samples that the stream did not know were missing
    clock_error: float = 0.0  # the sample clock's, as the correlator took it to be
