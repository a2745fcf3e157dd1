"""The default track. It takes the arrivals themselves, so a frame with no fix still counts."""

from collections import deque

import numpy as np

from receiver.position.fix import Fix
from receiver.position.ranging import Ranging
from receiver.support.arrays import Real
from receiver.tracking.cloud import Cloud
from receiver.tracking.delays import Before, Delays
from receiver.tracking.fresh import Kalman
from receiver.tracking.motion import HISTORY_FRAMES, Estimate
from receiver.tracking.smoother import Smoother

GATE = 13.8  # chi-squared with two degrees of freedom: a true fix falls outside once in a thousand
_LOST_LOG_ODDS = 6.0  # by which the fix's place must explain a frame better than the track's
_START_WIDENING = 9.0  # of the fix's covariance, whose arrivals are then taken again
_AMONG_MASTS = 0.3  # of their extent: the sigma of where a mobile is, if nothing else is known
_VAGUEST_LATES = 4.0  # a track less sure than this, in usual delays, is not kept up by frames without a fix
_FIRST_SPEED_M_S = 8.0
_UNCALIBRATED = 1.25  # the lasting error of equipment that states no sigma, over its noise; from the indoor 5G sets
_OUTDONE = 100.0  # a track this much vaguer than a fix, in variance, has lost its way


class ArrivalMotion:
    coast_s = 15.0

    def __init__(self, time_s: float, fix: Fix, ranging: Ranging | None) -> None:
        """A vague fix is drawn towards the masts that were heard, among which a mobile usually is."""
        assert ranging is not None  # a fix comes from arrivals
        geometry, own = ranging.geometry, np.linalg.inv(_START_WIDENING * fix.covariance_m2)
        among = np.eye(2) / (_AMONG_MASTS * geometry.extent_m) ** 2
        state, covariance = np.zeros(4), _FIRST_SPEED_M_S**2 * np.eye(4)
        covariance[:2, :2] = np.linalg.inv(own + among)
        state[:2] = covariance[:2, :2] @ (own @ fix.xy_m + among @ geometry.masts_m[:, :2].mean(axis=0))
        self._delays, self._lasting_m2 = Delays(ranging, fix.xy_m), deque[Real](maxlen=HISTORY_FRAMES)
        self._filter = self._kind()(state, covariance, ranging)
        self._smoother = Smoother(time_s, *self._filter.moments())
        self._note(ranging, fix, [None] * len(geometry.masts_m))

    def _kind(self) -> type[Cloud] | type[Kalman]:
        return Cloud if self._delays.last else Kalman

    def advance(self, time_s: float, fix: Fix | None, ranging: Ranging | None) -> bool:
        step_s = time_s - self._smoother.time_s
        self._filter.predict(step_s)
        if ranging is None:
            self._delays.forget()
        hit = ranging is not None and self._update(step_s, fix, ranging)
        # The smoother uses the liveliness that the arrivals have just shown to be right.
        self._smoother.add(time_s, *self._filter.moments(), self._filter.motion_noise(), hit)
        return hit

    def _update(self, step_s: float, fix: Fix | None, ranging: Ranging) -> bool:
        state, covariance = self._filter.moments()
        before = self._delays.before(ranging.geometry, state[:2])
        if isinstance(self._filter, self._kind()) or fix is None:
            updated = self._filter.updated(ranging, before, step_s)
        else:  # what the other filter made of these delays is not to be trusted far
            covariance = _START_WIDENING * covariance
            covariance[:2, :2] += min(1.0, ranging.late_m**2 / np.trace(fix.covariance_m2)) * fix.covariance_m2
            updated = self._kind()(state, covariance, ranging)
        state, covariance = updated.moments()
        if fix is not None and self._is_elsewhere(fix, ranging, state[:2], covariance[:2, :2]):
            self._delays.forget()
            return False
        self._filter = updated
        self._note(ranging, fix, before)
        return fix is not None or bool(np.trace(covariance[:2, :2]) < (_VAGUEST_LATES * ranging.late_m) ** 2)

    def _note(self, ranging: Ranging, fix: Fix | None, before: list[Before | None]) -> None:
        geometry = ranging.geometry
        self._delays.note(ranging, self._filter.moments()[0][:2], fix.xy_m if fix else None, before)
        if fix is not None:
            # Errors that stay are not averaged away: they go through least squares as in one frame.
            design = geometry.residuals(np.append(fix.xy_m, 0.0))[1] / geometry.sigmas_m[:, None]
            # The law of a street has allowed for uncalibrated equipment already.
            lasting_m = np.hypot(ranging.lasting_m, 0 if self._delays.last else _UNCALIBRATED * ranging.unstated_m)
            gains = np.linalg.pinv(design)[:2] * lasting_m / geometry.sigmas_m
            self._lasting_m2.append(gains @ gains.T)

    def _is_elsewhere(self, fix: Fix, ranging: Ranging, xy_m: Real, covariance_m2: Real) -> bool:
        """In a street it is often the fix that is wrong, so outside the gate the frame's arrivals judge.

        They do so alone: a track in the wrong place foretells its own wrong delays well enough.
        """
        if np.trace(covariance_m2) > max(
            _OUTDONE * np.trace(fix.covariance_m2), (_VAGUEST_LATES * ranging.late_m) ** 2
        ):
            return True
        apart_m = fix.xy_m - xy_m
        if apart_m @ np.linalg.solve(fix.covariance_m2 + covariance_m2, apart_m) < GATE:
            return False
        there, here = (self._filter.log_fit(place_m, covariance_m2, ranging) for place_m in (fix.xy_m, xy_m))
        return there - here > _LOST_LOG_ODDS

    def estimate(self) -> Estimate:
        typical_m2 = sorted(self._lasting_m2, key=lambda part: part[0, 0] + part[1, 1])[len(self._lasting_m2) // 2]
        return Estimate(self._smoother.state, self._smoother.covariance[:2, :2] + typical_m2)

    def smoothed(self) -> Real:
        return self._smoother.smoothed()
