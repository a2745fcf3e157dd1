"""From drives to masts and clocks: the order of the steps.

Each round fits the law of the residuals, places each mast on a grid with the receiver's clock held, and then adjusts
everything together. The sigma in line of sight is narrowed from round to round, so that the errors of the first
rounds do not decide which arrivals are clear.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import special

from receiver.errors import InputError
from receiver.network.station_files import ASSUMED_MAST_M
from receiver.network.stations import Station
from receiver.support.arrays import Mask, Real
from receiver.support.progress import Progress
from receiver.surveying.adjustment import Adjustment, State, Ties, ranges_m, residuals_m
from receiver.surveying.clock import clock_prior
from receiver.surveying.links import Links, fit_links, usual_change_m
from receiver.surveying.masts import MastEstimate, SiteView
from receiver.surveying.observed import Observed
from receiver.surveying.parameters import FitParameters
from receiver.surveying.readings import Readings, members
from receiver.surveying.rough_clock import medians
from receiver.surveying.sectors import group_sectors, listed_sites
from receiver.surveying.stretches import find_stretches
from receiver.timing.arrival import wrap

_LEAST_SIGMAS = (1 / 3, 1 / 7, 1 / 15, 1 / 30, 1 / 60, 1 / 200, 0.0)  # in each round, in typical ranges
_SETTLED_SIGMA = 1 / 60  # from this round on, the masts are near enough for the residuals to show their own law
_STEPS = 2  # of Gauss-Newton in a round, after the first
_LEASH, _LOOSE_LEASH = 4.0, 12.0  # in a mast's own sigmas: how far those steps may take it from the grid's answer
_SHARP_RANGES = 0.02  # a posterior that is narrower than this many typical ranges is as good as normal
_HELD = 1e-5  # the sigma of an unknown that is not to move, in metres or metres a second
_LEAST_RANGE_CHANGES = 20.0  # a receiver that stands still shows no range, but its errors do
_LONGEST_DRIFT_S = 1e6  # beyond this, two drives' times are not on one axis


class NetworkFit:
    def __init__(
        self,
        readings: Readings,
        period_m: float | None,
        sector_step_m: float | None,
        listed: dict[str, list[Station]],
        parameters: FitParameters,
    ) -> None:
        """`listed` has the stations that go by each name."""
        self.readings, self.parameters = readings, parameters
        self.stretches = stretches = find_stretches(readings, period_m)
        if len(stretches.names) < 2:
            raise InputError(
                f"{len(stretches.names)} cell(s) were heard in three or more frames that have a place by GNSS; "
                "a survey needs two, and a position three"
            )
        self.cell_stations, roof_m = self._match(listed)
        labels = group_sectors(readings, stretches, period_m, sector_step_m, parameters.sectors)
        self.cell_sites, self.site_stations = listed_sites(labels, self.cell_stations, roof_m)
        self.observed = Observed.of(readings, stretches, self.cell_sites)
        self._own = members(self.observed.sites, len(self.site_stations))
        self._ties = self._tie(sector_step_m or period_m)
        modes = parameters.receiver_clock.modes
        self._clocks = [clock_prior(mode, readings.times_s, stretches.carried, stretches.clocks_m) for mode in modes]
        self.clock_mode = 0
        self.drifting: Mask = np.ones(len(self._own), bool)
        self.masts: list[MastEstimate] = []
        self.state = self._first_state()
        self._fit_errors(1.0)
        exact_m = self.parameters.masts.exact_ranges * self.range_m
        self._mast_sigmas_m = np.array(
            [exact_m + s.position_sigma_m if s else self.range_m for s in self.site_stations]
        )

    def run(self, progress: Progress) -> None:
        self._adjust(1.0)
        for done, least_sigma in enumerate(_LEAST_SIGMAS):
            progress(done / len(_LEAST_SIGMAS))
            self._find_disciplined()
            self._fit_errors(least_sigma)
            self._place()
            self._adjust(_LEASH if least_sigma else np.where(self._are_sharp(), _LEASH, _HELD))
        self._fit_errors(0.0)
        # The narrow sigma would overstate what is known, since the fit itself chose which arrivals are that clear.
        even = Links(self.observed, replace(self.links.model, los_sigma_m=self.links.model.bias_m), self.parameters)
        loose, model = replace(self._adjustment(_LOOSE_LEASH), links=even), self.parameters
        sigma_m = min(model.log_sigma_m, model.log_sigma_ranges * self.range_m)
        added_m2 = loose.clock_effects_m2(self.state) + loose.place_effects_m2(self.state, sigma_m, model.log_lasts_s)
        self.masts = [
            replace(m, covariance_m2=m.covariance_m2 + m2) for m, m2 in zip(self.masts, added_m2, strict=True)
        ]

    def clock_estimates(self) -> tuple[Real, Real]:
        """Were every drift free: (sites,) drifts, and (sites, 2, 2) covariances of offset and drift."""
        sites = zip(self._views(), self.state.drifts_m_s.tolist(), (_LEASH * self._mast_sigmas_m).tolist(), strict=True)
        free_m_s = self.parameters.cell_clock.free_drift_m_s
        estimates = [view.clock_estimate(drift_m_s, leash_m, free_m_s) for view, drift_m_s, leash_m in sites]
        return np.array([drift_m_s for drift_m_s, _ in estimates]), np.array([spread for _, spread in estimates])

    def _match(self, listed: dict[str, list[Station]]) -> tuple[list[Station | None], float]:
        """Each cell's listed station, and the distance within which two such stations share a mast."""
        readings, names, model = self.readings, self.stretches.names, self.parameters.sectors
        stations, ranges = [], []
        for name, own in zip(names, members(self.stretches.arrival_cells, len(names)), strict=True):
            station, range_m = _nearest(listed.get(name, []), readings.places_m[readings.frames[own]])
            stations.append(station if range_m < self.parameters.masts.reach_m else None)
            ranges += [range_m] if stations[-1] else []
        return stations, min(model.roof_m, model.roof_ranges * float(np.median(ranges or [0.0])))

    def _tie(self, step_m: float | None) -> Ties:
        """Each stretch to the one before it of the same cell, and each cell's longest to the longest of its site."""
        cells, observed = self.stretches.cells, self.observed
        lengths = np.bincount(observed.stretches)
        lags_m = np.bincount(observed.stretches, self.stretches.lags_m[self.stretches.numbers >= 0]) / lengths
        by_cell = members(cells, len(self.cell_sites))
        pairs = [pair for own in by_cell for pair in pairwise(own.tolist())]
        longest = np.array([own[np.argmax(lengths[own])] for own in by_cell])
        for own in members(self.cell_sites, len(self.site_stations)):
            first, *others = sorted(longest[own].tolist(), key=lambda number: -lengths[number])
            pairs += [(first, other) for other in others]
        earlier, later = np.array(pairs, int).reshape(-1, 2).T
        epochs_s = self.readings.epochs_s[self.stretches.middle_frames]
        waited_s, steps_m = epochs_s[later] - epochs_s[earlier], lags_m[later] - lags_m[earlier]
        gaps_m = (steps_m - wrap(steps_m, step_m)) * (cells[earlier] != cells[later])
        return Ties(
            earlier, later, self.cell_sites[cells[later]], waited_s * (abs(waited_s) < _LONGEST_DRIFT_S), gaps_m
        )

    def _first_state(self) -> State:
        """A mast that is not listed starts where it is loudest."""
        observed, masts_m, count = self.observed, [], len(self.stretches.cells)
        for own, station in zip(self._own, self.site_stations, strict=True):
            loudness = 10 ** (np.clip(np.nan_to_num(observed.snrs_db[own]), -200, 200) / 20)
            loudest_m = (*np.average(observed.places_m[own], 0, loudness), 0.0)
            masts_m.append((station.x_m, station.y_m, station.z_m) if station else loudest_m)
        state = State(self.stretches.clocks_m, np.array(masts_m, float), np.zeros(len(masts_m)), np.zeros(count))
        return replace(state, offsets_m=medians(residuals_m(observed, state), observed.stretches, count))

    def _fit_errors(self, least_sigma: float) -> None:
        """Finds the typical range and the law of the residuals."""
        observed, errors_m = self.observed, residuals_m(self.observed, self.state)
        flights_m = ranges_m(observed.places_m, self.state.masts_m[observed.sites])
        change_m = usual_change_m(observed, errors_m)
        self.range_m = max(float(np.median(flights_m)), _LEAST_RANGE_CHANGES * change_m)
        self._widened = least_sigma * self.range_m > change_m
        self.links = fit_links(
            observed, errors_m, least_sigma * self.range_m, least_sigma <= _SETTLED_SIGMA, self.parameters
        )

    def _views(self) -> list[SiteView]:
        errors_m, model = residuals_m(self.observed, self.state), self.parameters.masts
        sites = zip(self._own, self.state.masts_m, self.drifting.tolist(), self.site_stations, strict=True)
        return [
            SiteView(self.links, own, errors_m[own], mast_m, drifts, station, model, self.range_m)
            for own, mast_m, drifts, station in sites
        ]

    def _place(self) -> None:
        self.masts = [view.place() for view in self._views()]
        self._mast_sigmas_m = np.array([mast.own_sigma_m for mast in self.masts])
        height_m = min(self.parameters.masts.height_ranges * self.range_m, ASSUMED_MAST_M)
        heights_m = [station.z_m if station else height_m for station in self.site_stations]
        gains_m = np.array([mast.offset_m for mast in self.masts])[self.cell_sites[self.stretches.cells]]
        masts_m = np.column_stack([[mast.xy_m for mast in self.masts], heights_m])
        self.state = replace(self.state, masts_m=masts_m, offsets_m=self.state.offsets_m + gains_m)

    def _are_sharp(self) -> Mask:
        """Which masts least squares places better than the grid, by using every arrival and needing no prior."""
        unlisted = np.array([station is None for station in self.site_stations])
        return np.asarray(unlisted & (self._mast_sigmas_m < _SHARP_RANGES * self.range_m))

    def _adjustment(self, leash: float | Real) -> Adjustment:
        return Adjustment(
            self.links,
            self._clocks[self.clock_mode],
            replace(self._ties, waited_s=self._ties.waited_s * self.drifting[self._ties.sites]),
            self.parameters.tie_scales * self.links.model.bias_m,
            self.state.masts_m[:, :2],
            leash * self._mast_sigmas_m,
            np.where(self.drifting, self.parameters.cell_clock.free_drift_m_s, _HELD),
        )

    def _adjust(self, leash: float | Real) -> None:
        """The first step is tried with each mode of the receiver's clock, and the likeliest is kept.

        While the sigma is widened, no mode steadier than the commonest is tried, since its misfit would not show.
        """
        adjustment, modes = self._adjustment(leash), self.parameters.receiver_clock.modes
        least_noise = max(modes, key=lambda mode: mode.share).drift_noise_m2_s3 if self._widened else 0.0
        tries = {
            number: replace(adjustment, clock=self._clocks[number]).step(self.state)
            for number, mode in enumerate(modes)
            if mode.jumps or mode.drift_noise_m2_s3 >= least_noise
        }
        self.clock_mode = max(tries, key=lambda number: tries[number][1])
        self.state, adjustment = tries[self.clock_mode][0], replace(adjustment, clock=self._clocks[self.clock_mode])
        for _ in range(_STEPS):
            self.state = adjustment.step(self.state)[0]

    def _find_disciplined(self) -> None:
        """Many networks follow GNSS, and so share one drift, which then counts as zero.

        Left free, a drift would trade with the mast's place. Each site is either of that drift or of any, and the
        share of the first kind and their drift are those that fit best.
        """
        drifts_m_s, spreads = self.clock_estimates()
        variances, free_m_s = (
            self.parameters.drift_inflation * spreads[:, 1, 1],
            self.parameters.cell_clock.free_drift_m_s,
        )
        commons_m_s, shares = np.quantile(drifts_m_s, np.linspace(0, 1, 41)), np.array([0.02, 0.5, 0.8, 0.95])
        apart = (drifts_m_s - commons_m_s[:, None]) ** 2
        shared, free = (-(apart / v + np.log(v)) / 2 for v in (variances, variances + free_m_s**2))
        odds = shared - free + special.logit(shares)[:, None, None]
        totals = np.sum(free + np.log1p(-shares)[:, None, None] + np.logaddexp(0, odds), axis=2)
        share, common = np.unravel_index(np.argmax(totals), totals.shape)
        if np.any((drifting := odds[share, common] < 0) != self.drifting):
            self.drifting = drifting
            self._adjust(_LEASH)


def _nearest(stations: Sequence[Station], places_m: Real) -> tuple[Station | None, float]:
    """The station that is usually nearest to those places, and how near."""
    ranges = [float(np.median(ranges_m(places_m, np.array([s.x_m, s.y_m, 0.0])))) for s in stations]
    return (stations[int(np.argmin(ranges))], min(ranges)) if stations else (None, np.inf)
