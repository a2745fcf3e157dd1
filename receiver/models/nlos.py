"""The error of a pseudorange: noise, a non-line-of-sight (NLOS) bias that is never negative, and outliers."""

import math
from dataclasses import dataclass

import numpy as np

from receiver.support.arrays import Real

SIZES = np.array([1 / 9, 1 / 3, 1.0, 3.0])  # of the gamma laws' means, in scales: from a near reflector to a far one
WIDE_NOISE = 4.0  # in sigmas: the error that an echo leaves when it is too close to resolve
OUTLIER_WIDTH = 30.0  # in scales
USUAL_LEVEL_DB, LOWEST_LEVEL_DB = -8.0, -22.0  # beside the strongest cell heard, in the ray-traced cities
_EDGE_SLOPE = 1.7  # 1 / (1 + exp(-1.7 z)) is within 0.01 of the normal distribution function


@dataclass(frozen=True, slots=True)
class Densities:
    """For each residual: its density in line of sight, with an NLOS bias and as an outlier, each times its prior."""

    los: Real
    nlos: Real
    outlier: Real
    size_chances: Real  # (sizes, ...): which gamma law an NLOS bias came from
    # Reweighted least squares climbs the likelihood with these weights, and draws an NLOS residual to its mode.
    los_weights: Real
    nlos_weights: Real
    nlos_modes_m: Real


@dataclass(frozen=True, slots=True, kw_only=True)
class NlosModel:
    """The law of one pseudorange's error at one moment.

    In line of sight the error is normal, with a wider normal law mixed in. Otherwise it is a bias r > 0 from one of
    the gamma laws r exp(-r / s) / s^2, with the means 2 s = SIZES x scale. An outlier follows Cauchy's law.
    """

    share: float = 0.1  # of pseudoranges with an NLOS bias
    scale_m: float = 80.0  # suits a town
    size_shares: tuple[float, ...] = (0.0, 0.04, 0.86, 0.1)
    wide_share: float = 0.04  # of the noise, which is then WIDE_NOISE times its sigma
    outlier_share: float = 0.002
    decade_db: float = 28.0  # a cell this much weaker has ten times the bias, since its early paths go unheard

    def scales_m(self, levels_db: Real) -> Real:
        """The scale for cells at those levels beside the strongest one heard. NaN stands for a level not stated."""
        weakness_db = np.nan_to_num(USUAL_LEVEL_DB - np.maximum(levels_db, LOWEST_LEVEL_DB))
        return np.asarray(self.scale_m * 10 ** (weakness_db / self.decade_db))

    def densities(self, residuals_m: Real, sigmas_m: Real, scales_m: Real) -> Densities:
        """For residuals (hypotheses, pseudoranges), given each pseudorange's noise and scale."""
        squares = np.minimum((residuals_m / sigmas_m) ** 2, 1e4)
        narrow = (1 - self.wide_share) * np.exp(-np.minimum(squares / 2, 400))
        wide = self.wide_share / WIDE_NOISE * np.exp(squares * (-0.5 / WIDE_NOISE**2))
        # The noise blurs the gamma laws' edge at zero.
        biases_m = np.maximum(residuals_m, np.minimum(0.6 * sigmas_m, scales_m / 2))
        edges = 1 + np.exp(np.clip(-_EDGE_SLOPE * residuals_m / sigmas_m, -40, 300))
        size_modes_m = SIZES[:, None, None] * scales_m / 2
        ratios = np.minimum(biases_m / size_modes_m, 300)
        sizes = np.array(self.size_shares)[:, None, None] / size_modes_m * ratios * np.exp(-ratios)
        gammas, outliers_m = sizes.sum(axis=0), OUTLIER_WIDTH * (scales_m + sigmas_m)
        modes_m = gammas / (sizes / size_modes_m).sum(axis=0)
        implausible = 1 + ((residuals_m / (8 * scales_m + 3 * sigmas_m)) ** 2) ** 2
        return Densities(
            los=(1 - self.share) / math.sqrt(2 * math.pi) / sigmas_m * (narrow + wide),
            nlos=self.share * gammas / edges,
            outlier=self.outlier_share / (math.pi * outliers_m * (1 + (residuals_m / outliers_m) ** 2)),
            size_chances=sizes / gammas,
            los_weights=(narrow + wide / WIDE_NOISE**2) / ((narrow + wide) * sigmas_m**2),
            nlos_weights=1 / (implausible * (modes_m * np.maximum(biases_m, 0.25 * modes_m) + sigmas_m**2)),
            nlos_modes_m=modes_m,
        )

    def draw_m(self, sigmas_m: Real, random: np.random.Generator) -> Real:
        """One error for each of those sigmas, at the model's own scale."""
        shape = sigmas_m.shape
        noise_m = random.normal(0, sigmas_m) * np.where(random.random(shape) < self.wide_share, WIDE_NOISE, 1)
        bias_m = random.gamma(2, self.scale_m / 2 * random.choice(SIZES, shape, p=self.size_shares))
        outlier_m = OUTLIER_WIDTH * (self.scale_m + sigmas_m) * random.standard_cauchy(shape)
        error_m = noise_m + bias_m * (random.random(shape) < self.share)
        return np.where(random.random(shape) < self.outlier_share, outlier_m, error_m)
