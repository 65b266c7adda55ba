"""The assets and the liabilities of one currency, item by item. Amounts are in the close's currency.

Left out are what the standard formula's interest shock leaves out: the risk margin, deferred taxes, debt that
is own funds, and a given unit-linked provision with its assets. The policies' funds cancel against the
unit-linked assets, so the item `unit_linked` is what the insurer pays and gets beyond them.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from thiele.valuation.market.curve import Curve
from thiele.valuation.market.key_rates import BASIS_POINT, KeyRates
from thiele.valuation.model.product import Product
from thiele.valuation.solvency.assets import BONDS
from thiele.valuation.solvency.bonds import Payments
from thiele.valuation.solvency.book import Book
from thiele.valuation.solvency.exposures import revalued
from thiele.valuation.solvency.undertaking import SIDES
from thiele.valuation.solver.postings import CENTRE
from thiele.valuation.units import TOLERANCE, FloatArray

ASSETS = ("bonds", "cash", "recoverables", "other_assets")
LIABILITIES = (
    "benefits",
    "expenses",
    "premiums",
    "bonus",
    "unit_linked",
    "other_provisions",
    "other_liabilities",
)
SHOCKS = ("up", "down")
_ITEMS = {"premium": "premiums", "benefit": "benefits", "surrender": "benefits", "expense": "expenses"}


def moved_curves(curves: Mapping[str, Curve], key_rates: KeyRates) -> list[Curve]:
    """Those on which everything is valued: the base, the standard formula's `SHOCKS`, then the key rates'."""
    return [*(curves[name] for name in ("base", *SHOCKS)), *key_rates.curves(curves["base"])]


class Sides:
    """By item, `payments` has the amounts by year, and `values` their `value` and `timed`, the sum of t P(t)
    over them: the fall of the value per unit of a parallel rise, which is what it is for payments that
    follow the market. `assets` and `liabilities` are the two sides' values on the `moved_curves`.

    Provisions and recoverables are on the curve with the volatility adjustment, all else on the basic one.
    """

    def __init__(self, book: Book, currency: str, key_rates: KeyRates) -> None:
        self._book, self._key_rates = book, key_rates
        model, undertaking = book.case.model, book.case.undertaking
        rates = model.risk_free.get(currency)
        self.basic = moved_curves(rates.basic, key_rates) if rates else []
        self._adjusted = moved_curves(rates.liabilities, key_rates) if rates else []
        self.assets, self.liabilities = np.zeros((2, len(self.basic)))
        self.values = pd.DataFrame(0.0, [*ASSETS, *LIABILITIES], ["value", "timed"])
        self.payments: dict[str, pd.Series] = {item: pd.Series(dtype=float) for item in self.values.index}
        for code, product in enumerate(model.products.values()):
            if model.currency_of(product) == currency:
                self._add_product(code, product)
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

    def _own(self, name: str, code: int) -> pd.DataFrame:
        return self._book.sums[name][self._book.sums[name]["product"] == code]

    def _add_product(self, code: int, product: Product) -> None:
        payments, timing = self._own("payments", code), self._own("timing", code)
        if not len(payments):
            return
        years, curves = payments["t"].to_numpy(), self._adjusted
        self._pay("recoverables", years, payments["ceded"].to_numpy())
        gross, net = (
            np.array([revalued(timing, side, curves[0], c).sum() for c in curves]) for side in SIDES
        )
        if product.fund:
            self._pay("unit_linked", years, payments[list(_ITEMS)].sum(axis=1).to_numpy())
            self._add_fund(code, gross[0], gross[0] - net[0])
            return
        lateness = self._own("lateness", code)
        for kind, item in _ITEMS.items():
            self._pay(item, years, payments[kind].to_numpy())
            self.values.loc[item] += np.array([lateness[f"pv_{kind}"].sum(), lateness[kind].sum()])
        value, moment = (timing[f"gross {power}"] - timing[f"net {power}"] for power in (0, 1))
        timed = moment + (timing["start"] + CENTRE) * value
        self.values.loc["recoverables"] += np.array([value.sum(), timed.sum()])
        self.liabilities += gross
        self.assets += gross - net
        if product.bonus:
            self._add_bonus(code)

    def _add_revalued(self, item: str, value: float, shocked: pd.DataFrame, moved: pd.Series) -> None:
        """Payments that follow the market, from their rises under the `SHOCKS` and on the key rates."""
        side = self.assets if item in ASSETS else self.liabilities
        side += value + np.concatenate([[0.0], shocked.sum(), moved])
        timed = -self._key_rates.changes(moved.to_numpy()).sum() / BASIS_POINT
        self.values.loc[item] += np.array([value, timed])

    def _add_bonus(self, code: int) -> None:
        paid, value = self._own("market_payments", code), self._own("bonus", code)["value"].sum()
        for item, sign in (("bonus", 1), ("benefits", -1)):
            self._pay(item, paid["t"].to_numpy(), sign * paid["bonus"].to_numpy())
        shocked = self._own("bonus_changes", code)[[f"interest_{way}" for way in SHOCKS]]
        self._add_revalued("bonus", value, shocked, self._own("bonus_key_rates", code)["rise"])

    def _add_fund(self, code: int, best_estimate: float, recoverables: float) -> None:
        sales, funds, moved = (self._own(n, code) for n in ("market_payments", "funds", "fund_key_rates"))
        self._pay("unit_linked", sales["t"].to_numpy(), -sales["sold"].to_numpy())
        gross, ceded = (funds[[f"{side}interest_{way}" for way in SHOCKS]] for side in ("", "ceded "))
        self._add_revalued("unit_linked", best_estimate - funds["fund"].sum(), gross, moved["rise"])
        self._add_revalued("recoverables", recoverables, ceded, moved["ceded"])
