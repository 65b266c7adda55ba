"""The distribution's mean and deviation against the engine's, which come from differential equations."""

from dataclasses import dataclass

import numpy as np

from thiele.valuation.distribution.law import Distribution
from thiele.valuation.solver.engine import Solution
from thiele.valuation.solver.moments import row_moments

OF_DEVIATION = 2e-3
OF_GROSS_VALUE = 1e-5
"""The tolerance is the sum of these shares of the engine's standard deviation and of the gross value."""


@dataclass(frozen=True)
class Comparison:
    """In currency, for one policy."""

    distribution: float
    engine: float
    tolerance: float

    @property
    def gap(self) -> float:
        return self.distribution - self.engine

    @property
    def passed(self) -> bool:
        return abs(self.gap) <= self.tolerance


def compare(distribution: Distribution, solution: Solution) -> tuple[Comparison, Comparison]:
    """The mean and the standard deviation. `solution` is that of the one row, with moments."""
    values, deviation = solution.present_values, float(row_moments(solution, np.ones(1))["std_dev"][0])
    tolerance = OF_DEVIATION * deviation + OF_GROSS_VALUE * float(np.abs(values).sum())
    return (
        Comparison(distribution.mean, float(values.sum()), tolerance),
        Comparison(distribution.std_dev, deviation, tolerance),
    )
