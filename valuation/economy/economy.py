"""The economic scenarios of a close, a block at a time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from thiele.valuation.market.curve import Curve
from thiele.valuation.market.hedging import HullWhite
from thiele.valuation.units import FloatArray

BLOCK = 64
"""Scenarios. Blocks are independent, so the spread of their means gives a standard error; the scenarios
within one are not."""


@dataclass(frozen=True, eq=False)
class Block:
    """Equally likely scenarios by `times`."""

    times: FloatArray  # in equal steps from 0
    short_rate: FloatArray  # a force
    discount: FloatArray  # D(0, t), the inverse of the bank account
    equity: FloatArray  # with dividends reinvested, from 1
    bonds: Callable[[int, FloatArray], FloatArray]
    """For a position in `times` and some terms: P(t, t + term), as scenarios by terms."""


@dataclass(frozen=True)
class Economy:
    """dS = r S dt + equity_volatility S dW, with W correlated with the short rate's Brownian motion."""

    short_rate: HullWhite = HullWhite()  # noqa: RUF009
    equity_volatility: float = 0.0
    correlation: float = 0.0
    scenarios: int = 1024
    seed: int = 1
    accuracy: float = 2e-3  # the largest standard error that passes, as a share of the gross value
    equity_level: float = 1.0  # by which a what-if multiplies all equity at t = 0
    equity_fall: float = 0.39  # under the standard formula's shock

    @property
    def is_certain(self) -> bool:
        return not (self.short_rate.volatility or self.equity_volatility)

    @property
    def gaussian_rate(self) -> HullWhite | None:
        """The short rate if it is fitted to the curve and equity is lognormal, so that closed forms hold."""
        return self.short_rate

    @property
    def blocks(self) -> int:
        return -(-self.scenarios // BLOCK)

    def block(self, number: int, curve: Curve, years: int, a_year: int = 12) -> Block:
        """Exact at its times, and the same in every process. Each scenario has an antithetic twin.

        r = f(0, t) + v'(t) / 2 + x, where dx = -kappa x dt + sigma dW and v is the variance of x's integral.
        """
        rate, step = self.short_rate, 1 / a_year
        times, unit = np.arange(years * a_year + 1) * step, HullWhite(rate.mean_reversion, 1.0)
        normal = np.random.default_rng([self.seed, number]).standard_normal((len(times) - 1, 3, BLOCK // 2))
        first, second, third = np.concatenate([normal, -normal], axis=2).swapaxes(0, 1)
        points, weights = np.polynomial.legendre.leggauss(8)
        loadings = np.array([unit.loading(u) for u in step * (points + 1) / 2], dtype=float)
        slope = weights @ loadings / 2
        motion = step**0.5 * first
        summed = slope * motion + (step * weights @ (loadings - slope) ** 2 / 2) ** 0.5 * second
        shocks = rate.volatility * (motion - rate.mean_reversion * summed)
        x, decay = np.zeros((len(times), BLOCK)), np.exp(-rate.mean_reversion * step)
        for i, shock in enumerate(shocks):
            x[i + 1] = decay * x[i] + shock
        loading, variance = (
            np.array(list(map(f, times)), dtype=float) for f in (rate.loading, rate.variance)
        )
        log_prices = curve.log_discount(times)

        def running(changes: FloatArray) -> FloatArray:
            return np.vstack([np.zeros(BLOCK), changes.cumsum(axis=0)]).T

        log_discount = log_prices - variance / 2 - running(loading[1] * x[:-1] + rate.volatility * summed)
        own = self.correlation * motion + (step * (1 - self.correlation**2)) ** 0.5 * third
        log_equity = self.equity_volatility * running(own) - self.equity_volatility**2 * times / 2
        forward = curve.forward_forces(np.append(times, times[-1] + step))
        convexity = (rate.volatility * loading) ** 2 / 2

        def bonds(i: int, terms: FloatArray) -> FloatArray:
            ahead = np.array(list(map(rate.loading, terms)), dtype=float)
            spread = rate.volatility**2 * loading[i] * (1 - rate.mean_reversion * loading[i] / 2)
            today = curve.log_discount(times[i] + terms) - log_prices[i]
            return np.asarray(np.exp(today - ahead * (x[i, :, None] + convexity[i] + spread * ahead / 2)))

        return Block(
            times, forward + convexity + x.T, np.exp(log_discount), np.exp(log_equity - log_discount), bonds
        )
