"""Each product's discounted payments, as dates by scenarios. The dates are the whole years from 0.

A payment between two dates is shared between them by its nearness, which keeps its value and its mean time.
Payments are expected over who dies and lapses, gross of reinsurance and in the close's currency.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from thiele.valuation.bonus.declaration import Share
from thiele.valuation.bonus.ledger import scenarios
from thiele.valuation.bonus.paths import Market, Stack
from thiele.valuation.bonus.purchases import BEST_ESTIMATE
from thiele.valuation.fund.revaluation import FundRevaluer
from thiele.valuation.solver.batch import Batch
from thiele.valuation.solver.postings import CENTRE
from thiele.valuation.units import TOLERANCE, FloatArray

DELTA = -1
_EQUITY_STEP = 1e-3


def fixed_values(timing: pd.DataFrame) -> FloatArray:
    """By date, the value now of the payments that do not follow the market, from the table `timing`."""
    start, value = timing["start"].to_numpy(), timing["gross 0"].to_numpy()
    years = np.floor(start + TOLERANCE).astype(np.int64)
    later = timing["gross 1"].to_numpy() + (start + CENTRE - years) * value
    return np.asarray(np.bincount(np.append(years, years + 1), np.append(value - later, later), 1), float)


def fund_payments(blocks: int, batch: Batch) -> pd.DataFrame:
    """A question for a survey. The keys are `product` and `date`, and the columns the scenarios.

    The column `DELTA` has the payments' derivative for a relative change of equity now, in the first block.
    """
    if not batch.product.fund:
        return pd.DataFrame()
    revaluer, code = FundRevaluer(batch), batch.model.code_of(batch.product)
    paid = np.vstack(list(itertools.islice(revaluer.payments(revaluer.market), blocks))).T
    keys = pd.MultiIndex.from_product([[code], range(len(paid))], names=["product", "date"])
    moved = next(revaluer.payments(revaluer.market.moved(equity=1 + _EQUITY_STEP))).T
    table = pd.DataFrame(paid, index=keys)
    table[DELTA] = (moved - paid[:, : moved.shape[1]]).mean(axis=1) / _EQUITY_STEP
    return table


@dataclass(frozen=True)
class BonusPart:
    """Some blocks of a with-profit portfolio."""

    number: int
    share: Share

    @classmethod
    def of(cls, number: int, share: Share, blocks: range) -> "BonusPart":
        book = replace(share.book, sums={BEST_ESTIMATE: share.book.sums[BEST_ESTIMATE]})
        return cls(number, replace(share, book=book, blocks=blocks))

    def payments(self) -> FloatArray:
        """The bonus, times the chance of the portfolio's scenario of the basis."""
        share, rule, model = self.share, self.share.rule, self.share.model
        stack = Stack([share.book.sums[BEST_ESTIMATE]], share.curve, rule.bonus.periods)
        drawn = [model.economy.block(n, share.curve, stack.years, stack.a_year) for n in share.blocks]
        market = Market(rule.bonus, drawn)
        paths = rule.paths(stack, market, share.level())
        units = np.einsum("rtu,rsu->rst", stack.bonus[0, :, :, 1], paths.purchases[0])
        at_ends = (paths.growth[0, :, :, 1:] * units).sum(axis=0) * (market.discount / stack.prices)[:, 1:]
        paid = np.pad(paths.bonus[0] - at_ends, [(0, 0), (0, 1)]) + np.pad(at_ends, [(0, 0), (1, 0)])
        nearness = np.maximum(1 - np.abs(stack.times - np.arange(stack.years + 1)[:, None]), 0.0)
        chance = scenarios(model, model.products[rule.product])[share.portfolio.scenario]
        return np.asarray(chance * np.einsum("dt,st->ds", nearness, paid))
