"""From drives to masts and clocks: the order of the steps."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import msgspec
import numpy as np
from scipy import special

from receiver.errors import InputError
from receiver.network.station_files import ASSUMED_MAST_M
from receiver.network.stations import Station
from receiver.support.arrays import Integers, Mask, Real
from receiver.support.progress import Progress
from receiver.surveying.adjustment import Observed, Priors, State, Ties, adjusted, clock_effects_m2, delays_m
from receiver.surveying.clock import clock_prior, frame_noise_m
from receiver.surveying.law import fit_law
from receiver.surveying.masts import Placed, SiteView
from receiver.surveying.model import Law
from receiver.surveying.readings import Readings, members
from receiver.surveying.sectors import group_sectors
from receiver.surveying.stretches import find_stretches
from receiver.timing.arrival import wrap

FREE_DRIFT_M_S = 9.0  # anywhere within the 50 ppb that a station may err
_NO_DRIFT_M_S = 1e-5
_NEW_M, _NEW_S = 60.0, 60.0  # the distance and the time that make a delay news again, in the ray-traced cities
_LEAST_NOISE_M = 1.0
_LASTING_DOUBT_M = 8.0  # between fixes _NEW_M apart. A larger doubt is one error that lasts for longer, as a delay does
_DOUBT_SCALE = 0.5  # Student's scale of a range over its place's doubt, which is that of the worst direction
# The early side is narrowed round by round, so that the first rounds' errors do not decide which arrivals are clear.
_LEAST_EARLY_M = (100.0, 40.0, 20.0, 10.0, 5.0, 3.0)
_FREE_ROUNDS = 2  # in which every site may drift
_DRIFT_DOUBT = 3.0  # on a drift's variance: a slow change of delay along a route looks just like one
_STEPS = 4  # in a round
_LEASH = 2.0  # of a mast's own sigma: how far the joint steps may take it from the grid's answer
_LOOSE_LEASH = 5.0
_FIRST_MAST_M = 300.0
_SAME_MAST_M, _HEARD_WITHIN_M = 30.0, 2e4  # of listed stations
_LONGEST_DRIFT_S = 1e6  # beyond this, two drives' times are not on one axis


class NetworkFit:
    def __init__(
        self, readings: Readings, period_m: float | None, sector_step_m: float | None, listed: dict[str, list[Station]]
    ) -> None:
        """`listed` has the stations that go by each name."""
        self.readings, self.stretches = readings, find_stretches(readings, period_m)
        stretches = self.stretches
        if len(stretches.names) < 2:
            raise InputError(
                f"{len(stretches.names)} cell(s) were heard in three or more frames that have a place by GNSS; "
                "a survey needs two, and a position three"
            )
        self._noise_m = max(frame_noise_m(stretches), _LEAST_NOISE_M)
        self.kept = np.flatnonzero(stretches.numbers >= 0)
        self.arrival_cells = np.where(stretches.numbers >= 0, stretches.cells[stretches.numbers], -1)
        count = len(stretches.names)
        heard_m = [readings.places_m[readings.frames[own]].mean(axis=0) for own in members(self.arrival_cells, count)]
        self.cell_stations = [_nearest(listed.get(n, []), m) for n, m in zip(stretches.names, heard_m, strict=True)]
        labels = group_sectors(readings, self.arrival_cells, count, period_m, sector_step_m, self._noise_m)
        self.cell_sites, self.site_stations = _sites(labels, self.cell_stations)
        self.middle_frames = np.array(
            [readings.frames[own[len(own) // 2]] for own in members(stretches.numbers, len(stretches.cells))]
        )
        self.observed = self._observe()
        self._own = members(self.observed.sites, len(self.site_stations))
        self._ties = self._tie(sector_step_m or period_m)
        self.drifting: Mask = np.ones(len(self._own), bool)
        self.placed: list[Placed] = []
        self.law = Law(early_m=_FIRST_MAST_M, late_m=_FIRST_MAST_M, late_per_db=0.0, noise_m=self._noise_m)
        self.state = self._first_state()

    def run(self, progress: Progress) -> None:
        self._adjust(np.array([_FIRST_MAST_M if s is None else 1 + s.position_sigma_m for s in self.site_stations]))
        for done, least_early_m in enumerate(_LEAST_EARLY_M):
            progress(done / (len(_LEAST_EARLY_M) + 1))
            if done >= _FREE_ROUNDS:
                self._find_disciplined()
            self._place(least_early_m)
            self._adjust(_LEASH * self._own_sigmas_m())
        self._place(_LEAST_EARLY_M[-1])
        self._adjust(np.full(len(self._own), 1e-3))
        loose = self._constraints(_LOOSE_LEASH * self._own_sigmas_m())
        even = msgspec.structs.replace(self.law, early_m=self.law.late_m)  # the early side overstates the curvature
        added_m2 = clock_effects_m2(self.observed, *loose, even, self.state)
        self.placed = [
            replace(p, covariance_m2=p.covariance_m2 + m2) for p, m2 in zip(self.placed, added_m2, strict=True)
        ]

    def views(self) -> list[SiteView]:
        misses_m = delays_m(self.observed, self.state)
        return [
            SiteView(self.observed, own, misses_m[own], mast_m, self.law, bool(drifts), station)
            for own, mast_m, drifts, station in zip(
                self._own, self.state.masts_m, self.drifting, self.site_stations, strict=True
            )
        ]

    def clock_estimates(self) -> tuple[Real, Real]:
        """Were every drift free: (sites,) drifts, and (sites, 2, 2) covariances of offset and drift."""
        estimates = [
            view.clock_estimate(drift_m_s, _LEASH * placed.own_sigma_m, FREE_DRIFT_M_S)
            for view, placed, drift_m_s in zip(self.views(), self.placed, self.state.drifts_m_s.tolist(), strict=True)
        ]
        return np.array([drift_m_s for drift_m_s, _ in estimates]), np.array([spread for _, spread in estimates])

    def _own_sigmas_m(self) -> Real:
        return np.array([placed.own_sigma_m for placed in self.placed])

    def _observe(self) -> Observed:
        readings, kept = self.readings, self.kept
        frames, numbers = readings.frames[kept], self.stretches.numbers[kept]
        sites, places_m, times_s = (
            self.cell_sites[self.arrival_cells[kept]],
            readings.places_m[frames],
            readings.times_s[frames],
        )
        news = np.ones(len(kept))
        for own in members(numbers, len(self.stretches.cells)):
            moved_m = np.linalg.norm(np.gradient(places_m[own], axis=0), axis=1)
            news[own] = np.minimum(moved_m / _NEW_M + np.gradient(times_s[own]) / _NEW_S, 1)
        news /= np.maximum(readings.doubts_m[frames] / _LASTING_DOUBT_M, 1)
        # Sectors heard together have come the same way.
        _, groups, counts = np.unique(frames * len(self.site_stations) + sites, return_inverse=True, return_counts=True)
        return Observed(
            frames,
            numbers,
            self.arrival_cells[kept],
            sites,
            places_m,
            times_s - readings.times_s[self.middle_frames[numbers]],
            self.stretches.lags_m[kept],
            np.hypot(readings.sigmas_m[kept], _DOUBT_SCALE * readings.doubts_m[frames]),
            readings.snrs_db[kept],
            readings.under_strongest_db()[kept],
            news / counts[groups],
        )

    def _tie(self, step_m: float | None) -> Ties:
        """Each stretch to the one before it of the same cell, and each cell's longest to the longest of its site."""
        cells, observed = self.stretches.cells, self.observed
        lengths = np.bincount(observed.stretches)
        lags_m = np.bincount(observed.stretches, observed.lags_m) / lengths
        by_cell = members(cells, len(self.cell_sites))
        pairs = [pair for own in by_cell for pair in pairwise(own.tolist())]
        longest = np.array([own[np.argmax(lengths[own])] for own in by_cell])
        for own in members(self.cell_sites, len(self.site_stations)):
            first, *others = sorted(longest[own].tolist(), key=lambda number: -lengths[number])
            pairs += [(first, other) for other in others]
        earlier, later = np.array(pairs, int).reshape(-1, 2).T
        epochs_s = self.readings.epochs_s[self.middle_frames]
        waited_s, steps_m = epochs_s[later] - epochs_s[earlier], lags_m[later] - lags_m[earlier]
        gaps_m = (steps_m - wrap(steps_m, step_m)) * (cells[earlier] != cells[later])
        return Ties(
            earlier, later, self.cell_sites[cells[later]], waited_s * (abs(waited_s) < _LONGEST_DRIFT_S), gaps_m
        )

    def _first_state(self) -> State:
        """A mast that is not listed starts where it is loudest."""
        observed, masts_m = self.observed, []
        for own, station in zip(self._own, self.site_stations, strict=True):
            loudness = observed.news[own] * 10 ** (np.clip(np.nan_to_num(observed.snrs_db[own]), -200, 200) / 20)
            guess_m = (*np.average(observed.places_m[own], 0, loudness), ASSUMED_MAST_M)
            masts_m.append((station.x_m, station.y_m, station.z_m) if station else guess_m)
        zeros = np.zeros(len(self.readings.times_s)), np.zeros(len(masts_m)), np.zeros(len(self.stretches.cells))
        return self._recentred(State(zeros[0], np.array(masts_m), *zeros[1:]), observed.stretches, 50)

    def _recentred(self, state: State, groups: Integers, percent: float) -> State:
        """With that percentile of each group's delays at zero. A group is one or more whole stretches."""
        misses_m, offsets_m = delays_m(self.observed, state), state.offsets_m.copy()
        for own in members(groups, int(groups.max()) + 1):
            offsets_m[np.unique(self.observed.stretches[own])] += np.percentile(misses_m[own], percent)
        return replace(state, offsets_m=offsets_m)

    def _constraints(self, mast_sigmas_m: Real) -> tuple[Ties, Priors]:
        drift_sigmas_m_s = np.where(self.drifting, FREE_DRIFT_M_S, _NO_DRIFT_M_S)
        rough_m = self.stretches.clocks_m
        clock_rows = clock_prior(self.readings.times_s, self.stretches, rough_m + self.state.clocks_m)
        priors = Priors(clock_rows, rough_m, self.state.masts_m[:, :2], mast_sigmas_m, drift_sigmas_m_s)
        return replace(self._ties, waited_s=self._ties.waited_s * self.drifting[self._ties.sites]), priors

    def _adjust(self, mast_sigmas_m: Real) -> None:
        ties, priors = self._constraints(mast_sigmas_m)
        for _ in range(_STEPS):
            self.state = adjusted(self.observed, ties, priors, self.law, self.state)

    def _place(self, least_early_m: float) -> None:
        observed, misses_m = self.observed, delays_m(self.observed, self.state)
        self._noise_m = self._changes_m(misses_m)
        least_early_m = max(least_early_m, self._noise_m)
        self.law = fit_law(misses_m, observed.sigmas_m, observed.under_db, observed.news, self._noise_m, least_early_m)
        self.placed = [view.place() for view in self.views()]
        masts_m = np.column_stack([[placed.xy_m for placed in self.placed], self.state.masts_m[:, 2]])
        early_percent = 100 * self.law.early_m / (self.law.early_m + self.law.late_m)
        self.state = self._recentred(replace(self.state, masts_m=masts_m), observed.sites, early_percent)

    def _changes_m(self, misses_m: Real) -> float:
        """How much a delay usually changes from one of its cell's frames to the next."""
        order = np.argsort(self.observed.stretches, kind="stable")
        changes_m = np.diff(misses_m[order])[np.diff(self.observed.stretches[order]) == 0]
        return max(float(np.median(np.abs(changes_m))), _LEAST_NOISE_M)

    def _find_disciplined(self) -> None:
        """Many networks follow GNSS, and so share one drift, which then counts as zero.

        Left free, a drift would trade with the mast's place. Each site is either of that drift or of any, and the
        share of the first kind and their drift are those that fit best.
        """
        drifts_m_s, spreads = self.clock_estimates()
        variances = _DRIFT_DOUBT * spreads[:, 1, 1]
        commons_m_s, shares = np.quantile(drifts_m_s, np.linspace(0, 1, 41)), np.array([0.02, 0.5, 0.8, 0.95])
        apart = (drifts_m_s - commons_m_s[:, None]) ** 2
        shared, free = (-(apart / v + np.log(v)) / 2 for v in (variances, variances + FREE_DRIFT_M_S**2))
        odds = shared - free + special.logit(shares)[:, None, None]
        totals = np.sum(free + np.log1p(-shares)[:, None, None] + np.logaddexp(0, odds), axis=2)
        share, common = np.unravel_index(np.argmax(totals), totals.shape)
        self.drifting = odds[share, common] < 0
        self._adjust(_LEASH * self._own_sigmas_m())


def _nearest(stations: Sequence[Station], heard_m: Real) -> Station | None:
    apart_m = {station: float(np.hypot(*(heard_m - (station.x_m, station.y_m)))) for station in stations}
    return min(
        (station for station in stations if apart_m[station] < _HEARD_WITHIN_M), key=apart_m.__getitem__, default=None
    )


def _sites(labels: Integers, stations: list[Station | None]) -> tuple[Integers, list[Station | None]]:
    """Each cell's site, and each site's listed station. The list has the last word on which cells share a mast."""
    numbers = np.full(len(labels), -1)
    listed: list[Station | None] = []
    for cell, station in enumerate(stations):
        if station:
            near = (s and np.hypot(s.x_m - station.x_m, s.y_m - station.y_m) < _SAME_MAST_M for s in listed)
            numbers[cell] = next((at for at, same in enumerate(near) if same), len(listed))
            listed += [station] * int(numbers[cell] == len(listed))
    for cell in np.flatnonzero(numbers < 0).tolist():
        known = numbers[labels == labels[cell]].max()
        numbers[cell] = known if known >= 0 else len(listed)
        listed += [None] * int(known < 0)
    return numbers, listed
