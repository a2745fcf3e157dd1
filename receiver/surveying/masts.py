"""Where one mast stands, given the receiver's clock: its whole posterior, on a grid refined where it matters."""

from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy import special

from receiver.network.stations import Station
from receiver.support.arrays import Integers, Real
from receiver.surveying.adjustment import Observed, ranges_m
from receiver.surveying.law import densities, precisions, scales_m
from receiver.surveying.model import Law

_POINTS = 120  # of a site's arrivals, evenly through their news
_GRID, _REFINEMENTS, _SPLIT = 25, 6, 20  # each refinement splits the heaviest squares in nine
_REACH_M = 2000.0  # of the grid, beyond where the site was heard
_FAR_GRID, _FAR_SIZE = 15, 5  # a coarser grid around it
_OFFSET_PERCENTS = (6, 20, 45)  # of the delays, at which the law's mode is tried
_NEAR_M = 300.0  # the prior falls as distance^-3 beyond this from the nearest place at which the site was heard
_LEVEL_SLOPES_DB, _LEVEL_SIGMA_DB, _LEVEL_NEWS = (10.0, 35.0), 8.0, 0.3  # a decade; shadowing lasts longer than a delay
# A list that states no error is probably exact, and otherwise is as far out as OpenCellID.
_EXACT_M, _WRONG_M, _WRONG_SHARE = 5.0, 300.0, 0.1
_POWER = 0.7  # on the likelihood, for the clock's own error; chosen so that the ellipses hold in the ray-traced cities
_SHARPENING = 2.0  # of the posterior for the best guess, which its long tail away from the road would drag outwards
_BIAS_LATES = 0.5  # a street bends paths alike all along it, which no number of arrivals reveals
_MIRROR_SHARE = 0.05
_DRIFT_STEPS = 5


@dataclass(frozen=True, slots=True)
class Placed:
    xy_m: Real
    covariance_m2: Real  # about xy_m, and wide enough for the mirror image
    own_sigma_m: float  # without the mirror image
    mirror_m: Real | None


@dataclass(frozen=True, slots=True)
class SiteView:
    """One site's arrivals under the present fit."""

    observed: Observed
    own: Integers
    delays_m: Real  # of those
    mast_m: Real
    law: Law
    drifts: bool  # its drift is free, and so takes up whatever a move of the mast adds steadily
    listed: Station | None

    def place(self) -> Placed:
        total = np.cumsum(self.observed.news[self.own])
        count = min(_POINTS, len(self.own))
        picked = np.searchsorted(total, (np.arange(count) + 0.5) / count * total[-1])
        places_m = self.observed.places_m[self.own[picked]]
        low_m, high_m = places_m.min(axis=0) - _REACH_M, places_m.max(axis=0) + _REACH_M
        centre_m = (low_m + high_m) / 2 if self.listed is None else np.array([self.listed.x_m, self.listed.y_m])
        size_m = float(np.max(high_m - low_m)) / _GRID
        points_m, sizes_m = centre_m + size_m * _square(_GRID), np.full(_GRID**2, size_m)
        far_m = _FAR_SIZE * _square(_FAR_GRID)
        far_m = centre_m + size_m * far_m[np.abs(far_m).max(axis=1) > _GRID / 2]
        logs = self._logs(points_m, picked, float(total[-1]))
        for _ in range(_REFINEMENTS):
            rest, split = np.split(np.argsort(logs + 2 * np.log(sizes_m), kind="stable"), [-_SPLIT])
            finer_m = (points_m[split, None] + sizes_m[split, None, None] / 3 * _square(3)).reshape(-1, 2)
            points_m, sizes_m = (
                np.vstack([points_m[rest], finer_m]),
                np.append(sizes_m[rest], sizes_m[split].repeat(9) / 3),
            )
            logs = np.append(logs[rest], self._logs(finer_m, picked, float(total[-1])))
        placed = self._summed(points_m, sizes_m, logs, places_m)
        # A short drive gives a far mast's bearing and no more, so its ellipse must reach beyond the grid.
        all_logs = np.append(
            logs + 2 * np.log(sizes_m / size_m / _FAR_SIZE), self._logs(far_m, picked, float(total[-1]))
        )
        shares, offsets_m = special.softmax(all_logs)[len(logs) :], far_m - placed.xy_m
        return replace(placed, covariance_m2=placed.covariance_m2 + (offsets_m.T * shares) @ offsets_m)

    def _logs(self, points_m: Real, picked: Integers, news: float) -> Real:
        """The log posterior of (points, 2)."""
        observed, own = self.observed, self.own[picked]
        masts_m = np.column_stack([points_m, np.full(len(points_m), self.mast_m[2])])
        flights_m = ranges_m(observed.places_m[own], masts_m[:, None])
        further_m = flights_m - ranges_m(observed.places_m[own], self.mast_m)
        if self.drifts:
            ages_s = observed.ages_s[own] - observed.ages_s[own].mean()
            further_m -= np.outer(further_m @ ages_s / (ages_s @ ages_s + 1.0), ages_s)
        delays_m = (self.delays_m[picked] - further_m).astype(np.float32)
        early_m, late_m = (
            m.astype(np.float32) for m in scales_m(self.law, observed.sigmas_m[own], observed.under_db[own])
        )
        modes_m = np.sort(delays_m, axis=1)[:, np.array(_OFFSET_PERCENTS) * len(own) // 100]
        fits = (
            np.log(densities(delays_m[:, None] - modes_m[..., None], early_m, late_m) + 1e-30).mean(axis=2).max(axis=1)
        )
        levels = _level_logs(flights_m, observed.snrs_db[own], observed.cells[own])
        return np.asarray(news * (_POWER * fits + _LEVEL_NEWS * levels) + self._prior_logs(points_m, flights_m))

    def _prior_logs(self, points_m: Real, flights_m: Real) -> Real:
        if self.listed is None:
            return np.asarray(-1.5 * np.log1p((flights_m.min(axis=1) / _NEAR_M) ** 2))
        apart_m2 = np.sum((points_m - [self.listed.x_m, self.listed.y_m]) ** 2, axis=1, keepdims=True)
        variances_m2 = np.array([_EXACT_M, _WRONG_M]) ** 2 + self.listed.position_sigma_m**2
        shares = np.array([1 - _WRONG_SHARE, _WRONG_SHARE]) / variances_m2
        return np.asarray(special.logsumexp(-apart_m2 / variances_m2 / 2, axis=1, b=shares))

    def _summed(self, points_m: Real, sizes_m: Real, logs: Real, places_m: Real) -> Placed:
        """The mean on the likelier side of the road, if the two sides are separate peaks."""
        weights = special.softmax(logs + 2 * np.log(sizes_m))
        middle_m = places_m.mean(axis=0)
        across = np.linalg.eigh((places_m - middle_m).T @ (places_m - middle_m))[1][:, 0]
        side = (points_m - middle_m) @ across > 0
        side = side if weights[side].sum() > 0.5 else ~side
        mirror_m = None
        if weights[~side].sum() > _MIRROR_SHARE:
            mirror_m, here_m = (np.average(points_m[part], 0, weights[part]) for part in (~side, side))
            between = np.argmin(np.linalg.norm(points_m - (mirror_m + here_m) / 2, axis=1))
            mirror_m = mirror_m if logs[between] < logs[~side].max() - 2 else None
        own = side | (mirror_m is None)
        nearer = np.log1p((scipy.spatial.distance.cdist(points_m[own], places_m).min(axis=1) / _NEAR_M) ** 2) * (
            self.listed is None
        )
        xy_m = special.softmax(_SHARPENING * logs[own] - nearer + 2 * np.log(sizes_m[own])) @ points_m[own]
        offsets_m = points_m - xy_m
        covariance_m2 = (offsets_m.T * weights) @ offsets_m + np.eye(2) * (weights @ sizes_m**2 / 12)
        own_m2 = float(np.average(np.sum(offsets_m[own] ** 2, axis=1) + sizes_m[own] ** 2 / 6, 0, weights[own])) / 2
        if mirror_m is not None:  # at two sigmas or less, however unlikely
            covariance_m2 += np.outer(mirror_m - xy_m, mirror_m - xy_m) * max(0.25 - weights[~side].sum(), 0)
        bias_m = _BIAS_LATES * self.law.late_m
        if self.listed is not None:
            bias_m = min(bias_m, max(self.listed.position_sigma_m, own_m2**0.5))
        return Placed(xy_m, covariance_m2 + bias_m**2 * np.eye(2), own_m2**0.5, mirror_m)

    def clock_estimate(self, drift_m_s: float, mast_sigma_m: float, drift_sigma_m_s: float) -> tuple[float, Real]:
        """The drift, were it free, and the covariance of offset and drift. The sigmas are those of the priors."""
        observed, own = self.observed, self.own
        away = (self.mast_m[:2] - observed.places_m[own]) / ranges_m(observed.places_m[own], self.mast_m)[:, None]
        design = np.column_stack([away, np.ones(len(own)), observed.ages_s[own]])
        scales = scales_m(self.law, observed.sigmas_m[own], observed.under_db[own])
        prior = np.diag([mast_sigma_m**-2, mast_sigma_m**-2, 1e-12, drift_sigma_m_s**-2])
        news, step = _POWER * observed.news[own], np.zeros(4)
        for _ in range(_DRIFT_STEPS):
            weighted = design.T * news * precisions(self.delays_m - design @ step, *scales)
            step = np.linalg.solve(weighted @ design + prior, weighted @ self.delays_m - prior[3] * drift_m_s)
        # The late side's weights, since the early side's would overstate the law's mean curvature.
        weighted = design.T * news * precisions(np.abs(self.delays_m - design @ step), *scales)
        return drift_m_s + float(step[3]), np.linalg.inv(weighted @ design + prior)[2:, 2:]


def _square(count: int) -> Real:
    steps = np.arange(count) - (count - 1) / 2
    return np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)


def _level_logs(flights_m: Real, snrs_db: Real, cells: Integers) -> Real:
    """The mean log likelihood of level = the cell's own - slope log10(range), with the slope fitted within bounds."""
    known = np.isfinite(snrs_db)
    if known.sum() < 3:
        return np.zeros(len(flights_m))
    same = cells[known, None] == cells[known]
    centring = np.eye(len(same)) - same / same.sum(axis=0)
    decades, levels_db = np.log10(flights_m[:, known]) @ centring, snrs_db[known] @ centring
    slopes_db = np.clip(-(decades @ levels_db) / (np.sum(decades**2, axis=1) + 1e-12), *_LEVEL_SLOPES_DB)
    return np.asarray(
        -np.sum((levels_db + slopes_db[:, None] * decades) ** 2, axis=1) / (2 * _LEVEL_SIGMA_DB**2) / len(known)
    )
