"""Simulated markets on a grid of dates, and what bonds and options are worth in them.

A date is a position in the grid. Scenarios are the last axis of every array.
"""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from thiele.valuation.economy.economy import Economy
from thiele.valuation.market.curve import Curve
from thiele.valuation.market.hedging import Hedging
from thiele.valuation.units import FloatArray, IntArray

Dates: TypeAlias = IntArray | int

UNTAXED = Hedging()


class Grid:
    """`a_year` dates a year, and what Hull-White says of each up to `years`, as a time or as a term."""

    def __init__(self, economy: Economy, curve: Curve, a_year: int, years: int) -> None:
        rate = economy.gaussian_rate
        assert rate
        self.economy, self.curve, self.a_year = economy, curve, a_year
        self.times = times = np.arange(years * a_year + 1) / a_year
        self.log_discount = curve.log_discount(times)
        self.loading, self.variance = rate.loadings(times), rate.variances(times)
        self.rate_variance = rate.rate_variances(times)
        # Of the integral of r with the equity's own noise, and the variance of ln S.
        self.covariance = economy.correlation * economy.equity_volatility * rate.covariances(times)
        self.equity_variance = economy.equity_variances(times)


@dataclass(frozen=True, eq=False)
class Market:
    """At one date, or at a column of dates. `rate` is the short rate less today's forward force."""

    grid: Grid
    date: Dates
    rate: FloatArray
    equity: FloatArray

    def at(self, dates: Dates) -> "Market":
        """For a market that holds all dates."""
        column = dates if isinstance(dates, int) else dates[:, None]
        return Market(self.grid, column, self.rate[dates], self.equity[dates])

    def moved(self, equity: float, rate: float) -> "Market":
        """With the index changed by a share, and the short rate by a force."""
        return replace(self, rate=self.rate + rate, equity=self.equity * (1 + equity))

    def log_price(self, due: Dates) -> FloatArray:
        """ln P(t, s) = ln (P(0, s) / P(0, t)) - B rate - B^2 Var r(t) / 2, with B = B(s - t)."""
        grid, loading = self.grid, self.grid.loading[due - self.date]
        today = grid.log_discount[due] - grid.log_discount[self.date]
        return np.asarray(today - loading**2 * grid.rate_variance[self.date] / 2 - loading * self.rate)

    def weight(self, due: Dates, hedging: Hedging = UNTAXED) -> FloatArray:
        """F(t, s), as `Hedging.log_weight` has it at t = 0."""
        grid, term, kept = self.grid, due - self.date, 1 - hedging.tax
        frictions = hedging.expense * grid.times[term] - hedging.tax * kept / 2 * grid.variance[term]
        return np.asarray(np.exp(kept * self.log_price(due) + frictions))

    def forward(self, due: Dates, hedging: Hedging = UNTAXED) -> FloatArray:
        """E[D~(t, s) S(s)] / F(t, s) = S(t) exp(gamma Cov(integral of r, ln S(s))) / P(t, s)."""
        grid, term = self.grid, due - self.date
        tilt = hedging.tax * (grid.variance[term] + grid.covariance[term])
        return np.asarray(self.equity * np.exp(tilt - self.log_price(due)))

    def put(self, due: Dates, strike: FloatArray, forward: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Black's K Phi(-d2) - X Phi(-d1) for the forward X, and its second term, which is X d/dX of it."""
        from scipy.special import ndtr

        deviation = np.sqrt(np.maximum(self.grid.equity_variance[due - self.date], 1e-30))
        below = (np.log(np.maximum(strike, 1e-300)) - np.log(forward)) / deviation
        exposure = -forward * ndtr(below - deviation / 2)
        return strike * ndtr(below + deviation / 2) + exposure, exposure


class Paths:
    """A block of scenarios over so many periods.

    `discount` is D(0, t), and `modified` is D~(0, t), at the rate (1 - gamma) r - delta.
    """

    def __init__(self, grid: Grid, hedging: Hedging, number: int, periods: int) -> None:
        block = grid.economy.block(number, grid.curve, -(-periods // grid.a_year), grid.a_year)
        dates, year = np.arange(periods + 1)[:, None], grid.a_year
        equity = np.ascontiguousarray(block.equity.T[: periods + 1])
        prices = np.array([block.bonds(date, np.ones(1))[:, 0] for date in range(periods + 1)])
        unmoved = Market(grid, dates, np.zeros(1), equity).log_price(dates + year)
        self.market = Market(grid, dates, (unmoved - np.log(prices)) / grid.loading[year], equity)
        self.discount = np.ascontiguousarray(block.discount.T[: periods + 1])
        self.modified = self.discount ** (1 - hedging.tax) * np.exp(hedging.expense * grid.times[dates])
        self.grid, self.hedging, self.periods, self.scenarios = grid, hedging, periods, equity.shape[1]
