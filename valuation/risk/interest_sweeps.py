"""A policy's variance under discount functions that come with each run, and its expected payments."""

import numpy as np

from thiele.valuation.kernel.graph import Value, floor, maximum, minimum
from thiele.valuation.kernel.program import Book
from thiele.valuation.solver.calendar import Weights
from thiele.valuation.solver.cells import lagrange
from thiele.valuation.solver.flows import MARKET, Discount, by_year_and_time, mean, worth
from thiele.valuation.solver.projection import Projection
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import FloatArray

A_YEAR = 3
"""Within a year, a discount function is the cubic through its values at the ends of so many equal parts."""

AT_ONCE = 4
"""Discount functions in a run, which share the reading of the formulas."""

_NODES = tuple(node / A_YEAR for node in range(A_YEAR + 1))


def nodes(years: int) -> FloatArray:
    return np.arange(A_YEAR * years + 1) / A_YEAR


def cubics(values: FloatArray) -> FloatArray:
    """From nodes by functions: functions by years by coefficients, the highest first."""
    by_year = np.lib.stride_tricks.sliding_window_view(values, A_YEAR + 1, axis=0)[::A_YEAR]
    return np.asarray(np.einsum("cn,yfn->fyc", np.linalg.inv(np.vander(_NODES)), by_year))


class InterestSweeps(Projection):
    """The given array is `AT_ONCE` `cubics` of the input `years`. `on_curve`, they multiply P(0, t).

    The result `variance` is the sum of Hattendorff's variances under them. The book `payments` has, in row
    scenario * (years + 1) + year, the payments at that year's nodes that are worth as much as the expected
    ones under any cubic.
    """

    def __init__(self, terms: Terms, on_curve: bool) -> None:
        super().__init__(terms)
        self._years = terms.graph.input("years")
        self._base: Discount = MARKET if on_curve else lambda _: 1.0
        self.project(values=False)
        self._post_payments()
        self.keep({"variance": sum(map(self._variance, range(AT_ONCE)), 0.0)})
        self.compile()

    def _post_payments(self) -> None:
        for year, by_time in by_year_and_time(self.flows).items():
            values = {t - year: worth(flows, self._base) for t, flows in by_time.items()}
            shares = [sum((lagrange(_NODES, n, t) * x for t, x in values.items()), 0.0) for n in _NODES]
            row = self.terms.scenario * (self._years + 1) + minimum(year, self._years)
            self.forward.post(Book("payments", len(_NODES)), row, shares, self.step.counts)

    def _variance(self, function: int) -> Value:
        def discount(weights: Weights) -> Value:
            year = minimum(maximum(floor(weights.time), 0.0), self._years - 1)
            first, value = (function * self._years + year) * len(_NODES), 0.0 * year
            for power in range(len(_NODES)):
                value = value * (weights.time - year) + self.terms.graph.given(first + power)
            return value * self._base(weights)

        reserves, variances = self.sweep_back(discount, 2)[1]
        within = mean(variances, self.present)
        if not self.terms.with_past:  # the policy is in one cell for certain
            return within
        centre = mean(reserves, self.present)
        gaps = {cell: reserves.get(cell, 0.0) - centre for cell in self.present}
        return within + mean({cell: gap * gap for cell, gap in gaps.items()}, self.present)
