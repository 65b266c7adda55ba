"""The candidate assets. Each pays once, at a whole year T, in its own currency.

    bond  1                  equity  S(T), from S(0) = 1          cash  the bank account, 1 / D(0, T)
    put   max(K - S(T), 0)   call    max(S(T) - K, 0)             floorlet  max(K - L, 0)

L = 1 / P(T - 1, T) - 1 is the rate of the year that ends at T.
"""

import functools
import math
from collections.abc import Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from thiele.valuation.economy.economy import Economy
from thiele.valuation.market.curve import Curve
from thiele.valuation.model.analyses import Replication
from thiele.valuation.units import BoolArray, FloatArray

INSTRUMENTS = BOND, EQUITY, CASH, PUT, CALL, FLOORLET = "bond", "equity", "cash", "put", "call", "floorlet"
OPTIONS = PUT, CALL, FLOORLET

_PUT_QUANTILES, _FLOORLET_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9), (0.2, 0.5, 0.8)


class Asset(NamedTuple):
    instrument: str
    maturity: int
    strike: float = 0.0


def _black_put(forward: float, strike: float, variance: float) -> float:
    """E max(K - X, 0) for a lognormal X with this mean, and this variance of its logarithm."""
    if variance <= 0:
        return max(strike - forward, 0.0)
    below, deviation = math.log(strike / forward) / variance**0.5, variance**0.5
    return strike * NormalDist().cdf(below + deviation / 2) - forward * NormalDist().cdf(
        below - deviation / 2
    )


class AssetMarket:
    """The first `blocks` of scenarios on a curve, at whole years, with equity times `level`."""

    def __init__(self, economy: Economy, curve: Curve, blocks: int, years: int, level: float = 1.0) -> None:
        self._economy, self._blocks, self._years, self._level = economy, blocks, max(years, 1), level
        self._curve, self.prices = curve, curve.discount(np.arange(years + 1))

    @functools.cached_property
    def _paths(self) -> FloatArray:
        """D, S and L, each as dates by scenarios. L is 0 at first, and where scenarios have no bonds."""
        parts, given = [], self._economy.given
        for number in range(self._blocks):
            block = self._economy.block(number, self._curve, self._years, 1)
            rates = np.zeros_like(block.discount)
            for year in range(self._years) if not given or len(given.terms) else ():
                rates[:, year + 1] = 1 / block.bonds(year, np.ones(1))[:, 0] - 1
            parts.append([block.discount.T, self._level * block.equity.T, rates.T])
        return np.concatenate(parts, axis=2)

    def candidates(self, request: Replication, date: int, seen: BoolArray) -> Iterator[Asset]:
        """Those of one date, the plainest first. Default strikes are quantiles of the scenarios `seen`."""
        if not date:
            yield Asset(CASH, 0)
            return
        yield from (Asset(name, date) for name in (BOND, EQUITY, CASH) if name != EQUITY or request.equity)
        if request.expiries is not None and date not in request.expiries:
            return
        _, equity, rates = self._paths[:, date, seen]
        puts, floorlets = request.puts, request.floorlets
        if puts is None:
            puts = (1.0, *(float(f"{x:.2g}") for x in np.quantile(equity, _PUT_QUANTILES)))
        if floorlets is None:
            floorlets = tuple(np.quantile(rates, _FLOORLET_QUANTILES).round(3).tolist())
        for name, strikes in zip(OPTIONS, (puts, request.calls, floorlets), strict=True):
            yield from (Asset(name, date, strike) for strike in sorted(set(strikes)))

    def payoff(self, asset: Asset) -> FloatArray:
        """In each scenario, discounted with its bank account."""
        discount, equity, rate = self._paths[:, asset.maturity]
        if asset.instrument not in OPTIONS:
            linear = {BOND: discount, EQUITY: discount * equity, CASH: np.ones_like(discount)}
            return np.asarray(linear[asset.instrument])
        short = asset.strike - (rate if asset.instrument == FLOORLET else equity)
        return np.asarray(discount * np.maximum(-short if asset.instrument == CALL else short, 0.0))

    def price(self, asset: Asset) -> float:
        """Options have Black's formula under a Gaussian rate, and otherwise the mean of the scenarios.

        ln (1 + L) has the variance B(1)^2 Var r(T - 1).
        """
        (instrument, date, strike), economy = asset, self._economy
        bond, rate = float(self.prices[date]), economy.gaussian_rate
        if instrument not in OPTIONS:
            return {BOND: bond, EQUITY: self._level, CASH: 1.0}[instrument]
        if rate is None:
            return float(self.payoff(asset).mean())
        t = np.array(float(date))
        if instrument == FLOORLET:
            variance = float(rate.loadings(np.array(1.0)) ** 2 * rate.rate_variances(t - 1))
            return bond * _black_put(float(self.prices[date - 1]) / bond, 1 + strike, variance)
        variance = float(economy.equity_variances(t))
        put = bond * _black_put(self._level / bond, strike, variance)
        return put if instrument == PUT else put + self._level - strike * bond
