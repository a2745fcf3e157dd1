"""RTDs from a second receiver at a known place: the standard's location measurement unit."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from threading import Lock

import numpy as np

from receiver.network.rtd import PPB, Rtd, measure_rtds, rtd_at
from receiver.network.stations import Network, Station
from receiver.observables.epoch import Observable
from receiver.support.arrays import Real
from receiver.support.constants import SPEED_OF_LIGHT_M_S

WINDOW_S = 20.0  # over which a clock's drift is taken as steady
_KEPT_FRAMES = 2000
_STAMP_SIGMA_S = 1.5
_STAMP_DOUBT_S2 = 4e-4  # added each frame: the RTDs' own errors last a window, and must not be frozen in
_FRAMES_FOR_DRIFT = 4


class ReferenceRtds:
    """The two receivers' time stamps may disagree by seconds, and at 50 ppb a second is 15 m.

    That disagreement shifts each RTD by its own drift, which no change of position can imitate once
    there are four stations. So it is estimated from the fixes' residuals.
    """

    def __init__(self, network: Network, place_m: tuple[float, float, float], period_s: float) -> None:
        self.network, self._place_m, self._period_s = network, place_m, period_s
        self._frames: deque[tuple[float, float | None, Sequence[Observable]]] = deque(maxlen=_KEPT_FRAMES)
        self._lock = Lock()  # a live reference is read on its own thread
        self._fitted: dict[str, Station] = {}
        self._settled = False
        self._mobile_m: tuple[float, ...] = place_m[:2]
        self.stamp_error_s = 0.0
        self._stamp_variance_s2 = _STAMP_SIGMA_S**2
        self.missing_reason: str | None = None
        self.hints_s: dict[str, float] = {}  # rough RTDs, which tell the reference where to look for weak cells

    def add(self, time_s: float, unix_s: float | None, arrivals: Sequence[Observable]) -> None:
        # A line through many frames shrugs off a missed path, so the doubt over one would only waste good frames.
        arrivals = [
            replace(item, sigma_s=math.hypot(item.own_sigma_s, item.false_sigma_s)) if item.own_sigma_s else item
            for item in arrivals
        ]
        with self._lock:
            if self._frames and time_s <= self._frames[-1][0]:
                self._frames.clear()  # it restarted
            self._frames.append((time_s, unix_s, arrivals))

    def _ages(self, time_s: float, unix_s: float | None) -> list[tuple[float, Sequence[Observable]]]:
        """The reference's frames, timed from the mobile's."""
        with self._lock:
            return [
                (
                    (own_s - time_s if unix_s is None or stamp_s is None else stamp_s - unix_s) - self.stamp_error_s,
                    arrivals,
                )
                for own_s, stamp_s, arrivals in self._frames
            ]

    def reaches(self, time_s: float, unix_s: float | None, ahead_s: float) -> bool:
        ages = self._ages(time_s, unix_s)
        return bool(ages) and ages[-1][0] >= ahead_s

    def at(self, time_s: float, unix_s: float | None) -> dict[str, Rtd]:
        frames = self._ages(time_s, unix_s)
        near = [frame for frame in frames if abs(frame[0]) <= WINDOW_S]
        fitted = measure_rtds(near, self.network, self._place_m, self._period_s)
        self._fitted = {station.id: station for station in fitted}
        self._settled = len(near) >= _FRAMES_FOR_DRIFT
        self.missing_reason = None
        if len(fitted) < 3:
            cause = f"it hears {len(fitted)} station(s)" if near else "it has sent nothing"
            if frames and not near:
                cause = f"its nearest frame is {min(abs(age_s) for age_s, _ in frames):.0f} s away by the time stamps"
            self.missing_reason = f"no RTDs from the reference receiver: {cause}"
            return {}
        mean_ppb = np.mean([station.rtd_drift_ppb for station in fitted])
        rtds = {}
        for station in fitted:
            rtd = rtd_at(station, -station.rtd_time_s)
            drift_ppb = math.hypot(station.rtd_drift_ppb - mean_ppb, station.rtd_drift_sigma_ppb)
            rtds[station.id] = Rtd(
                rtd.rtd_s, math.hypot(rtd.sigma_s, drift_ppb * PPB * math.sqrt(self._stamp_variance_s2))
            )
        return rtds

    def hint(self, arrivals: Sequence[Observable]) -> None:
        """What the mobile hears gives the RTDs to within a few kilometres."""
        flights_s = {
            s.id: math.dist((s.x_m, s.y_m), self._mobile_m) / SPEED_OF_LIGHT_M_S for s in self.network.stations
        }
        self.hints_s = {arrival.station_id: arrival.toa_s - flights_s[arrival.station_id] for arrival in arrivals}

    def learn(self, arrivals: Sequence[Observable], xy_m: Real, residuals_m: Mapping[str, float]) -> None:
        """One Kalman step on the stamps' disagreement."""
        self._mobile_m = tuple(xy_m)
        used = [a for a in arrivals if a.station_id in residuals_m]
        if len(used) < 4 or not self._settled:
            return
        stations = [self._fitted[arrival.station_id] for arrival in used]
        away_m = xy_m - [(station.x_m, station.y_m) for station in stations]
        design = np.column_stack([away_m / (np.linalg.norm(away_m, axis=1, keepdims=True) + 1e-3), np.ones(len(used))])
        sigmas_s = np.hypot([a.sigma_s or 0.0 for a in used], [rtd_at(s, -s.rtd_time_s).sigma_s for s in stations])
        columns = (
            np.array([(s.rtd_drift_ppb * PPB, residuals_m[s.id] / SPEED_OF_LIGHT_M_S) for s in stations])
            / sigmas_s[:, None]
        )
        basis = np.linalg.qr(design / sigmas_s[:, None])[0]
        drifts, residuals = (columns - basis @ (basis.T @ columns)).T
        information = float(drifts @ drifts)
        if information < 1e-6:
            return
        error_s = float(drifts @ residuals) / information
        # What the stamps cannot explain, and any surprise, mean that the frame is worse than it states.
        misfit = float(np.sum((residuals - drifts * error_s) ** 2)) / max(len(used) - 4, 1)
        noise_s2 = 2 * max(misfit, 1.0) / information
        noise_s2 *= max(error_s**2 / (self._stamp_variance_s2 + noise_s2) / 9, 1.0)
        gain = self._stamp_variance_s2 / (self._stamp_variance_s2 + noise_s2)
        self.stamp_error_s += gain * error_s
        self._stamp_variance_s2 = (1 - gain) * self._stamp_variance_s2 + _STAMP_DOUBT_S2
