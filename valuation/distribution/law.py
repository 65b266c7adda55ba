"""A distribution on finitely many values."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from thiele.valuation.units import FloatArray

_SAME = 1e-11  # values this close, relative to the largest, differ by rounding alone
_ROUNDING = 1e-12  # of a sum of probabilities
_GRAINS_IN_ATOM = 20


@dataclass(frozen=True, eq=False)
class Distribution:
    """Of a present value Z, in currency at t = 0; outgo is positive."""

    values: FloatArray  # rising
    probabilities: FloatArray
    grain: float  # the largest probability that one sampled path stands for; 0 if none was sampled

    @classmethod
    def of_outcomes(cls, values: FloatArray, weights: FloatArray, grain: float) -> Self:
        order = np.argsort(values)
        values, weights = values[order], weights[order]
        firsts = np.flatnonzero(np.diff(values, prepend=-np.inf) > _SAME * np.abs(values).max())
        return cls(values[firsts] + 0.0, np.add.reduceat(weights, firsts), grain)

    @cached_property
    def _cumulative(self) -> FloatArray:
        return np.append(0.0, np.cumsum(self.probabilities))

    @cached_property
    def mean(self) -> float:
        return float(np.sum(self.probabilities * self.values))

    @cached_property
    def std_dev(self) -> float:
        return float(np.sqrt(np.sum(self.probabilities * (self.values - self.mean) ** 2)))

    def below(self, amounts: FloatArray) -> FloatArray:
        """P(Z < u)."""
        return self._cumulative[np.searchsorted(self.values, amounts, "left")]

    def at_most(self, amounts: FloatArray) -> FloatArray:
        """P(Z <= u)."""
        return self._cumulative[np.searchsorted(self.values, amounts, "right")]

    def quantiles(self, levels: FloatArray) -> FloatArray:
        """The smallest u with P(Z <= u) >= level."""
        positions = np.searchsorted(self._cumulative[1:], levels - _ROUNDING)
        return self.values[np.minimum(positions, len(self.values) - 1)]

    def atoms(self, most: int) -> tuple[FloatArray, FloatArray]:
        """The likeliest values and their probabilities, without those that a few sampled paths could make."""
        found = np.flatnonzero(self.probabilities > _GRAINS_IN_ATOM * self.grain)
        found = found[np.argsort(-self.probabilities[found], kind="stable")[:most]]
        return self.values[found], self.probabilities[found]
