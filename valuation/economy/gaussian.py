"""Gaussian short rates: r = a function of time + x, where dx = -kappa x dt + sigma dW from x(0) = 0.

Reference: Koller, "Stochastic Models in Life Insurance", chapter 9.
"""

from dataclasses import dataclass

import numpy as np

from thiele.valuation.economy.block import Block
from thiele.valuation.economy.motions import Motions, running, with_twins
from thiele.valuation.market.hedging import HullWhite
from thiele.valuation.units import FloatArray


@dataclass(frozen=True)
class GaussianRate:
    """r = f(0, t) + v'(t) / 2 + x. Here the forward rates f are 0, which a shift fits to any curve."""

    dynamics: HullWhite

    def log_prices(self, times: FloatArray) -> FloatArray:
        """ln P(0, t)."""
        return np.zeros_like(times)

    def forward_forces(self, times: FloatArray) -> FloatArray:
        return np.zeros_like(times)

    def block(self, times: FloatArray, motions: Motions, deflated_equity: FloatArray) -> Block:
        """Exact at its times."""
        rate = self.dynamics
        kappa, sigma = rate.mean_reversion, rate.volatility
        loadings, log_prices = rate.loadings(times), self.log_prices(times)
        x, decay = np.zeros((len(times), motions.rate.shape[1])), np.exp(-kappa * times[1:2])
        for i, shock in enumerate(sigma * (motions.rate - kappa * motions.integral)):
            x[i + 1] = decay * x[i] + shock
        integral = running(loadings[1:2] * x[:-1] + sigma * motions.integral)
        discount = np.exp(log_prices - rate.variances(times) / 2 - integral)
        above, spreads = with_twins(x) + (sigma * loadings) ** 2 / 2, rate.rate_variances(times)

        def bonds(i: int, terms: FloatArray) -> FloatArray:
            ahead = rate.loadings(terms)
            today = self.log_prices(times[i] + terms) - log_prices[i]
            return np.asarray(np.exp(today - ahead * (above[:, i, None] + spreads[i] * ahead / 2)))

        return Block(times, self.forward_forces(times) + above, discount, deflated_equity / discount, bonds)

    def covariances(self, times: FloatArray) -> FloatArray:
        """Of the D(0, t) / P(0, t): exp(C) - 1, where C = v(s) + sigma^2 B(s)^2 B(u - s) / 2 for s <= u."""
        rate, earlier = self.dynamics, np.minimum.outer(times, times)
        carried = (rate.volatility * rate.loadings(earlier)) ** 2 / 2
        return np.asarray(
            np.expm1(rate.variances(earlier) + carried * rate.loadings(np.abs(times[:, None] - times)))
        )

    def moments(self, times: FloatArray, payments: FloatArray) -> FloatArray:
        """The mean, variance and third central moment of the value of each row of payments at these times.

        With w their values and H the `covariances`, the last is 3 sum_i w_i (H w)_i^2 + trace (diag(w) H)^3.
        """
        values, covariances = payments * np.exp(self.log_prices(times)), self.covariances(times)
        shared, triangles = values @ covariances, np.zeros(len(values))
        for row, own in enumerate(values):
            paid = np.flatnonzero(own)
            matrix = own[paid, None] * covariances[np.ix_(paid, paid)]
            triangles[row] = np.sum(matrix @ matrix * matrix.T)
        third = 3 * np.sum(values * shared**2, axis=1) + triangles
        return np.array([values.sum(axis=1), np.sum(values * shared, axis=1), third])


@dataclass(frozen=True)
class Vasicek(GaussianRate):
    """dr = kappa (mean - r) dt + sigma dW in the real world, with forces `start` and `mean`.

    Under the pricing measure the rate reverts to theta = mean - market_price_of_risk * sigma / kappa.
    """

    start: float
    mean: float
    market_price_of_risk: float = 0.0

    @property
    def _theta(self) -> float:
        return self.mean - self.market_price_of_risk * self.dynamics.volatility / self.dynamics.mean_reversion

    def log_prices(self, times: FloatArray) -> FloatArray:
        """ln P(0, t) = -theta t - (start - theta) B(t) + v(t) / 2."""
        rate, theta = self.dynamics, self._theta
        return rate.variances(times) / 2 - theta * times - (self.start - theta) * rate.loadings(times)

    def forward_forces(self, times: FloatArray) -> FloatArray:
        rate, loadings = self.dynamics, self.dynamics.loadings(times)
        expected = self.start + (self._theta - self.start) * rate.mean_reversion * loadings
        return expected - (rate.volatility * loadings) ** 2 / 2
