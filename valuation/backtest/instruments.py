"""What a hedge can hold beside cash. Terms may differ by date and by scenario."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from thiele.valuation.backtest.market import Dates, Market
from thiele.valuation.units import FloatArray


class Instrument(Protocol):
    def price(self, market: Market) -> FloatArray:
        """Of one unit, at dates up to its expiry."""


@dataclass(frozen=True, eq=False)
class Bond:
    """Pays 1 at its maturity."""

    maturity: Dates

    def price(self, market: Market) -> FloatArray:
        return market.weight(np.maximum(self.maturity, market.date))


class Equity:
    """The index, with dividends reinvested. Bought with borrowed cash, it is a future."""

    def price(self, market: Market) -> FloatArray:
        return market.equity


@dataclass(frozen=True, eq=False)
class Put:
    """A European put on the index."""

    expiry: Dates
    strike: FloatArray

    def price(self, market: Market) -> FloatArray:
        due = self.expiry
        return market.weight(due) * market.put(due, self.strike, market.forward(due))[0]
