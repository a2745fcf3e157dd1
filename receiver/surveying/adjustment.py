"""Fitting the masts, their clocks and the receiver's together, by reweighted least squares.

lag = clock[frame] + |place[frame] - mast[site]| + offset[stretch] + drift[site] age + delay
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from receiver.support.arrays import Integers, Real
from receiver.surveying.law import precisions, scales_m
from receiver.surveying.model import Law

_TIE_M = 15.0  # the scale of a Cauchy law on the step between two stretches that should have one offset
_PROBES = 32
_CLOCK_STEP_M = 1e4  # only to fix what nothing else does: the clock's zero


@dataclass(frozen=True, slots=True)
class Observed:
    """(arrivals,), of those that belong to a cell."""

    frames: Integers
    stretches: Integers
    cells: Integers
    sites: Integers
    places_m: Real
    ages_s: Real  # since the middle of the stretch
    lags_m: Real
    sigmas_m: Real
    snrs_db: Real
    under_db: Real
    news: Real  # the share of each that does not repeat the one before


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
    clocks_m: Real  # (frames,), over the rough clock
    masts_m: Real  # (sites, 3)
    drifts_m_s: Real  # (sites,)
    offsets_m: Real  # (stretches,)


@dataclass(frozen=True, slots=True)
class Priors:
    clock_rows: sparse.csr_array
    rough_clocks_m: Real
    masts_m: Real  # (sites, 2)
    mast_sigmas_m: Real
    drift_sigmas_m_s: Real


def ranges_m(places_m: Real, masts_m: Real) -> Real:
    """From (..., 2) to (..., 3)."""
    east_m, north_m = (places_m[..., axis] - masts_m[..., axis] for axis in (0, 1))
    return np.asarray(np.sqrt(east_m * east_m + north_m * north_m + masts_m[..., 2] ** 2 + 1e-4))


def delays_m(observed: Observed, state: State) -> Real:
    clocks_m = state.clocks_m[observed.frames] + state.drifts_m_s[observed.sites] * observed.ages_s
    flights_m = ranges_m(observed.places_m, state.masts_m[observed.sites])
    return np.asarray(observed.lags_m - clocks_m - flights_m - state.offsets_m[observed.stretches])


def _linearised(
    observed: Observed, ties: Ties, priors: Priors, law: Law, state: State
) -> tuple[sparse.csr_array, Real]:
    """Whitened design and misses. The unknowns are the clocks, each site's x, y and drift, then the offsets."""
    frames, sites = len(state.clocks_m), len(state.masts_m)
    first_offset = frames + 3 * sites
    size = first_offset + len(state.offsets_m)

    def rows(columns: list[Integers], values: list[Real | float], weights: Real) -> sparse.csr_array:
        entries = np.column_stack([value * weights for value in values]).ravel()
        starts = np.arange(len(weights) + 1) * len(columns)
        return sparse.csr_array((entries, np.column_stack(columns).ravel(), starts), (len(weights), size))

    misses_m, masts_m = delays_m(observed, state), state.masts_m[observed.sites]
    weights = np.sqrt(observed.news * precisions(misses_m, *scales_m(law, observed.sigmas_m, observed.under_db)))
    away = (masts_m[:, :2] - observed.places_m) / ranges_m(observed.places_m, masts_m)[:, None]
    at = frames + 3 * observed.sites
    columns = [observed.frames, at, at + 1, at + 2, first_offset + observed.stretches]
    parts = [(rows(columns, [1.0, *away.T, observed.ages_s, 1.0], weights), weights * misses_m)]

    steps_m = state.offsets_m[ties.later] - state.offsets_m[ties.earlier]
    misses_m = ties.gaps_m + state.drifts_m_s[ties.sites] * ties.waited_s - steps_m
    weights = np.sqrt(2 / (_TIE_M**2 + misses_m**2))
    columns = [frames + 3 * ties.sites + 2, first_offset + ties.earlier, first_offset + ties.later]
    parts.append((rows(columns, [-ties.waited_s, -1.0, 1.0], weights), weights * misses_m))

    smooth = sparse.hstack([priors.clock_rows, sparse.csr_array((priors.clock_rows.shape[0], size - frames))])
    parts.append((smooth, -(priors.clock_rows @ priors.rough_clocks_m) - priors.clock_rows @ state.clocks_m))

    sigmas = np.column_stack([priors.mast_sigmas_m, priors.mast_sigmas_m, priors.drift_sigmas_m_s])
    wanted = np.column_stack([priors.masts_m - state.masts_m[:, :2], -state.drifts_m_s])
    weights = 1 / np.append(np.full(frames, _CLOCK_STEP_M), sigmas)
    parts.append((rows([np.arange(first_offset)], [1.0], weights), weights * np.append(np.zeros(frames), wanted)))

    return sparse.csr_array(sparse.vstack([part[0] for part in parts])), np.concatenate([part[1] for part in parts])


def _solved(normal: sparse.csc_array, right: Real) -> Real:
    return np.asarray(
        splu(normal, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}).solve(right)
    )


def clock_effects_m2(observed: Observed, ties: Ties, priors: Priors, law: Law, state: State) -> Real:
    """(sites, 2, 2): what the doubt of the receiver's clock adds to each mast's covariance.

    The same random misses are fitted with the clock free and with it held, and the masts' moves compared.
    """
    design, frames, sites = _linearised(observed, ties, priors, law, state)[0], len(state.clocks_m), len(state.masts_m)
    random, normal = np.random.default_rng(0), sparse.csc_array(design.T @ design)
    right = np.column_stack([design.T @ random.standard_normal(design.shape[0]) for _ in range(_PROBES)])
    moves = _solved(normal, right)[frames:] - _solved(normal[frames:, frames:], right[frames:])
    moves_m = moves[: 3 * sites].reshape(sites, 3, _PROBES)[:, :2]
    return np.asarray(moves_m @ moves_m.swapaxes(1, 2) / _PROBES)


def adjusted(observed: Observed, ties: Ties, priors: Priors, law: Law, state: State) -> State:
    """One Gauss-Newton step."""
    design, misses = _linearised(observed, ties, priors, law, state)
    step, frames = _solved(sparse.csc_array(design.T @ design), design.T @ misses), len(state.clocks_m)
    first_offset = frames + 3 * len(state.masts_m)
    moves = step[frames:first_offset].reshape(-1, 3)
    return replace(
        state,
        clocks_m=state.clocks_m + step[:frames],
        masts_m=state.masts_m + moves * [1, 1, 0],
        drifts_m_s=state.drifts_m_s + moves[:, 2],
        offsets_m=state.offsets_m + step[first_offset:],
    )
