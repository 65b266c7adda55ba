"""The economic scenarios of a close, a block at a time."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from thiele.valuation.economy.block import BLOCK, Block
from thiele.valuation.economy.gaussian import GaussianRate, Vasicek
from thiele.valuation.economy.given import GivenScenarios, block_size
from thiele.valuation.economy.interest_chain import InterestChain
from thiele.valuation.economy.motions import RATE, Motions, running, with_twins, yearly_normals
from thiele.valuation.market.curve import Curve
from thiele.valuation.market.hedging import HullWhite
from thiele.valuation.units import FloatArray

Unfitted: TypeAlias = Vasicek | InterestChain | GivenScenarios
"""Interest that has a curve of its own."""

_NO_INTEREST = Curve.flat(0.0)


@dataclass(frozen=True)
class Economy:
    """dS = r S dt + equity_volatility S dW, with W correlated with the short rate's Brownian motion.

    Interest is `short_rate` fitted to the curve, unless it is `unfitted`. That is taken as it is on the
    close's `own_curve`, however far apart they are. `short_rate` is then Vasicek's mean reversion and
    volatility, or what the hedges assume.
    """

    short_rate: HullWhite = HullWhite()  # noqa: RUF009
    equity_volatility: float = 0.0
    correlation: float = 0.0
    scenarios: int = 1024
    seed: int = 1
    accuracy: float = 2e-3  # the largest standard error that passes, as a share of the gross value
    equity_level: float = 1.0  # by which a what-if multiplies all equity at t = 0
    equity_fall: float = 0.39  # under the standard formula's shock
    unfitted: Unfitted | None = None
    own_curve: Curve = _NO_INTEREST
    gives_curve: bool = False  # whether the close takes its curve from what is unfitted
    is_asked_for: bool = False  # whether the close file wants scenarios, even if no product does

    @property
    def is_certain(self) -> bool:
        """Whether every scenario is the curve's forward rates."""
        return bool(self.gaussian_rate) and not (self.short_rate.volatility or self.equity_volatility)

    @property
    def gaussian_rate(self) -> HullWhite | None:
        """The short rate if it is fitted to the curve and equity is lognormal, so that closed forms hold."""
        fitted = self.unfitted is None or (self.gives_curve and isinstance(self.unfitted, Vasicek))
        return self.short_rate if fitted else None

    @property
    def given(self) -> GivenScenarios | None:
        return self.unfitted if isinstance(self.unfitted, GivenScenarios) else None

    @property
    def law(self) -> GaussianRate | InterestChain:
        """That of interest, before any shift to a curve. Given scenarios have none."""
        assert not isinstance(self.unfitted, GivenScenarios)
        return self.unfitted or GaussianRate(self.short_rate)

    @property
    def size(self) -> int:
        """Of a block."""
        return block_size(self.given.count) if self.given else BLOCK

    @property
    def blocks(self) -> int:
        return -(-(self.given.count if self.given else self.scenarios) // self.size)

    def equity_variances(self, times: FloatArray) -> FloatArray:
        """Var ln S(t) = v(t) + 2 Cov(integral of r, sigma W(t)) + sigma^2 t, under the `gaussian_rate`."""
        rate, sigma = self.short_rate, self.equity_volatility
        return (
            rate.variances(times) + 2 * self.correlation * sigma * rate.covariances(times) + sigma**2 * times
        )

    def block(self, number: int, curve: Curve, years: int, a_year: int = 12) -> Block:
        """The same in every process. Raises `NoAnswer` if given ones are too short."""
        times = np.arange(years * a_year + 1) / a_year
        if self.given:
            return self.given.block(number, times, self.own_curve).shifted(curve, self.own_curve, 1 / a_year)
        law, yearly = self.law, yearly_normals(self.seed, number, years)
        motions = Motions.of(yearly, self.short_rate.mean_reversion, a_year, self.seed, number)
        motion = running(self.correlation * motions.rate + (1 - self.correlation**2) ** 0.5 * motions.equity)
        equity = np.exp(self.equity_volatility * motion - self.equity_volatility**2 * times / 2)
        if isinstance(law, InterestChain):
            block = law.block(times, with_twins(yearly[:, RATE]), equity)
        else:
            block = law.block(times, motions, equity)
        return block.shifted(curve, self.own_curve if self.unfitted else _NO_INTEREST, 1 / a_year)
