"""Risk-minimising hedges with tax and expenses, under a Hull-White short rate fitted to the curve.

Vasicek's is the case in which the curve is the model's own.

Reference: Furrer, "Multi-state modeling in the mathematics of life insurance", section 7.4.
"""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from thiele.valuation.kernel.elementary import faded
from thiele.valuation.kernel.graph import Value
from thiele.valuation.units import FloatArray


@dataclass(frozen=True, slots=True)
class HullWhite:
    """dr = (theta(t) - kappa r) dt + sigma dW, with kappa the mean reversion and sigma the volatility."""

    mean_reversion: float = 0.1
    volatility: float = 0.0

    def loading(self, s: Value) -> Value:
        """B(s) = (1 - exp(-kappa s)) / kappa = -d ln P(0, s) / dr, in years."""
        return faded(self.mean_reversion, s)

    def loadings(self, times: FloatArray) -> FloatArray:
        kappa = self.mean_reversion
        return np.asarray(-np.expm1(-kappa * times) / kappa if kappa else times, dtype=float)

    def rate_variances(self, times: FloatArray) -> FloatArray:
        """Var r(t) = sigma^2 B (1 - kappa B / 2)."""
        loadings = self.loadings(times)
        return self.volatility**2 * loadings * (1 - self.mean_reversion * loadings / 2)

    def covariance(self, s: Value) -> Value:
        """sigma (s - B) / kappa: that of the integral of r up to s with W(s)."""
        return cast(Value, self._covariance(s, self.loading(s)))

    def covariances(self, times: FloatArray) -> FloatArray:
        return np.asarray(self._covariance(times, self.loadings(times)))

    def _covariance(self, s: Any, loading: Any) -> Any:
        kappa = self.mean_reversion
        return self.volatility * ((s - loading) / kappa if kappa > 1e-6 else s * s / 2)

    def variance(self, s: Value) -> Value:
        """v(s) = (sigma / kappa)^2 (s - B - kappa B^2 / 2): the variance of the integral of r up to s."""
        return cast(Value, self._variance(s, self.loading(s)))

    def variances(self, times: FloatArray) -> FloatArray:
        return np.asarray(self._variance(times, self.loadings(times)))

    def _variance(self, s: Any, loading: Any) -> Any:
        kappa, sigma = self.mean_reversion, self.volatility
        if kappa < 1e-4:  # the closed form cancels; this is its series
            x = kappa * s
            return sigma**2 * s * s * s * (1 / 3 - x * (1 / 4 - x * (7 / 60 - x / 24)))
        return (sigma / kappa) ** 2 * (s - loading - kappa / 2 * loading * loading)


@dataclass(frozen=True, slots=True)
class Hedging:
    short_rate: HullWhite = HullWhite()
    tax: float = 0.0  # gamma: the share taken of all investment returns, and refunded on losses
    expense: float = 0.0  # delta: a force on the portfolio's value
    bonds: tuple[float, ...] = (1.0, 2.0, 3.0, 5.0, 10.0, 15.0, 20.0, 30.0, 50.0)  # maturities

    def __post_init__(self) -> None:
        if not self.bonds or np.any(np.diff(self.bonds, prepend=0.0) <= 0):
            raise ValueError("a hedge needs bonds of positive, rising maturities")

    @property
    def frictionless(self) -> bool:
        return self.tax == 0 and self.expense == 0

    def log_weight(self, s: Value, log_discount: Value) -> Value:
        """ln F(s), where F(s) is what must be held now to pay 1 at s and the tax and expenses until then.

        F(s) = P(0, s)^(1 - gamma) exp(delta s - gamma (1 - gamma) v(s) / 2)
        """
        kept = 1 - self.tax
        return kept * log_discount + self.expense * s - self.tax * kept / 2 * self.short_rate.variance(s)

    def holdings(self, value: FloatArray, exposure: FloatArray) -> FloatArray:
        """The market values held in cash (column 0) and in each bond, for each row of the arguments.

        Column b of `value` is the sum of F(s) Y(s), and of `exposure` that of B(s) F(s) Y(s), over the
        expected payments Y(s) from bond b - 1's maturity (or 0) until bond b's (or for ever).

        Every holding with sum_b B(T_b) x_b = sum_s B(s) F(s) Y(s) minimises the risk. The one taken splits
        each payment between the two bonds next to it, cash being the bond of maturity 0, so that both
        value and exposure match. A payment beyond the longest bond is matched by that bond and borrowed cash.

        Sign: positive is held, negative is sold short. A row adds up to the value with tax and expenses.
        """
        loadings = self.short_rate.loadings(np.append(0.0, self.bonds))
        gaps = np.diff(loadings)
        excess = exposure[:, :-1] - loadings[:-1] * value[:, :-1]
        longer = np.divide(excess, gaps, out=np.zeros_like(excess), where=gaps > 1e-6 * loadings[1:])
        held = np.zeros_like(value)
        held[:, 1:] = longer
        held[:, 1:-1] += (value[:, :-1] - longer)[:, 1:]
        held[:, -1] += exposure[:, -1] / loadings[-1]
        held[:, 0] = value.sum(axis=1) - held.sum(axis=1)
        return held
