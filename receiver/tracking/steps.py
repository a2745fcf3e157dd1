"""A Kalman step for one measurement whose error is a sum of normal laws, collapsed to one Gaussian."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from receiver.support.arrays import Real
from receiver.tracking.bank import Bank


@dataclass(frozen=True, slots=True)
class Law:
    weights: Real
    means_m: Real
    variances_m2: Real


@dataclass(frozen=True, slots=True)
class Step:
    """mean += P h pull, and P -= P h h' P shrink. Arrays are (members,)."""

    logs: Real  # of the likelihood
    pulls: Real
    shrinks: Real

    @classmethod
    def of(cls, misses_m: Real, spreads_m2: Real, law: Law) -> "Step":
        """With z = miss / variance under each part of the law, pull = E z and shrink = E (1 / variance) - var z."""
        misses, totals = misses_m[:, None] - law.means_m, spreads_m2[:, None] + law.variances_m2
        logs = np.log(law.weights) - (misses**2 / totals + np.log(2 * np.pi * totals)) / 2
        top = logs.max(axis=1)
        shares = np.exp(logs - top[:, None])
        sums, scores = shares.sum(axis=1), misses / totals
        pulls = np.sum(shares * scores, axis=1) / sums
        return cls(
            top + np.log(sums), pulls, np.sum(shares * (1 / totals - (scores - pulls[:, None]) ** 2), axis=1) / sums
        )

    def or_wild(self, wild_logs: Real) -> "Step":
        """Mixed with a measurement that says nothing."""
        tame = special.expit(self.logs - wild_logs)
        return Step(
            np.logaddexp(self.logs, wild_logs), tame * self.pulls, tame * (self.shrinks - (1 - tame) * self.pulls**2)
        )

    def taken(self, bank: Bank, crossed: Real) -> Bank:
        """`crossed` is P h."""
        shrinks = (crossed * self.shrinks[:, None])[:, :, None] * crossed[:, None]
        return Bank(
            bank.logs + self.logs, bank.kinds, bank.means + crossed * self.pulls[:, None], bank.covariances - shrinks
        )
