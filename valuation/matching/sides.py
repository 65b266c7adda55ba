"""The assets and the liabilities of one currency, item by item. Amounts are in the close's currency.

Left out are what the standard formula's interest shock leaves out: the risk margin, deferred taxes, debt that
is own funds, and a given unit-linked provision with its assets.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from thiele.valuation.market.curve import Curve
from thiele.valuation.matching.key_rates import KeyRates
from thiele.valuation.solvency.assets import BONDS
from thiele.valuation.solvency.bonds import Payments
from thiele.valuation.solvency.book import Book
from thiele.valuation.solvency.exposures import revalued
from thiele.valuation.solvency.undertaking import SIDES
from thiele.valuation.solver.postings import CENTRE
from thiele.valuation.units import TOLERANCE, FloatArray

ASSETS = ("bonds", "cash", "recoverables", "other_assets")
LIABILITIES = ("benefits", "expenses", "premiums", "other_provisions", "other_liabilities")
SHOCKS = ("up", "down")
_ITEMS = {"premium": "premiums", "benefit": "benefits", "surrender": "benefits", "expense": "expenses"}


def moved_curves(curves: Mapping[str, Curve], key_rates: KeyRates) -> list[Curve]:
    """Those on which everything is valued: the base, the standard formula's `SHOCKS`, then the key rates'."""
    return [*(curves[name] for name in ("base", *SHOCKS)), *key_rates.curves(curves["base"])]


def product_values(book: Book, product: int, curves: Sequence[Curve]) -> FloatArray:
    """A product's best estimate on the `moved_curves` of its liabilities: gross, then net of reinsurance.

    Its payments are held as they are. A product whose payments move with the curve gives its own values here,
    and every key-rate figure and trade follows.
    """
    timing = book.sums["timing"][book.sums["timing"]["product"] == product]
    return np.array([[revalued(timing, side, curves[0], c).sum() for c in curves] for side in SIDES])


class Sides:
    """By item, `payments` has the amounts by year, and `values` their `value` and `timed`, the sum of t P(t)
    over them. `assets` and `liabilities` are the two sides' values on the `moved_curves`.

    Provisions and recoverables are on the curve with the volatility adjustment, all else on the basic one.
    """

    def __init__(self, book: Book, currency: str, key_rates: KeyRates) -> None:
        self._book, self._currency = book, currency
        model, undertaking = book.case.model, book.case.undertaking
        rates = model.risk_free.get(currency)
        self.basic = moved_curves(rates.basic, key_rates) if rates else []
        self._adjusted = moved_curves(rates.liabilities, key_rates) if rates else []
        self.assets, self.liabilities = np.zeros((2, len(self.basic)))
        self.values = pd.DataFrame(0.0, [*ASSETS, *LIABILITIES], ["value", "timed"])
        self.payments: dict[str, pd.Series] = {item: pd.Series(dtype=float) for item in self.values.index}
        for code, product in enumerate(model.products.values()):
            if model.currency_of(product) == currency:
                self._add_product(code)
        for given in undertaking.provisions:
            if given.currency == currency and given.line != "unit_linked":
                self._add("other_provisions", [given.duration], [given.payment], self._adjusted)
        for debt in undertaking.liabilities:
            if debt.currency == currency and not debt.tier:
                self._add("other_liabilities", [debt.duration], [debt.payment], self.basic)
        if undertaking.assets:
            held = undertaking.assets.table
            self._add_assets(held[(held["currency"] == currency) & (held["type"] != "unit_linked")])

    def _pay(self, item: str, times: FloatArray, amounts: FloatArray) -> None:
        years = np.floor(times + TOLERANCE).astype(int) + 1
        self.payments[item] = self.payments[item].add(pd.Series(amounts).groupby(years).sum(), fill_value=0.0)

    def _add(
        self,
        item: str,
        dates: Sequence[float] | FloatArray,
        amounts: Sequence[float] | FloatArray,
        curves: Sequence[Curve],
        spreads: FloatArray | float = 0.0,
    ) -> None:
        """Fixed payments, which keep their spread over the curve."""
        times, paid = np.asarray(dates, dtype=float), np.asarray(amounts, dtype=float)
        self._pay(item, times, paid)
        paid = paid * np.exp(-spreads * times)
        values = np.array([(paid * curve.discount(times)).sum() for curve in curves])
        self.values.loc[item] += np.array([values[0], (times * paid * curves[0].discount(times)).sum()])
        side = self.assets if item in ASSETS else self.liabilities
        side += values

    def _add_assets(self, held: pd.DataFrame) -> None:
        bonds, is_cash = held[held["type"].isin(BONDS)], held["type"] == "cash"
        if len(bonds):
            due = Payments.of(bonds)
            self._add("bonds", due.times, due.amounts, self.basic, bonds["spread"].to_numpy()[due.bonds])
        cash = float(held["market_value"][is_cash].sum())
        others = float(held["market_value"][~is_cash & ~held["type"].isin(BONDS)].sum())
        self._pay("cash", np.zeros(1), np.array([cash]))
        self.values.loc[["cash", "other_assets"], "value"] = [cash, others]
        self.assets += cash + others

    def _add_product(self, code: int) -> None:
        payments, present_values, lateness, timing = (
            self._book.sums[name][self._book.sums[name]["product"] == code]
            for name in ("payments", "present_values", "lateness", "timing")
        )
        for column, item in (_ITEMS | {"ceded": "recoverables"}).items():
            self._pay(item, payments["t"].to_numpy(), payments[column].to_numpy())
        for kind, item in _ITEMS.items():
            self.values.loc[item] += np.array([present_values[f"pv_{kind}"].sum(), lateness[kind].sum()])
        value, moment = (timing[f"gross {power}"] - timing[f"net {power}"] for power in (0, 1))
        timed = moment + (timing["start"] + CENTRE) * value
        self.values.loc["recoverables"] += np.array([value.sum(), timed.sum()])
        gross, net = product_values(self._book, code, self._adjusted)
        self.liabilities += gross
        self.assets += gross - net
