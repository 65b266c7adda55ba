"""The future of kappa: a random walk with drift, whose steps are correlated between populations."""

from dataclasses import dataclass

import numpy as np

from thiele.valuation.units import FloatArray


@dataclass(frozen=True, eq=False)
class RandomWalk:
    """kappa(t + 1) = kappa(t) + drift + xi, with xi normal, of mean 0 and independent between years."""

    start: FloatArray  # by population, in the last fitted year
    drift: FloatArray
    covariance: FloatArray  # of xi

    @classmethod
    def through(cls, kappas: FloatArray) -> "RandomWalk":
        """The mean and the unbiased covariance of the yearly steps; `kappas` has a row by population."""
        steps = np.diff(kappas)
        return cls(kappas[:, -1], steps.mean(axis=1), np.atleast_2d(np.cov(steps)))

    @property
    def volatility(self) -> FloatArray:
        return np.sqrt(np.diag(self.covariance))

    def central(self, years: int) -> FloatArray:
        """The expected kappa by population after 0, 1, ..., `years` years."""
        return self.start[:, None] + np.outer(self.drift, np.arange(years + 1))

    def paths(self, count: int, years: int, seed: int) -> FloatArray:
        """Independent paths, by path, population and year as in `central`. More paths keep the first ones."""
        values, vectors = np.linalg.eigh(self.covariance)
        root = vectors * np.sqrt(values.clip(0)) @ vectors.T  # unique, and there for a singular matrix too
        steps = np.random.default_rng(seed).standard_normal((count, years, len(root))) @ root
        noise = np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
        return np.asarray(self.central(years) + noise.transpose(0, 2, 1))
