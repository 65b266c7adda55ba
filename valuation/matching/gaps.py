"""The gaps between assets and liabilities by currency, and the trades that close those in the key rates.

Reference: Koller, "Stochastic Models in Life Insurance", sections 11.1 and 11.4.
"""

from typing import Any

import numpy as np
import pandas as pd

from thiele.valuation.market.key_rates import BASIS_POINT, KeyRates
from thiele.valuation.matching.sides import ASSETS, LIABILITIES, SHOCKS, Sides
from thiele.valuation.solvency.book import Book
from thiele.valuation.units import FloatArray

_PAID = [item for item in (*ASSETS, *LIABILITIES) if item != "other_assets"]
_SIDES = ["assets", "liabilities", "gap"]
_COLUMNS: dict[str, dict[str, Any]] = {
    "cash_flow_gaps": {"year": "int64"} | dict.fromkeys([*_PAID, *_SIDES, "cumulative_gap"], float),
    "durations": {"item": "str", "value": float, "duration": float},
    "key_rates": dict.fromkeys(["maturity", *_SIDES, "asset_duration", "liability_duration"], float),
    "trades": {"instrument": "str"} | dict.fromkeys(["maturity", "units", "market_value"], float),
}


def matching_results(book: Book) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """The tables, which have no rows unless they are asked for, and the summary's entry."""
    model, figures = book.case.model, {}
    parts: dict[str, list[pd.DataFrame]] = {name: [] for name in _COLUMNS}
    for code, (currency, exchange) in enumerate(model.exchange.items()):
        if key_rates := model.analyses.matching:
            gaps = _Gaps(Sides(book, currency, key_rates), key_rates, exchange)
            if len(gaps.durations) or currency == model.currency:
                figures[currency] = gaps.figures()
                for name, tables in parts.items():
                    tables.append(getattr(gaps, name).assign(currency=code))
    types = {name: {"currency": "int64"} | columns for name, columns in _COLUMNS.items()}
    return {
        name: pd.concat(tables or [pd.DataFrame()]).reindex(columns=list(types[name])).astype(types[name])
        for name, tables in parts.items()
    }, {"matching": figures} if figures else {}


def _durations(timed: Any, value: Any) -> Any:
    """A mean time has no meaning for a value of 0."""
    return timed / np.where(value == 0, np.nan, value) + 0.0


class _Gaps:
    """Of one currency, with an attribute for each table. A gap is assets less liabilities."""

    def __init__(self, sides: Sides, key_rates: KeyRates, exchange: float) -> None:
        self._sides, self._key_rates = sides, key_rates
        values = sides.values[sides.values.any(axis=1)]
        self.durations = values.assign(
            item=values.index, duration=_durations(values["timed"], values["value"])
        )
        self.cash_flow_gaps = self._by_year()
        self.key_rates = self.trades = pd.DataFrame()
        self._traded = np.zeros(0)
        if sides.basic:  # in a currency without a curve, nothing has a date
            self._close(exchange)

    def _by_year(self) -> pd.DataFrame:
        table = pd.DataFrame(self._sides.payments).fillna(0.0)
        last = np.max(table.index[table.any(axis=1)].to_numpy(dtype=int), initial=0)
        table = table.reindex(pd.RangeIndex(1, last + 1, name="year"), fill_value=0.0)
        assets, liabilities = (table[list(items)].sum(axis=1) for items in (ASSETS, LIABILITIES))
        gap = assets - liabilities
        return table.assign(
            assets=assets, liabilities=liabilities, gap=gap, cumulative_gap=gap.cumsum()
        ).reset_index()

    def _changes(self, values: FloatArray) -> FloatArray:
        return self._key_rates.changes(values[..., 1 + len(SHOCKS) :]) + 0.0

    def _close(self, exchange: float) -> None:
        """A zero-coupon bond at a key maturity moves with that key rate alone, so each gap has its own trade.
        Cash, which no rate moves, pays for them all.
        """
        sides, maturities = self._sides, np.array(self._key_rates.maturities, dtype=float)
        assets, liabilities = self._changes(sides.assets), self._changes(sides.liabilities)
        self.key_rates = pd.DataFrame(
            {
                "maturity": maturities,
                "assets": assets,
                "liabilities": liabilities,
                "gap": assets - liabilities,
                "asset_duration": _durations(-assets / BASIS_POINT, sides.assets[0]),
                "liability_duration": _durations(-liabilities / BASIS_POINT, sides.liabilities[0]),
            }
        )
        prices = exchange * np.array([curve.discount(maturities) for curve in sides.basic]).T
        units = (liabilities - assets) / np.diag(self._changes(prices)) + 0.0
        costs = units * prices[:, 0]
        self._traded = units @ prices - costs.sum()
        self.trades = pd.DataFrame(
            {
                "instrument": ["cash", *["bond"] * len(units)],
                "maturity": [0.0, *maturities],
                "units": [0.0 - costs.sum() / exchange, *units],
                "market_value": [0.0 - costs.sum(), *costs],
            }
        )

    def figures(self) -> dict[str, Any]:
        values, years = self._sides.values["value"], self.cash_flow_gaps
        short = years["year"][years["cumulative_gap"] < -1e-9 * years["liabilities"].abs().sum()]
        figures = {
            "assets": float(values[list(ASSETS)].sum()),
            "liabilities": float(values[list(LIABILITIES)].sum()),
            "first_shortfall": int(short.iloc[0]) if len(short) else None,
        }
        if not len(self.trades):
            return figures
        surplus = self._sides.assets - self._sides.liabilities
        return figures | {
            "basis_point": float(self.key_rates["gap"].sum()),
            "cash_after_trades": float(values["cash"] + self.trades["market_value"][0]),
            **{
                when: {f"interest_{name}": float(x[1 + i] - x[0]) for i, name in enumerate(SHOCKS)}
                for when, x in (("before_trades", surplus), ("after_trades", surplus + self._traded))
            },
        }
