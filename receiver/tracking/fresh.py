"""Kalman filters for arrivals whose errors are new in each frame, which guess exactly which paths are clear.

Each arrival splits every member of the bank in two, for its path being clear or not, and the likeliest are kept.
"""

import copy

import numpy as np

from receiver.position.error_model import LATE_SIZES, ROUGH_SHARE, ROUGH_WIDTH, reaches
from receiver.position.geometry import Geometry
from receiver.position.ranging import Ranging
from receiver.support.arrays import Integers, Mask, Real
from receiver.timing.arrival import wrap
from receiver.tracking.bank import DRIFT, OFFSET, PLACE, Bank
from receiver.tracking.delays import Before, delays_at
from receiver.tracking.dynamics import FIRST_DRIFT_M_S
from receiver.tracking.steps import range_spreads, weigh_misses

_MEMBERS = 64
_FREE_LATES = 100.0  # the sigma of an unknown clock, in usual delays
_HOPELESS = -14.0  # the log weight at which a member is dropped
# Normal laws that stand in for the gamma ones, in usual delays.
_LATE_MEANS, _LATE_SPREAD = 1.7 ** np.arange(-5, 5), 0.38
_WILD_SHARE, _WILD_WIDTHS = 0.003, 10.0  # a wrong peak; in usual delays


class Kalman:
    def __init__(self, state: Real, covariance: Real, ranging: Ranging) -> None:
        """From a Gaussian over x, y, vx and vy, which then takes its first frame."""
        bank = Bank.at(state, covariance)
        self._bank, self._period_m = _take(bank, ranging, np.ones(len(bank.logs), bool)), ranging.geometry.period_m

    def moments(self) -> tuple[Real, Real]:
        return self._bank.moments()

    def motion_noise(self) -> float:
        return self._bank.motion_noise()

    def predict(self, step_s: float) -> None:
        self._bank = self._bank.predicted(step_s, self._period_m)

    def updated(self, ranging: Ranging, before: list[Before | None], step_s: float) -> "Kalman":
        """A copy that has taken the frame."""
        twin = copy.copy(self)
        twin._bank = _take(self._bank, ranging, self._bank.free_clocks)
        return twin

    def log_fit(self, xy_m: Real, covariance_m2: Real, ranging: Ranging) -> float:
        """How well one frame suits a guess at the place, with nothing known of the clock."""
        covariance = np.eye(4)
        covariance[:2, :2] = covariance_m2
        return float(np.logaddexp.reduce(Kalman(np.append(xy_m, [0.0, 0.0]), covariance, ranging)._bank.logs))


def _take(bank: Bank, ranging: Ranging, free: Mask) -> Bank:
    """`free` are the members that know nothing of the clock."""
    excess_m, clock_m = delays_at(ranging.geometry, bank.weights @ bank.means[:, PLACE])
    bank = bank.with_new(free, OFFSET, clock_m, _FREE_LATES * ranging.late_m).with_new(
        free, DRIFT, 0.0, FIRST_DRIFT_M_S
    )
    # The most ordinary arrivals go first, so that the odd ones meet a prediction that can tell them apart.
    return _take_in_order(bank, ranging.only(np.argsort(np.abs(excess_m) + ranging.geometry.sigmas_m, kind="stable")))


def _take_in_order(bank: Bank, ranging: Ranging) -> Bank:
    model, geometry = ranging.model, ranging.geometry
    ranges_m = geometry.ranges(bank.weights @ bank.means[:, PLACE])[0]
    # Stated sigmas are too small where echoes go unresolved, and the fixes learn by how much.
    sigmas_m = geometry.sigmas_m * np.where(ranging.unstated_m > 0, 1, max(model.sigma_scale, 1))
    scales = LATE_SIZES[:, None] / 2
    shares = np.array(model.late_shares) @ ((_LATE_MEANS / scales) ** 2 * np.exp(-_LATE_MEANS / scales))
    clear_shares = (1 - model.blocked_share) * np.array([1 - ROUGH_SHARE, ROUGH_SHARE])
    late_shares = model.blocked_share * shares / shares.sum()
    for at, usual_m in enumerate(model.late_m * reaches(ranges_m)):
        noise_m2, means_m = float(sigmas_m[at]) ** 2, usual_m * _LATE_MEANS
        clear = np.array([clear_shares, (0, 0), (noise_m2, noise_m2 * ROUGH_WIDTH**2)])
        late = np.array([late_shares, means_m, (_LATE_SPREAD * means_m) ** 2 + noise_m2])
        bank = _split(bank, geometry.only(np.array([at])), clear, late, _WILD_WIDTHS * model.late_m)
    return bank


def _split(bank: Bank, geometry: Geometry, clear: Real, late: Real, wild_m: float) -> Bank:
    """The laws are as `weigh_misses` takes them."""
    ranges_m, gradients = (part[:, 0] for part in geometry.ranges(bank.means[:, PLACE]))
    misses_m = wrap(geometry.pseudoranges_m[0] - ranges_m - bank.means[:, OFFSET], geometry.period_m)
    crossed, spreads_m2 = range_spreads(bank.covariances, ranges_m, gradients, OFFSET)
    widths_m = wild_m + np.sqrt(spreads_m2)
    wilds = _WILD_SHARE / (np.pi * widths_m) / (1 + (misses_m / widths_m) ** 2)
    both = weigh_misses(misses_m, spreads_m2, clear, 0 * wilds), weigh_misses(misses_m, spreads_m2, late, wilds)
    logs, pulls, shrinks = np.concatenate(both, axis=1)
    parents = np.arange(len(logs)) % len(bank.logs)
    chosen = _likeliest(logs + bank.logs[parents], bank.kinds[parents])
    bank, crossed = bank.only(parents[chosen]), crossed[parents[chosen]]
    lost = (crossed * shrinks[chosen, None])[:, :, None] * crossed[:, None]
    return Bank(
        bank.logs + logs[chosen], bank.kinds, bank.means + crossed * pulls[chosen, None], bank.covariances - lost
    )


def _likeliest(logs: Real, kinds: Integers) -> Integers:
    """A rare kind is marked up by half its handicap, so that a sudden turn lives to meet its evidence."""
    best = np.full(kinds.max() + 1, -np.inf)
    np.maximum.at(best, kinds, logs)
    ranks = logs - (best[kinds] + best.max()) / 2
    chosen = np.argsort(-ranks, kind="stable")[:_MEMBERS]
    return np.asarray(chosen[ranks[chosen] > _HOPELESS])
