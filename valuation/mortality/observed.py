"""What was observed, and how far a model's rates lie from it.

Arrays have a row for each age and a column for each calendar year, and NaN where a value is missing.
`log_rates` are a model's ln m, with m the central death rate a year.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, TypeAlias

import numpy as np

from thiele.valuation.units import BoolArray, FloatArray


@dataclass(frozen=True, eq=False)
class Counts:
    """Deaths D, Poisson with mean E m for an exposure of E years (Brouhns, Denuit and Vermunt, 2002)."""

    method: ClassVar[str] = "poisson"
    deaths: FloatArray
    exposures: FloatArray

    @cached_property
    def used(self) -> BoolArray:
        """No deaths are an observation; no exposure is none."""
        return np.isfinite(self.deaths) & (self.exposures > 0)

    @cached_property
    def rates(self) -> FloatArray:
        return self.deaths / np.where(self.used, self.exposures, np.nan)

    def score(self, log_rates: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The log-likelihood's first derivative by each ln m, D - E m, and minus its second, E m."""
        expected = np.where(self.used, self.exposures * np.exp(log_rates), 0)
        return np.where(self.used, self.deaths, 0) - expected, expected

    def residuals(self, log_rates: FloatArray) -> FloatArray:
        """Deviance residuals, sign(D - E m) sqrt(2 (D ln(D / (E m)) - D + E m))."""
        excess, expected = self.score(log_rates)
        logs = np.log(np.where(self.rates > 0, self.rates, 1)) - log_rates
        deviance = 2 * np.where(self.rates > 0, self.deaths * logs - excess, expected)
        return np.where(self.used, np.sign(excess) * np.sqrt(deviance.clip(0)), np.nan)


@dataclass(frozen=True, eq=False)
class Rates:
    """Central rates whose logarithms have errors of one variance (Lee and Carter, 1992)."""

    method: ClassVar[str] = "least_squares"
    rates: FloatArray

    @cached_property
    def used(self) -> BoolArray:
        """A rate of 0 has no logarithm."""
        return self.rates > 0

    def score(self, log_rates: FloatArray) -> tuple[FloatArray, FloatArray]:
        """As for `Counts`, with minus half the sum of squares for the log-likelihood."""
        return np.nan_to_num(self.residuals(log_rates)), self.used.astype(float)

    def residuals(self, log_rates: FloatArray) -> FloatArray:
        """The observed logarithm less the model's."""
        return np.log(np.where(self.used, self.rates, np.nan)) - log_rates


Observed: TypeAlias = Counts | Rates
