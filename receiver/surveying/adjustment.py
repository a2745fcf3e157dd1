"""Fitting the masts, their clocks and the receiver's together, by reweighted least squares.

pseudorange = clock[frame] + |place[frame] - mast[site]| + offset[stretch] + drift[site] age + residual
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from receiver.support.arrays import Integers, Real
from receiver.surveying.clock import ClockPrior
from receiver.surveying.links import Links
from receiver.surveying.observed import Observed

_PROBES = 32
_OFFSET_STEP_M = 1e4  # keeps an offset in place if all its arrivals are outliers


@dataclass(frozen=True, slots=True)
class Ties:
    """(ties,): offset[later] - offset[earlier] = drift[site] waited + gap, unless a clock has jumped."""

    earlier: Integers
    later: Integers
    sites: Integers
    waited_s: Real
    gaps_m: Real


@dataclass(frozen=True, slots=True)
class State:
    clocks_m: Real  # (frames,)
    masts_m: Real  # (sites, 3)
    drifts_m_s: Real  # (sites,)
    offsets_m: Real  # (stretches,)


def ranges_m(places_m: Real, masts_m: Real) -> Real:
    """From (..., 2) to (..., 3)."""
    east_m, north_m = (places_m[..., axis] - masts_m[..., axis] for axis in (0, 1))
    return np.asarray(np.sqrt(east_m * east_m + north_m * north_m + masts_m[..., 2] ** 2 + 1e-4))


def residuals_m(observed: Observed, state: State) -> Real:
    clocks_m = state.clocks_m[observed.frames] + state.drifts_m_s[observed.sites] * observed.ages_s
    flights_m = ranges_m(observed.places_m, state.masts_m[observed.sites])
    return np.asarray(observed.pseudoranges_m - clocks_m - flights_m - state.offsets_m[observed.stretches])


@dataclass(frozen=True, slots=True)
class Adjustment:
    """The least-squares problem. Its unknowns are the clock's knots, each site's x, y and drift, then the offsets."""

    links: Links
    clock: ClockPrior
    ties: Ties
    tie_m: float  # the scale of Cauchy's law on their errors
    masts_m: Real  # (sites, 2): the mean of their prior
    mast_sigmas_m: Real
    drift_sigmas_m_s: Real

    def step(self, state: State) -> tuple[State, float]:
        """One Gauss-Newton step, and the log evidence of the linearised problem, by which clock priors are compared.

        With the design A, it is log_scale - (|residuals|^2 + log det A'A) / 2.
        """
        design, errors, _ = self._linearised(state)
        factors, knots = _factorised(design.T @ design), len(self.clock.knots)
        step = factors.solve(design.T @ errors)
        misfit = np.sum((errors - design @ step) ** 2) + np.sum(np.log(np.abs(factors.U.diagonal())))
        clocks_m, moves, offsets_m = np.split(step, [knots, knots + 3 * len(state.masts_m)])
        stepped = replace(
            state,
            clocks_m=self.clock.basis @ (state.clocks_m[self.clock.knots] + clocks_m),
            masts_m=state.masts_m + moves.reshape(-1, 3) * [1, 1, 0],
            drifts_m_s=state.drifts_m_s + moves[2::3],
            offsets_m=state.offsets_m + offsets_m,
        )
        return stepped, self.clock.log_scale - float(misfit) / 2

    def clock_effects_m2(self, state: State) -> Real:
        """(sites, 2, 2): what the uncertainty of the receiver's clock adds to each mast's covariance.

        The same random errors are fitted with the clock free and with it held, and the masts' moves compared.
        """
        design, knots, sites = self._linearised(state)[0], len(self.clock.knots), len(state.masts_m)
        random, normal = np.random.default_rng(0), sparse.csc_array(design.T @ design)
        right = np.column_stack([design.T @ random.standard_normal(design.shape[0]) for _ in range(_PROBES)])
        moves = _factorised(normal).solve(right)[knots:] - _factorised(normal[knots:, knots:]).solve(right[knots:])
        return _masts_m2(moves, sites)

    def place_effects_m2(self, state: State, sigma_m: float, lasts_s: float) -> Real:
        """(sites, 2, 2): what a slowly changing error of the log's places adds to each mast's covariance.

        Such an error bends the route, which the masts then follow, so it leaves no trace in the residuals.
        """
        (design, _, weights), observed = self._linearised(state), self.links.observed
        masts_m, random = state.masts_m[observed.sites], np.random.default_rng(0)
        away = (masts_m[:, :2] - observed.places_m) / ranges_m(observed.places_m, masts_m)[:, None]
        times_s, numbers = np.unique(observed.times_s, return_inverse=True)
        kept = np.exp(-np.diff(times_s, prepend=-np.inf) / lasts_s)
        errors_m = sigma_m * np.sqrt(1 - kept**2)[:, None, None] * random.standard_normal((len(times_s), _PROBES, 2))
        for at in range(1, len(times_s)):
            errors_m[at] += kept[at] * errors_m[at - 1]
        right, changes = np.empty((design.shape[1], _PROBES)), np.zeros(len(weights))
        for probe in range(_PROBES):
            ranged_m = np.sum(away * errors_m[numbers, probe], axis=1)
            own_m = np.append(ranged_m, ranged_m[observed.after] - ranged_m[observed.before])
            changes[: len(own_m)] = own_m
            right[:, probe] = design.T @ (weights * changes)
        return _masts_m2(_factorised(design.T @ design).solve(right)[len(self.clock.knots) :], len(state.masts_m))

    def _linearised(self, state: State) -> tuple[sparse.csr_array, Real, Real]:
        """The whitened design and errors, and their weights. The arrivals come first, then their changes."""
        links, observed, clock, ties = self.links, self.links.observed, self.clock, self.ties
        knots, first_offset = len(clock.knots), 3 * len(state.masts_m)
        size = first_offset + len(state.offsets_m)

        def rows(columns: list[Integers], values: list[Real | float], skipped: int = 0) -> sparse.csr_array:
            count = len(columns[0])
            entries = np.column_stack([np.broadcast_to(value, count) for value in values]).ravel()
            indices, starts = skipped + np.column_stack(columns).ravel(), np.arange(count + 1) * len(columns)
            return sparse.csr_array(
                (entries, indices.astype(np.int32), starts.astype(np.int32)), (count, skipped + size)
            )

        masts_m, at = state.masts_m[observed.sites], 3 * observed.sites
        away = (masts_m[:, :2] - observed.places_m) / ranges_m(observed.places_m, masts_m)[:, None]
        network = rows([at, at + 1, at + 2, first_offset + observed.stretches], [*away.T, observed.ages_s, 1.0])
        arrivals = sparse.hstack([clock.basis[observed.frames], network], "csr")
        # The weights are those of the present clock, so that the evidences of two priors are of the same data.
        present_m = residuals_m(observed, state)
        between_m = (state.clocks_m - clock.basis @ state.clocks_m[clock.knots])[observed.frames]
        precisions, errors_m = links.reweighted(present_m)
        parts = [(arrivals, errors_m + between_m, precisions)]

        before, after = observed.before, observed.after
        changes_m = present_m[after] - present_m[before]
        errors_m = changes_m + between_m[after] - between_m[before]
        parts.append((arrivals[after] - arrivals[before], errors_m, links.change_precisions(changes_m)))

        steps_m = state.offsets_m[ties.later] - state.offsets_m[ties.earlier]
        errors_m = ties.gaps_m + state.drifts_m_s[ties.sites] * ties.waited_s - steps_m
        columns = [3 * ties.sites + 2, first_offset + ties.earlier, first_offset + ties.later]
        precisions = 2 * links.site_shares[ties.sites] / (self.tie_m**2 + errors_m**2)
        parts.append((rows(columns, [-ties.waited_s, -1.0, 1.0], knots), errors_m, precisions))

        errors = clock.targets - clock.rows @ state.clocks_m[clock.knots]
        parts.append((sparse.hstack([clock.rows, sparse.csr_array((knots, size))], "csr"), errors, np.ones(knots)))

        sigmas = np.column_stack([self.mast_sigmas_m, self.mast_sigmas_m, self.drift_sigmas_m_s])
        wanted = np.column_stack([self.masts_m - state.masts_m[:, :2], -state.drifts_m_s])
        sigmas = np.append(sigmas, np.full(len(state.offsets_m), _OFFSET_STEP_M))
        parts.append((rows([np.arange(size)], [1.0], knots), np.append(wanted, 0 * state.offsets_m), sigmas**-2))

        design = sparse.csr_array(sparse.vstack([part[0] for part in parts], "csr"))
        weights = np.sqrt(np.concatenate([part[2] for part in parts]))
        design.data *= np.repeat(weights, np.diff(design.indptr))
        return design, weights * np.concatenate([part[1] for part in parts]), weights


def _masts_m2(moves: Real, sites: int) -> Real:
    """Each mast's covariance, from the (unknowns after the clock's, probes) by which random errors move the fit."""
    moves_m = moves[: 3 * sites].reshape(sites, 3, _PROBES)[:, :2]
    return np.asarray(moves_m @ moves_m.swapaxes(1, 2) / _PROBES)


def _factorised(normal: sparse.sparray) -> SuperLU:
    return splu(sparse.csc_array(normal), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
