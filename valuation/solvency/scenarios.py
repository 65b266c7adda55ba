"""Market risk: what each scenario does to the assets and the liabilities together.

Articles are those of Delegated Regulation (EU) 2015/35.
"""

from functools import cached_property

import numpy as np
import pandas as pd

from thiele.valuation.capital.life import chosen
from thiele.valuation.market.interest_stress import SCENARIOS
from thiele.valuation.market.risk_free import basic_curves
from thiele.valuation.solvency.assets import Assets
from thiele.valuation.solvency.book import Book
from thiele.valuation.solvency.undertaking import SIDES, Case

COLUMNS = ["assets", "liabilities", "assets_after", *(f"liabilities_{side}" for side in SIDES)]


def other_liabilities(case: Case) -> pd.DataFrame:
    """Each with its value on the basic curves `SCENARIOS`."""
    rows = []
    for item in case.undertaking.liabilities:
        curves = case.model.risk_free[item.currency].basic
        values = (item.payment * float(curves[name].discount(item.duration)) for name in SCENARIOS)
        rows.append((item.name, item.kind, item.currency, item.tier or 0, *values))
    table = pd.DataFrame(rows, columns=["name", "kind", "currency", "tier", *SCENARIOS])
    return table.astype(dict.fromkeys(SCENARIOS, float))


class MarketRisk:
    """Recoverables are assets. Subordinated debt that is own funds, and the risk margin, play no part."""

    def __init__(self, book: Book, assets: Assets, others: pd.DataFrame) -> None:
        """`others` are the `other_liabilities` of the book's case."""
        self._book, self._assets, self._case = book, assets, book.case
        self._rules = book.case.rules.market
        self._owed = pd.concat([book.segments, others[others["tier"] == 0]])

    @cached_property
    def table(self) -> pd.DataFrame:
        """By scenario: what it moves, before and after, and the `gross` and `net` charge.

        A charge is the fall in assets less liabilities, and at least 0. A provision's rise under `equity` is
        divided between its types as the assets' fall is. Art. 83, 165-188 and 206(2).
        """
        case, owed, segments = self._case, self._owed, self._book.segments
        up, down = (basic_curves(case.model.risk_free, scenario) for scenario in ("up", "down"))
        shocks = self._rules.shocks(self._assets, up, down, case.undertaking.symmetric_adjustment)
        falls = (shocks["before"] - shocks["after"]).filter(like="equity")
        shares = falls / falls.sum() if falls.any() else falls.index.to_series().eq("equity_type1")
        rows = {}
        for name, before, after in shocks.itertuples():
            key, share = ("equity", float(shares[name])) if name in shares else (name, 1.0)
            moved = [p for p in case.undertaking.provisions if share and key in p.shocks["gross"]]
            liabilities = shocked = sum((share * p.value(case.model) for p in moved), 0.0)
            if (curve := name.removeprefix("interest_")) in SCENARIOS:
                before += segments["ceded base"].sum()
                after += segments[f"ceded {curve}"].sum()
                liabilities, shocked = owed["base"].sum(), owed[curve].sum()
            rises = (sum(share * p.shocks[side][key] for p in moved) for side in SIDES)
            rows[name] = np.array([before, liabilities, after, *(shocked + rise for rise in rises)])
            rows[name][-1] += self._book.bonus_change(name) if curve in SCENARIOS else 0.0
        rows["equity_type1"] += self.on_the_index.to_numpy()
        table = pd.DataFrame.from_dict(rows | self._currencies(), orient="index", columns=COLUMNS)
        fall = table["assets"] - table["assets_after"] - table["liabilities"]
        return table.assign(**{side: (fall + table[f"liabilities_{side}"]).clip(lower=0.0) for side in SIDES})

    @cached_property
    def on_the_index(self) -> pd.Series:
        """The `COLUMNS` of the products that follow the equity index, which is of type 1, and of the assets
        that are held for their funds."""
        book, case = self._book, self._case
        codes = [code for code, p in enumerate(case.model.products.values()) if p.fund or p.bonus]
        owed, ceded = (book.segments[column][codes].sum() for column in ("base", "ceded base"))
        rise, recovered = (
            book.funds[c].sum() if len(book.funds) else 0.0 for c in ("equity", "ceded equity")
        )
        held = case.undertaking.held_for_funds(case.model)
        after = held * (1 - case.model.economy.equity_fall) + ceded + recovered
        gross = owed + rise
        return pd.Series([held + ceded, owed, after, gross, gross + book.bonus_change("equity")], COLUMNS)

    def _currencies(self) -> dict[str, list[float]]:
        """`currency_up USD` is a rise of the dollar. A product's funds count as assets in its currency;
        unit-linked provisions that are given are left out on both sides."""
        model, held, rows = self._case.model, self._assets.by_currency(), {}
        for currency in (currency for currency in model.exchange if currency != model.currency):
            owed = self._owed[(self._owed["currency"] == currency) & (self._owed["line"] != "unit_linked")]
            assets, liabilities = held.get(currency, 0.0) + owed["ceded base"].sum(), owed["base"].sum()
            if len(self._book.funds):
                linked = self._book.segments.join(self._book.funds["fund"], how="inner")
                linked = linked[linked["currency"] == currency]
                assets += linked["fund"].sum() + linked["ceded base"].sum()
                liabilities += linked["base"].sum()
            shock = self._rules.currency_shock(currency, model.currency)
            for name, factor in (("up", 1 + shock), ("down", 1 - shock)):
                after = [factor * assets, *[factor * liabilities] * len(SIDES)]
                rows[f"currency_{name} {currency}"] = [assets, liabilities, *after]
        return rows

    def _worse(self, *scenarios: str) -> str:
        """The choice is made on the net charges. Art. 165(2) and 188(7)."""
        return scenarios[int(chosen(*(self.table.loc[list(scenarios), side].to_numpy() for side in SIDES)))]

    @cached_property
    def interest_scenario(self) -> str:
        """If neither loses, it is `interest_down`, whose correlations are the higher."""
        return self._worse("interest_down", "interest_up")

    @cached_property
    def currency_scenarios(self) -> list[str]:
        ups = [name for name in self.table.index if name.startswith("currency_up")]
        return [self._worse(up, up.replace("_up", "_down", 1)) for up in ups]

    def charges(self, side: str) -> dict[str, float]:
        losses = {str(name): float(loss) for name, loss in self.table[side].items()}
        charges = {name: losses[name] for name in ("interest_up", "interest_down")} | {
            "interest": losses[self.interest_scenario],
            "equity": self._rules.equity(losses),
            **{name: losses[name] for name in ("property", "spread", "concentration")},
            "currency": sum((losses[name] for name in self.currency_scenarios), 0.0),
        }
        return charges | {"total": self._rules.total(charges, self.interest_scenario == "interest_down")}
