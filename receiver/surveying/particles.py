"""Guesses at the mobile: how they move, on a surveyed street or off it, and the receiver's clock that each carries."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy import special

from receiver.support.arrays import Integers, Mask, Real
from receiver.surveying.likelihood import Match
from receiver.surveying.streets import Streets

# Tuned on the second drives through the ray-traced cities and Rome. Noises are in m^2 / s^3, and rates for a second.
_DRIVING_NOISE, _TURNING_NOISE, _TURN_RATE = 2.0, 20.0, 0.13
_STOP_RATE, _STOPPED_SHARE = 0.02, 0.2  # braking leaves this much of the speed
_FAST_M_S, _FAST_PULL = 25.0, 0.5
_LEAVE_RATE, _JOIN_RATE, _JOIN_M, _LEFT_M = 0.02, 0.1, 15.0, 30.0
_ASIDE_M, _ASIDE_LASTS_M = 5.0, 70.0  # how far to one side of the surveyed line the mobile keeps, and for how long
_ASIDE_DEGREES = 4.0  # of freedom: a square is far wider than a street
_FORK_M = 2.0  # the scatter that lets guesses take each way at a junction
_ON_STREET_SHARE, _OFF_STREET_M = 0.5, (20.0, 600.0)  # of guesses from nothing, and the range of their scatter
_FIRST_SPEED_M_S = 8.0
# A TCXO, a bare crystal, a clock that jitters, and one that says nothing from one frame to the next.
_RATE_NOISES, _JITTERS_M = np.array([0.02, 9.0, 1.0, 1.0]), np.array([1.0, 1.0, 30.0, 1000.0])
_CLOCK_SHARES, _CLOCK_RATE = np.array([0.7, 0.1, 0.1, 0.1]), 0.02
_LOST_CLOCK_M, _LOST_RATE_M_S = 1000.0, 4e4  # 130 ppm
_LOST_SPREADS = (_LOST_CLOCK_M**2, 0, _LOST_RATE_M_S**2)
_KNOWN_CLOCK_M = 20.0
_CLOCK_STEPS = 2


@dataclass(frozen=True)
class Particles:
    """Arrays have the particles first."""

    logs: Real
    places_m: Real
    velocities_m_s: Real
    on_street: Mask
    clock_kinds: Integers
    clocks: Real  # (particles, 2): a Kalman filter's offset and rate
    clock_spreads: Real  # (particles, 3): their variances, with the covariance between
    cell_offsets_m: Real  # (particles, cells lately heard): by how much each would correct those cells' clocks

    @classmethod
    def at(cls, places_m: Real, on_street: Mask, streets: Streets, random: np.random.Generator) -> "Particles":
        """With nothing known of their motion or clock."""
        count = len(places_m)
        velocities_m_s = random.normal(0, _FIRST_SPEED_M_S, (count, 2)) * random.random((count, 1)) ** 0.3
        velocities_m_s[on_street] = _along(velocities_m_s[on_street], streets.nearest(places_m[on_street])[1])
        kinds = random.choice(len(_CLOCK_SHARES), count, p=_CLOCK_SHARES)
        spreads = np.tile(_LOST_SPREADS, (count, 1))
        return cls(
            np.full(count, -np.log(count)),
            places_m,
            velocities_m_s,
            on_street,
            kinds,
            np.zeros((count, 2)),
            spreads,
            np.zeros((count, 0)),
        )

    @classmethod
    def around(cls, spots_m: Real, streets: Streets, random: np.random.Generator) -> "Particles":
        """One for each spot: on its street, or anywhere near."""
        on_street = random.random(len(spots_m)) < _ON_STREET_SHARE
        scatters_m = np.where(on_street, _ASIDE_M, random.choice(np.geomspace(*_OFF_STREET_M), len(spots_m)))
        return cls.at(spots_m + scatters_m[:, None] * random.standard_normal(spots_m.shape), on_street, streets, random)

    @classmethod
    def near(
        cls, place_m: Real, covariance_m2: Real, count: int, streets: Streets, random: np.random.Generator
    ) -> "Particles":
        places_m = random.multivariate_normal(place_m, covariance_m2, count, method="eigh", check_valid="ignore")
        beside = np.linalg.norm(streets.nearest(places_m)[0] - places_m, axis=1) < _JOIN_M
        return cls.at(places_m, beside & (random.random(count) < _ON_STREET_SHARE), streets, random)

    def joined(self, fresh: "Particles") -> "Particles":
        """With fresh ones, which would correct no cell's clock."""
        fresh = replace(fresh, cell_offsets_m=np.zeros((len(fresh.logs), self.cell_offsets_m.shape[1])))
        return Particles(*(np.concatenate([getattr(one, part.name) for one in (self, fresh)]) for part in fields(self)))

    def only(self, chosen: Integers) -> "Particles":
        return Particles(*(getattr(self, part.name)[chosen] for part in fields(self)))

    @cached_property
    def weights(self) -> Real:
        return np.asarray(special.softmax(self.logs))

    @cached_property
    def moments(self) -> tuple[Real, Real]:
        weights, states = self.weights, np.array([*self.places_m.T, *self.velocities_m_s.T])
        offsets = states - (mean := states @ weights)[:, None]
        return mean, (offsets * weights) @ offsets.T

    def clock_moments(self) -> tuple[float, float]:
        """The offset's mean, and a typical particle's sigma for it."""
        return float(self.weights @ self.clocks[:, 0]), float(np.sqrt(self.weights @ self.clock_spreads[:, 0]))

    def weighed(self, logs: Real) -> "Particles":
        return replace(self, logs=special.log_softmax(self.logs + logs))

    def resampled(self, count: int, random: np.random.Generator) -> "Particles":
        chosen = np.searchsorted(np.cumsum(self.weights), (np.arange(count) + random.random()) / count)
        return replace(self.only(np.minimum(chosen, len(self.logs) - 1)), logs=np.full(count, -np.log(count)))

    def predicted(self, step_s: float, streets: Streets, random: np.random.Generator) -> "Particles":
        count = len(self.logs)
        rates = np.array([_TURN_RATE, _STOP_RATE, _LEAVE_RATE, _JOIN_RATE, _CLOCK_RATE])[:, None]
        turning, stopping, leaving, joining, changing = random.random((5, count)) < -np.expm1(-step_s * rates)
        noises = np.where(turning, _TURNING_NOISE * max(step_s, 1), _DRIVING_NOISE * step_s)
        kicks_m_s = random.standard_normal((count, 2)) * np.sqrt(noises)[:, None]
        kicks_m_s = np.where(stopping[:, None], (_STOPPED_SHARE - 1) * self.velocities_m_s, kicks_m_s)
        # On a street, only the speed is free.
        headings = _along(np.array([1.0, 0.0]), self.velocities_m_s + 1e-9)
        headings /= np.linalg.norm(headings, axis=1, keepdims=True)
        held = self.on_street & ~leaving
        kicks_m_s[held] = (headings * np.sum(headings * kicks_m_s, axis=1, keepdims=True))[held]
        moves_m, velocities_m_s = step_s * (self.velocities_m_s + kicks_m_s / 2), self.velocities_m_s + kicks_m_s
        places_m, tried = self.places_m + moves_m, np.flatnonzero(held | (joining & ~self.on_street))
        on_street = np.zeros(count, bool)
        on_street[tried], places_m[tried], velocities_m_s[tried] = _kept_to_street(
            places_m[tried], velocities_m_s[tried], moves_m[tried], held[tried], streets, random
        )
        kinds = np.where(changing, random.choice(len(_CLOCK_SHARES), count, p=_CLOCK_SHARES), self.clock_kinds)
        move = np.array([[1, 2 * step_s, step_s**2], [0, 1, step_s], [0, 0, 1]])
        spreads = self.clock_spreads @ move.T + np.outer(_RATE_NOISES[kinds], [step_s**3 / 3, step_s**2 / 2, step_s])
        spreads[:, 0] += _JITTERS_M[kinds] ** 2 * step_s
        logs = self.logs - step_s * _FAST_PULL * np.log1p((np.sum(velocities_m_s**2, axis=1) / _FAST_M_S**2) ** 2)
        clocks = self.clocks @ np.array([[1, 0], [step_s, 1]])
        return Particles(logs, places_m, velocities_m_s, on_street, kinds, clocks, spreads, self.cell_offsets_m)

    def with_clock_moved(self, step_m: float, jumped: bool) -> "Particles":
        """The same guesses on an axis that much later. After a jump, nothing is known of the clock."""
        if not jumped:
            return replace(self, clocks=self.clocks - [step_m, 0])
        spreads = np.tile(_LOST_SPREADS, (len(self.logs), 1))
        return replace(self, clocks=self.clocks * [0, 1], clock_spreads=spreads)

    def updated(self, match: Match, power: float) -> tuple["Particles", tuple[Real, Real, Real]]:
        """Each clock climbs to its posterior's peak, where Laplace's approximation gives the weight.

        Also returns the match's delay terms at those clocks.
        """
        before_m, variances_m2 = self.clocks[:, 0], self.clock_spreads[:, 0]
        middles_m = np.sort(match.clocks_m[-1].T, axis=1)[:, (match.clocks_m.shape[1] - 1) // 2]
        clocks_m = np.where(variances_m2 < _KNOWN_CLOCK_M**2, before_m, middles_m)
        for _ in range(_CLOCK_STEPS):
            _, slopes, curvatures = (power * term.sum(axis=0) for term in match.delay_terms(clocks_m))
            clocks_m = clocks_m + (slopes - (clocks_m - before_m) / variances_m2) / (curvatures + 1 / variances_m2)
        terms = match.delay_terms(clocks_m)
        fits, _, curvatures = (power * term.sum(axis=0) for term in terms)
        left = 1 / (1 + curvatures * variances_m2)  # of the offset's variance
        logs = (
            self.logs
            + power * match.other_logs
            + fits
            - (clocks_m - before_m) ** 2 / variances_m2 / 2
            + np.log(left) / 2
        )
        gains = self.clock_spreads[:, 1] / variances_m2
        spreads = self.clock_spreads * left[:, None]
        spreads[:, 2] = np.maximum(self.clock_spreads[:, 2] - gains**2 * variances_m2, 0) + gains**2 * spreads[:, 0]
        clocks = np.column_stack([clocks_m, self.clocks[:, 1] + gains * (clocks_m - before_m)])
        return replace(self, logs=logs, clocks=clocks, clock_spreads=spreads), terms


def _along(velocities_m_s: Real, directions: Real) -> Real:
    """Turned the shorter way on to each direction, at the same speed if that is a unit vector."""
    senses = np.where(np.sum(velocities_m_s * directions, axis=-1) < 0, -1, 1)
    return np.asarray(directions * (senses * np.linalg.norm(velocities_m_s, axis=-1))[:, None])


def _kept_to_street(
    places_m: Real, velocities_m_s: Real, moves_m: Real, held: Mask, streets: Streets, random: np.random.Generator
) -> tuple[Mask, Real, Real]:
    """Which are on a street after the move, and their places and velocities as it bends them."""
    points_m, tangents = streets.nearest(places_m + random.normal(0, _FORK_M, places_m.shape))
    on_street = np.linalg.norm(places_m - points_m, axis=1) < np.where(held, _LEFT_M, _JOIN_M)
    normals = tangents[:, ::-1] * [-1, 1]
    asides_m, kept = (
        np.sum((places_m - points_m) * normals, axis=1),
        np.exp(-np.linalg.norm(moves_m, axis=1) / _ASIDE_LASTS_M),
    )
    steps_m = (kept - 1) * asides_m + _ASIDE_M * np.sqrt(1 - kept**2) * random.standard_t(_ASIDE_DEGREES, len(kept))
    bent_m_s = np.where(on_street[:, None], _along(velocities_m_s, tangents), velocities_m_s)
    return on_street, places_m + normals * (on_street * steps_m)[:, None], bent_m_s
