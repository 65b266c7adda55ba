"""The Smith-Wilson method, by which curves are built before the review.

Reference: Smith and Wilson (2001), "Fitting yield curves with long term constraints"; EIOPA, technical
documentation of the methodology to derive the risk-free interest rate term structures.
"""

import bisect
import functools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from thiele.valuation.market.curve import Curve
from thiele.valuation.market.given_rates import GivenRates
from thiele.valuation.market.interest_stress import InterestStress
from thiele.valuation.market.quotes import NoCurve, Quotes
from thiele.valuation.market.risk_free import YEARS
from thiele.valuation.units import FloatArray

_GRID = 1_000_000  # alpha has six decimals
_STRIDE, _LARGEST = 10_000, 5_000_000  # of the search, in steps of that grid


def _decaying(alpha: float, times: FloatArray, dates: FloatArray) -> FloatArray:
    """exp(-alpha max(t, u)) sinh(alpha min(t, u)), in a form that cannot overflow."""
    t = times[:, None]
    return np.asarray((np.exp(-alpha * np.abs(t - dates)) - np.exp(-alpha * (t + dates))) / 2)


def _heart(alpha: float, times: FloatArray, dates: FloatArray) -> FloatArray:
    return np.asarray(alpha * np.minimum(times[:, None], dates) - _decaying(alpha, times, dates))


@dataclass(frozen=True, eq=False)
class SmithWilson:
    """A discount function, with w = ln(1 + ufr):

    P(t) = exp(-w t) (1 + sum_j H(t, u_j) Qb_j)
    H(t, u) = alpha min(t, u) - exp(-alpha max(t, u)) sinh(alpha min(t, u))
    """

    ufr: float  # the ultimate forward rate, annual effective
    alpha: float
    dates: FloatArray  # u
    qb: FloatArray

    @classmethod
    def fitted(cls, quotes: Quotes, ufr: float, alpha: float) -> Self:
        """With payments C, prices p and Q = diag(exp(-w u)) C, solve Q' H Q b = p - Q' 1."""
        dates, payments, prices = quotes.instruments()
        q = payments * (1 + ufr) ** -dates[:, None]
        b = np.linalg.solve(q.T @ _heart(alpha, dates, dates) @ q, prices - q.sum(axis=0))
        return cls(ufr, alpha, dates, q @ b)

    def spots(self, maturities: FloatArray) -> FloatArray:
        """P(t)^(-1/t) - 1."""
        factors = 1 + _heart(self.alpha, maturities, self.dates) @ self.qb
        if np.any(factors <= 0):
            raise NoCurve(f"the discount factor at {maturities[factors <= 0][0]:g} years is not positive")
        return np.asarray((1 + self.ufr) * factors ** (-1 / maturities) - 1)

    def gap(self, time: float) -> float:
        """|f(t) - w|, a force a year, at a time after the last date; infinite if P ends up below 0."""
        if 1 + self.alpha * self.dates @ self.qb <= 0:
            return np.inf
        at = np.array([time])
        slope = self.alpha * _decaying(self.alpha, at, self.dates)[0] @ self.qb
        return float(abs(slope / (1 + _heart(self.alpha, at, self.dates)[0] @ self.qb)))


@dataclass(frozen=True)
class Convergence:
    """By `point` years the forward force is to be within `tolerance` of ln(1 + ufr)."""

    ufr: float
    point: float
    tolerance: float
    least_alpha: float

    def fit(self, quotes: Quotes, alpha: float | None) -> SmithWilson:
        """Unless given, alpha is the smallest of six decimals that converges: step up, then bisect."""
        if alpha is not None:
            return SmithWilson.fitted(quotes, self.ufr, alpha)

        def converges(steps: int) -> bool:
            return self.fit(quotes, steps / _GRID).gap(self.point) <= self.tolerance

        least = round(self.least_alpha * _GRID)
        enough = next(filter(converges, range(least, _LARGEST, _STRIDE)), None)
        if enough is None:
            raise NoCurve(f"no alpha brings the forward rate to the UFR by {self.point:g} years")
        candidates = range(max(least, enough - _STRIDE), enough + 1)
        return self.fit(quotes, candidates[bisect.bisect_left(candidates, True, key=converges)] / _GRID)


@dataclass(frozen=True, eq=False)
class SmithWilsonRates:
    """The volatility adjustment is added to the spots of the liquid whole years, which are fitted again.

    The shocks then move the spots as they move given ones, the extrapolated ones included.
    """

    quotes: Quotes  # up to the last liquid point
    maturities: FloatArray  # of the curves
    convergence: Convergence
    stress: InterestStress
    va: float = 0.0
    alpha: float | None = None
    alpha_with_va: float | None = None

    @functools.cached_property
    def basic(self) -> SmithWilson:
        return self.convergence.fit(self.quotes, self.alpha)

    @functools.cached_property
    def adjusted(self) -> SmithWilson:
        if not self.va:
            return self.basic
        last = self.quotes.maturities[-1]
        liquid = np.append(YEARS[last > YEARS], last)
        return self.convergence.fit(Quotes(liquid, self.basic.spots(liquid) + self.va), self.alpha_with_va)

    def curve(self, scenario: str, with_va: bool) -> Curve:
        spots = self.basic.spots(self.maturities)
        adjustment = self.adjusted.spots(self.maturities) - spots
        return GivenRates(Curve(self.maturities, spots), self.stress, adjustment).curve(scenario, with_va)

    def shifted(self, shift: float) -> Self:
        """The spots at all payment dates move: together they determine the same curve as the quotes."""
        dates = self.basic.dates
        return replace(self, quotes=Quotes(dates, self.basic.spots(dates) + shift))
