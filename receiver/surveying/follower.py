"""Following a mobile through a survey's map with a particle filter, from a cold start."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg, special

from receiver.network.gnss.path import SIGMA_M
from receiver.observables.epoch import Epoch
from receiver.position.travel import distance_moved_m
from receiver.support.arrays import Integers, Real
from receiver.surveying.cell_clocks import CellClock
from receiver.surveying.lasting import LastingError
from receiver.surveying.likelihood import Match, change_logs
from receiver.surveying.particles import Particles
from receiver.surveying.radio_map import RadioMap
from receiver.surveying.timings import Timings, identify, set_against
from receiver.surveying.trust import Trust

_SEED = 2004  # so that the same arrivals give the same track
_FEWEST, _MOST, _FRESH_SHARE, _FIRST_FRESH = 600, 3000, 0.2, 8000  # particles
_PARTICLES_PER_M2 = 100  # of the place's variance: a tight cloud is drawn as finely by fewer
# Tuned on the second drives through the ray-traced cities and Rome.
_ELSEWHERE_LOG = -4.0  # the prior that the track is lost. A fresh guess pays again for having no clock
_NEW_M, _NEW_S, _MOST_NEWS = 12.0, 6.0, 0.7  # the distance and the time that make a frame news
_LOCAL_SPREADS, _LOCAL_LATES = 3.0, 1.0  # the scatter of the fresh guesses that are made near the track
_MOST_UNHEARD = 12
_JUMP_M, _JUMP_SIGMAS = 1000.0, 4.0  # of the receiver's clock
_COAST_S = 15.0
_CARRIED_S = 40.0  # for which the particles keep their own corrections to an unheard cell's clock


@dataclass(frozen=True, slots=True)
class Known:
    """The place by GNSS."""

    xy_m: Real
    doubt_m: float = 0.0  # its sigma beyond an ordinary fix's

    @property
    def variance_m2(self) -> float:
        return SIGMA_M**2 + self.doubt_m**2


@dataclass(slots=True)
class Followed:
    """What one frame showed."""

    cells: dict[str, int]  # by the names of their arrivals
    timings: Timings | None = None
    reason: str | None = None  # why there is no fix
    taken: bool = False
    track: tuple[Real, Real] | None = None  # the mean and covariance of x, y, vx and vy
    fix: tuple[Real, Real] | None = None  # of x and y, by this frame alone
    residuals_m: dict[int, float] = field(default_factory=dict)
    moved_m: dict[int, float] = field(default_factory=dict)  # the cells whose clocks have just started anew


class Follower:
    def __init__(self, radio_map: RadioMap) -> None:
        self._map, self._law = radio_map, radio_map.survey.law
        self._random = np.random.default_rng(_SEED)
        self._clocks: dict[int, CellClock] = {}
        self._trust, self._lasting = Trust(), LastingError(radio_map)
        self._particles: Particles | None = None
        self._carried_s: dict[int, float] = {}  # when each cell was last heard, in the order of the particles' columns
        self._last: Timings | None = None
        self._time_s = self._taken_s = -math.inf
        self._zero_m = 0.0  # from which the particles' clocks count, so that they stay small

    def step(self, frame: Epoch, excluded: Collection[str] = (), known: Known | None = None) -> Followed:
        step_s, self._time_s = frame.time_s - self._time_s, frame.time_s
        if step_s <= 0:
            self._clocks, self._trust = {}, Trust()
        if step_s <= 0 or frame.time_s - self._taken_s > _COAST_S + min(step_s, _COAST_S):
            self._particles = None
        before = self._particles and self._particles.resampled(_needed(self._particles), self._random)
        self._particles = before and before.predicted(step_s, self._map.streets, self._random)
        chances = self._map.spot_chances(frame.observables)
        around_m = self._particles.moments[0][:2] if self._particles else self._map.spots_m[np.argmax(chances)]
        around_m = around_m if known is None else known.xy_m
        followed = Followed(identify(self._map, frame.observables, around_m))
        cells = {name: cell for name, cell in followed.cells.items() if self._map.survey.cells[cell].id not in excluded}
        timings = followed.timings = self._timings(frame, cells, around_m) if cells else None
        sites = self._map.cell_sites[timings.cells] if timings else np.zeros(0, int)
        timed = len(set(sites[timings.timed])) if timings else 0
        followed.reason = self._trust.doubt(len(frame.observables), len(sites), len(set(sites)), timed)
        # Two sites that keep their timing start a track, and one steers it. With GNSS there is no doubt of the town.
        steers = 2 * timed >= len(set(sites)) if before else self._trust.starts(len(frame.observables), sites, timed)
        if timings and (not followed.reason or known is not None or steers):
            self._take(frame, known, followed, timings, chances, before, step_s)
        self._last = timings if followed.taken and not followed.moved_m else None
        if known is None and (misfit := self._trust.misfit):
            followed.reason, followed.fix = misfit, None
        elif self._particles:
            state, covariance = self._particles.moments
            followed.track = state, covariance + linalg.block_diag(self._lasting.covariance_m2, 0.01 * np.eye(2))
        return followed

    def _timings(self, frame: Epoch, cells: dict[str, int], around_m: Real) -> Timings:
        for cell in cells.values():
            if cell not in self._clocks:
                self._clocks[cell] = CellClock(self._map.survey.cells[cell], self._law, frame.time_s, frame.unix_s)
            self._clocks[cell].advance(frame.time_s)
        foretold_m = self._zero_m + (self._particles.clock_moments()[0] if self._particles else 0.0)
        return set_against(self._map, frame.observables, cells, self._clocks, around_m, foretold_m)

    def _take(
        self,
        frame: Epoch,
        known: Known | None,
        followed: Followed,
        timings: Timings,
        chances: Real,
        before: Particles | None,
        step_s: float,
    ) -> None:
        old, power, shift_m = self._particles, _MOST_NEWS, timings.step_m
        if old and before:
            (clock_m, clock_sigma_m), (state, covariance) = old.clock_moments(), old.moments
            shift_m += clock_m
            old = old.with_clock_moved(shift_m, abs(timings.step_m) > _JUMP_M + _JUMP_SIGMAS * clock_sigma_m)
            moved_m = distance_moved_m(state, covariance, step_s)
            power = min(moved_m / _NEW_M + step_s / _NEW_S, _MOST_NEWS)
            if self._last:
                old = old.weighed(change_logs(self._map, timings, self._last, (before.places_m, old.places_m), moved_m))
        self._zero_m += shift_m
        fresh = self._fresh(chances, old, known)
        everyone = old.joined(replace(fresh, logs=fresh.logs + _ELSEWHERE_LOG)) if old else fresh
        everyone, columns = self._with_columns(everyone, list(self._carried_s) if old else [], timings, frame.time_s)
        unheard = self._map.usually_heard(everyone.places_m[::30], timings.cells)[:_MOST_UNHEARD]
        match = Match(self._map, timings, unheard, everyone.places_m, everyone.cell_offsets_m.T[columns])
        everyone, (fits, slopes, curvatures) = everyone.updated(match, power)
        if known is not None:
            everyone = everyone.weighed(-np.sum((everyone.places_m - known.xy_m) ** 2, axis=1) / known.variance_m2 / 2)
        self._particles, self._taken_s, followed.taken = everyone, frame.time_s, True
        self._lasting.note(timings, match.doubts @ everyone.weights, everyone.moments[0][:2], power if old else 1.0)
        if not followed.reason:
            own = slice(-len(fresh.logs), None)
            followed.fix = self._fix(fresh, _MOST_NEWS * (fits[:, own].sum(axis=0) + match.other_logs[own]))
        weights = everyone.weights
        surprise = -float(np.mean(fits @ weights)) - math.log(self._law.late_m)
        self._watch_clocks(followed, timings, match, everyone, known is not None, power, surprise)
        for at, (cell, column) in enumerate(zip(timings.cells[timings.timed], columns[timings.timed], strict=True)):
            if cell in followed.moved_m:
                everyone.cell_offsets_m[:, column] = 0
            else:
                steps_m = self._clocks[cell].learn(power * slopes[at], power * curvatures[at], weights)
                everyone.cell_offsets_m[:, column] += steps_m

    def _fresh(self, chances: Real, old: Particles | None, known: Known | None) -> Particles:
        """Guesses from nothing, by which a lost track is found. Half are near the track, so that a fix is sharp."""
        random, streets = self._random, self._map.streets
        count = round(_FRESH_SHARE * len(old.logs)) if old else _FIRST_FRESH
        if known is not None:
            return Particles.near(known.xy_m, known.variance_m2 * np.eye(2), count, streets, random)
        spots = random.choice(len(chances), count // 2 if old else count, p=chances)
        anywhere = Particles.around(self._map.spots_m[spots], streets, random)
        if old is None:
            return anywhere
        state, covariance = old.moments
        wider_m2 = _LOCAL_SPREADS**2 * covariance[:2, :2] + (_LOCAL_LATES * self._law.late_m) ** 2 * np.eye(2)
        return anywhere.joined(Particles.near(state[:2], wider_m2, count // 2, streets, random))

    def _with_columns(
        self, particles: Particles, former: list[int], timings: Timings, time_s: float
    ) -> tuple[Particles, Integers]:
        """With a correction for each cell lately heard, and where those of this frame's cells are."""
        kept_s = {cell: self._carried_s[cell] for cell in former if time_s - self._carried_s[cell] < _CARRIED_S}
        self._carried_s = kept_s | dict.fromkeys(timings.cells.tolist(), time_s)
        offsets_m, now = particles.cell_offsets_m, list(self._carried_s)
        for at in (at for at, cell in enumerate(former) if cell not in now):
            self._clocks[former[at]].widen(float(particles.weights @ offsets_m[:, at] ** 2))
        offsets_m = np.pad(offsets_m, ((0, 0), (0, 1)))[
            :, [former.index(cell) if cell in former else -1 for cell in now]
        ]
        return replace(particles, cell_offsets_m=offsets_m), np.array([now.index(cell) for cell in timings.cells])

    def _fix(self, fresh: Particles, logs: Real) -> tuple[Real, Real]:
        """The fewer guesses share the weight, the more the best may have missed by."""
        state, covariance = replace(fresh, logs=logs).moments
        sparse_m2 = self._law.late_m**2 * float(np.sum(special.softmax(logs) ** 2))
        return state[:2], covariance[:2, :2] + self._lasting.covariance_m2 + sparse_m2 * np.eye(2)

    def _watch_clocks(
        self,
        followed: Followed,
        timings: Timings,
        match: Match,
        particles: Particles,
        known: bool,
        power: float,
        surprise: float,
    ) -> None:
        weights, clocks_m, timed = particles.weights, particles.clocks[:, 0], timings.timed
        misses_m, scales = np.zeros((2, len(timed)))
        misses_m[timed], scales[timed] = (part @ weights for part in match.misses(clocks_m))
        bare_m = timings.pseudoranges_m - (match.ranges_m + clocks_m) @ weights - self._map.survey.delay.mean
        followed.residuals_m = dict(
            zip(timings.cells.tolist(), np.where(timed, misses_m, bare_m).tolist(), strict=True)
        )
        others_fit = self._trust.note(scales[timed], match.level_misses @ weights, surprise, power) or known
        for at, cell in enumerate(timings.cells.tolist()):
            clock = self._clocks[cell]
            if timed[at]:
                anew = clock.has_slipped(misses_m[at], scales[at], power, others_fit)
            else:
                anew = (known or not followed.reason) and clock.has_jumped(bare_m[at], self._map.period_m)
            if anew:
                followed.moved_m[cell] = clock.moved_m or 0.0


def _needed(particles: Particles) -> int:
    return int(np.clip(_PARTICLES_PER_M2 * np.trace(particles.moments[1][:2, :2]), _FEWEST, _MOST))
