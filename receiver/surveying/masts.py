"""Where one mast stands, given the receiver's clock: its whole posterior, on a grid refined where it matters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from scipy import special

from receiver.network.stations import Station
from receiver.support.arrays import Integers, Mask, Real
from receiver.surveying.adjustment import ranges_m
from receiver.surveying.links import Links, total
from receiver.surveying.parameters import MastModel

_POINTS = 120  # of a site's arrivals, spread evenly through their weights
_GRID = 15  # squares a side. Each ring around the first grid has squares three times as large
_REFINEMENTS, _SPLIT = 7, 10  # each refinement splits in nine the heaviest squares on either side of the road
_OFFSET_PERCENTS = np.array([3, 10, 20, 35, 50])  # of the residuals, at which their zero is tried
_ROOTS, _PER_ROOT = 64, 2.5  # the law is tabled at so many square roots of a residual in sigmas, either side of 0
_MIRROR_SHARE = 0.05  # of the posterior, from which a second peak is reported
_DRIFT_STEPS = 5


@dataclass(frozen=True, slots=True)
class MastEstimate:
    xy_m: Real
    covariance_m2: Real  # about xy_m, and wide enough for the mirror image
    own_sigma_m: float  # without the mirror image
    mirror_m: Real | None
    offset_m: float  # what the site's offsets must gain when the mast moves there


@dataclass(frozen=True)
class SiteView:
    """One site's arrivals under the present fit."""

    links: Links
    own: Integers
    residuals_m: Real  # of those
    mast_m: Real
    drifts: bool  # its drift is free, and so takes up whatever a move of the mast adds steadily
    listed: Station | None
    model: MastModel
    range_m: float  # the survey's typical range

    def place(self) -> MastEstimate:
        points_m, sizes_m = self._first_grid()
        logs = self._logs(points_m)[0]
        for _ in range(_REFINEMENTS):
            heaviest = np.argsort(-logs - 2 * np.log(sizes_m), kind="stable")
            side = self._sides(points_m)[heaviest]
            split = np.append(heaviest[side][:_SPLIT], heaviest[~side][:_SPLIT])
            finer_m = (points_m[split, None] + sizes_m[split, None, None] / 3 * _square(3)).reshape(-1, 2)
            points_m = np.vstack([np.delete(points_m, split, axis=0), finer_m])
            sizes_m = np.append(np.delete(sizes_m, split), sizes_m[split].repeat(9) / 3)
            logs = np.append(np.delete(logs, split), self._logs(finer_m)[0])
        return self._summed(points_m, sizes_m, logs)

    @property
    def _near_m(self) -> float:
        return self.model.near_ranges * self.range_m

    @cached_property
    def _picked(self) -> Integers:
        """Those of `own` that stand for all of them, with equal weights."""
        sums, count = np.cumsum(self.links.weights[self.own]), min(_POINTS, 2 * len(self.own))
        return np.asarray(np.searchsorted(sums, (np.arange(count) + 0.5) / count * sums[-1]))

    @cached_property
    def _places_m(self) -> Real:
        return np.asarray(self.links.observed.places_m[self.own[self._picked]])

    @cached_property
    def _table(self) -> Real:
        """(picked, roots): the log density of a residual."""
        own, roots = self.own[self._picked], np.arange(-_ROOTS, _ROOTS + 1) / _PER_ROOT
        residuals_m = np.outer(roots * np.abs(roots), self.links.sigmas_m[own])
        return np.ascontiguousarray(np.log(total(self.links.densities(residuals_m, own))).T, np.float32)

    @cached_property
    def _road(self) -> tuple[Real, Real]:
        """The middle of the places, and the direction across their main axis."""
        middle_m = self._places_m.mean(axis=0)
        return middle_m, np.linalg.eigh((self._places_m - middle_m).T @ (self._places_m - middle_m))[1][:, 0]

    def _sides(self, points_m: Real) -> Mask:
        return np.asarray((points_m - self._road[0]) @ self._road[1] > 0)

    def _first_grid(self) -> tuple[Real, Real]:
        """The squares' centres and sizes. One is centred on the likeliest place so far, whose peak may be narrow."""
        size_m = (2 * self.range_m + float(np.ptp(self._places_m, axis=0).max())) / _GRID
        anchor_m = self.mast_m[:2] if self.listed is None else np.array([self.listed.x_m, self.listed.y_m])
        centre_m = anchor_m + size_m * np.round((self._road[0] - anchor_m) / size_m)
        ring = _square(_GRID)[np.abs(_square(_GRID)).max(axis=1) > _GRID / 6]
        points_m, sizes_m = [size_m * _square(_GRID)], [np.full(_GRID**2, size_m)]
        while (size_m := 3 * size_m) * _GRID / 6 < self.model.reach_m:
            points_m.append(size_m * ring)
            sizes_m.append(np.full(len(ring), size_m))
        return centre_m + np.vstack(points_m), np.concatenate(sizes_m)

    def _logs(self, points_m: Real) -> tuple[Real, Real]:
        """The log posterior of (points, 2), and the change of offset that each needs."""
        observed, own, model = self.links.observed, self.own[self._picked], self.model
        masts_m = np.column_stack([points_m, np.full(len(points_m), self.mast_m[2])])
        flights_m = ranges_m(self._places_m, masts_m[:, None])
        further_m = flights_m - ranges_m(self._places_m, self.mast_m)
        if self.drifts:
            ages_s = observed.ages_s[own] - observed.ages_s[own].mean()
            further_m -= np.outer(further_m @ ages_s / (ages_s @ ages_s + 1.0), ages_s)
        residuals_m = (self.residuals_m[self._picked] - further_m).astype(np.float32)
        zeros_m = np.sort(residuals_m, axis=1)[:, _OFFSET_PERCENTS * len(own) // 100]
        per_m = 1 / self.links.sigmas_m[own].astype(np.float32)
        fits = np.column_stack([_mean_logs((residuals_m - m[:, None]) * per_m, self._table) for m in zeros_m.T])
        levels = _level_logs(flights_m, observed.snrs_db[own], observed.cells[own], model) / model.shadowing_lengths
        logs = self.links.weights[self.own].sum() * (fits.max(axis=1) + levels) + self._prior_logs(points_m, flights_m)
        return logs, zeros_m[np.arange(len(fits)), fits.argmax(axis=1)]

    def _prior_logs(self, points_m: Real, flights_m: Real) -> Real:
        if self.listed is None:
            return np.asarray(-1.5 * np.log1p((flights_m.min(axis=1) / self._near_m) ** 2))
        model = self.model
        apart_m2 = np.sum((points_m - [self.listed.x_m, self.listed.y_m]) ** 2, axis=1, keepdims=True)
        sigmas_m = self.range_m * np.array([model.exact_ranges, model.wrong_ranges])
        variances_m2 = sigmas_m**2 + self.listed.position_sigma_m**2
        shares = np.array([1 - model.wrong_share, model.wrong_share]) / variances_m2
        return np.asarray(special.logsumexp(-apart_m2 / variances_m2 / 2, axis=1, b=shares))

    def _summed(self, points_m: Real, sizes_m: Real, logs: Real) -> MastEstimate:
        """The mean on the likelier side of the road, if the two sides are separate peaks."""
        weights, side = special.softmax(logs + 2 * np.log(sizes_m)), self._sides(points_m)
        side = side if weights[side].sum() > 0.5 else ~side
        mirror_m = None
        if weights[~side].sum() > _MIRROR_SHARE:
            mirror_m, here_m = (np.average(points_m[part], 0, weights[part]) for part in (~side, side))
            between = np.argmin(np.linalg.norm(points_m - (mirror_m + here_m) / 2, axis=1))
            mirror_m = mirror_m if logs[between] < logs[~side].max() - 2 else None
        own = side | (mirror_m is None)
        nearest_m = scipy.spatial.distance.cdist(points_m[own], self._places_m).min(axis=1)
        nearer = np.log1p((nearest_m / self._near_m) ** 2) * (self.listed is None)
        xy_m = special.softmax(self.model.sharpening * logs[own] - nearer + 2 * np.log(sizes_m[own])) @ points_m[own]
        offsets_m = points_m - xy_m
        covariance_m2 = (offsets_m.T * weights) @ offsets_m + np.eye(2) * (weights @ sizes_m**2 / 12)
        own_m2 = float(np.average(np.sum(offsets_m[own] ** 2, axis=1) + sizes_m[own] ** 2 / 6, 0, weights[own])) / 2
        if mirror_m is not None:  # at two sigmas or less, however unlikely
            covariance_m2 += np.outer(mirror_m - xy_m, mirror_m - xy_m) * max(0.25 - weights[~side].sum(), 0)
        image_m = self.model.image_scales * self.links.model.bias_m
        if self.listed is not None:
            image_m = min(image_m, max(self.listed.position_sigma_m, own_m2**0.5))
        offset_m = float(self._logs(xy_m[None])[1][0])
        return MastEstimate(xy_m, covariance_m2 + image_m**2 * np.eye(2), own_m2**0.5, mirror_m, offset_m)

    def clock_estimate(self, drift_m_s: float, mast_sigma_m: float, drift_sigma_m_s: float) -> tuple[float, Real]:
        """The drift, were it free, and the covariance of offset and drift. The sigmas are those of the priors."""
        observed, own = self.links.observed, self.own
        away = (self.mast_m[:2] - observed.places_m[own]) / ranges_m(observed.places_m[own], self.mast_m)[:, None]
        design = np.column_stack([away, np.ones(len(own)), observed.ages_s[own]])
        prior, step = np.diag([mast_sigma_m**-2, mast_sigma_m**-2, 1e-12, drift_sigma_m_s**-2]), np.zeros(4)
        for _ in range(_DRIFT_STEPS):
            precisions, errors_m = self.links.reweighted(self.residuals_m - design @ step, own)
            weighted = design.T * precisions
            step += np.linalg.solve(
                weighted @ design + prior, weighted @ errors_m - prior @ step - prior[3] * drift_m_s
            )
        # Not those weights, since the arrivals that they take to be in line of sight were chosen by the fit itself.
        weighted = design.T * self.links.weights[own] / self.links.spreads_m2[own]
        return drift_m_s + float(step[3]), np.linalg.inv(weighted @ design + prior)[2:, 2:]


def _square(count: int) -> Real:
    steps = np.arange(count) - (count - 1) / 2
    return np.column_stack([np.tile(steps, count), np.repeat(steps, count)])


def _mean_logs(scores: Real, table: Real) -> Real:
    """(points,): the mean log density of residuals (points, arrivals) in sigmas, from the table."""
    places = np.copysign(np.sqrt(np.abs(scores)), scores) * np.float32(_PER_ROOT) + np.float32(_ROOTS)
    np.clip(places, 0, 2 * _ROOTS - 0.001, out=places)
    lows = np.floor(places)
    at = lows.astype(np.int32) + np.arange(len(table), dtype=np.int32) * table.shape[1]
    below = table.take(at)
    return np.asarray((below + (places - lows) * (table.ravel()[1:].take(at) - below)).mean(axis=1, dtype=float))


def _level_logs(flights_m: Real, snrs_db: Real, cells: Integers, model: MastModel) -> Real:
    """The mean log likelihood of level = the cell's own - slope log10(range), with the slope fitted within bounds."""
    known = np.isfinite(snrs_db)
    if known.sum() < 3:
        return np.zeros(len(flights_m))
    same = cells[known, None] == np.unique(cells[known])
    means = same / np.sqrt(same.sum(axis=0))  # a projection on the cells' means
    decades = np.log10(flights_m[:, known].astype(np.float32)).astype(float)
    levels_db = snrs_db[known] - means @ (snrs_db[known] @ means)
    squares, products = np.sum(decades**2, axis=1) - np.sum((decades @ means) ** 2, axis=1), decades @ levels_db
    slopes_db = np.clip(-products / (np.abs(squares) + 1e-12), *model.level_slopes_db)
    return np.asarray(-slopes_db * (2 * products + slopes_db * squares) / (2 * model.shadowing_db**2 * len(known)))
