"""The replicating portfolio of one product.

First each date's payments are fitted with the assets of that date. What is left of a bucket of dates is then
added up, and fitted with all of the bucket's assets. So the payments decide the maturities wherever the
scenarios cannot tell two assets apart.

Reference: Koller, "Stochastic Models in Life Insurance", section 11.4.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from thiele.valuation.economy.economy import Economy
from thiele.valuation.market.curve import Curve
from thiele.valuation.model.analyses import FEWEST_BLOCKS, Replication
from thiele.valuation.replication.assets import BOND, EQUITY, OPTIONS, Asset, AssetMarket
from thiele.valuation.replication.regression import fit
from thiele.valuation.units import BoolArray, FloatArray

_NEGLIGIBLE = 1e-10  # of the payments' size
_FEWEST_SCENARIOS = 8  # on either side of an option's strike


def roles(blocks: int, size: int) -> tuple[BoolArray, BoolArray, BoolArray]:
    """The scenarios that choose the assets, those that say how many, and those that judge the result."""
    place = np.arange(blocks).repeat(size) % FEWEST_BLOCKS
    return place < 2, place == 2, place == 3


@dataclass(frozen=True)
class Replica:
    holdings: pd.DataFrame  # an `Asset`, its `amount` in the close's currency, its value, each shock's rise
    liabilities: FloatArray  # the sum of the discounted payments in each scenario,
    assets: FloatArray  # and that of the holdings'
    candidates: int
    dependent: int  # candidates that a fit could not tell from others, or that have too few scenarios
    condition: float  # the largest of the regressions


@dataclass(frozen=True)
class Liability:
    """`fixed` is by date, and `simulated` by date and scenario. `curves` are those of the interest shocks."""

    number: int
    request: Replication
    economy: Economy
    blocks: int
    curve: Curve
    curves: dict[str, Curve]
    fixed: FloatArray
    simulated: FloatArray
    delta: float  # of the payments at date 0, whose equity no scenario can show

    def replica(self) -> Replica:
        economy, years = self.economy, self._last_date()
        market = AssetMarket(economy, self.curve, self.blocks, years)
        choosing, stopping, _ = roles(self.blocks, economy.size)
        paid = np.zeros((years + 1, len(choosing)))
        paid[: len(self.simulated)] = self.simulated[: years + 1]
        for date, value in enumerate(self.fixed[: years + 1]):
            paid[date] += value / market.prices[date] * market.payoff(Asset(BOND, date))

        listed = [a for date in range(years + 1) for a in market.candidates(self.request, date, choosing)]
        assets = [a for a in listed if a.instrument not in OPTIONS or _is_seen(market.payoff(a)[choosing])]
        payoffs, dates = np.array(list(map(market.payoff, assets))), np.array([a.maturity for a in assets])
        units, dependent, condition = np.zeros(len(assets)), np.zeros(len(assets), dtype=bool), 1.0
        negligible, width = _NEGLIGIBLE * np.abs(paid).mean(axis=1).sum(), self.request.bucket_years
        spans = [(date, date) for date in range(years + 1)]
        spans += [(t + 1 if t else 0, min(t + width, years)) for t in range(0, years, width) if width > 1]
        for first, last in spans:
            own = (dates >= first) & (dates <= last)
            left = paid[first : last + 1].sum(axis=0) - np.einsum("c,cs->s", units[own], payoffs[own])
            found = fit(payoffs[own], left, choosing, stopping, negligible, with_first=first == last)
            units[own] += found.units
            dependent[own] |= found.dependent
            condition = max(condition, found.condition)
        passed, delta = len(listed) - len(assets), self.delta * self.request.equity
        assets.insert(1, Asset(EQUITY, 0))  # in place of as much of the cash, which pays the same
        units, payoffs = np.append([units[0] - delta, delta], units[1:]), np.vstack([payoffs[0], payoffs])
        held = np.abs(units) * payoffs.mean(axis=1) > negligible
        return Replica(
            self._valued(
                [asset for asset, kept in zip(assets, held, strict=True) if kept], units[held], market
            ),
            paid.sum(axis=0),
            np.einsum("c,cs->s", units[held], payoffs[held]),
            len(listed),
            passed + int((dependent & ~np.delete(held, 1)).sum()),
            condition,
        )

    def _last_date(self) -> int:
        """With a payment. Later ones have only rounding, and a scenario file may not reach them."""
        sizes = [np.abs(self.fixed), np.abs(self.simulated).mean(axis=1)]
        least = _NEGLIGIBLE * sum(size.sum() for size in sizes)
        return max(int(np.flatnonzero(size > least).max(initial=0)) for size in sizes)

    def _valued(self, assets: list[Asset], units: FloatArray, market: AssetMarket) -> pd.DataFrame:
        def values(market: AssetMarket) -> FloatArray:
            return np.asarray(units * list(map(market.price, assets)))

        economy, span, now = self.economy, (self.blocks, len(market.prices) - 1), values(market)
        shocked = {name: AssetMarket(economy, curve, *span) for name, curve in self.curves.items()}
        shocked["equity"] = AssetMarket(economy, self.curve, *span, 1 - economy.equity_fall)
        rises = {name: values(moved) - now for name, moved in shocked.items()}
        return pd.DataFrame(assets, columns=Asset._fields).assign(amount=units, market_value=now, **rises)


def _is_seen(payoffs: FloatArray) -> bool:
    """An option that nearly never pays, or nearly always, would be fitted to a few scenarios."""
    return _FEWEST_SCENARIOS <= int(np.count_nonzero(payoffs)) <= len(payoffs) - _FEWEST_SCENARIOS
