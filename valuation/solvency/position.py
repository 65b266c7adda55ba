"""The solvency position: the balance sheet, the SCR, the MCR and the own funds.

Amounts are in the close's currency. Articles are those of Delegated Regulation (EU) 2015/35.
"""

from functools import cached_property
from typing import Any

import pandas as pd

from thiele.valuation.solvency.assets import Assets
from thiele.valuation.solvency.capital import Tiers, absorbed_by_provisions
from thiele.valuation.solvency.scenarios import MarketRisk, other_liabilities
from thiele.valuation.solvency.undertaking import LINES, SIDES
from thiele.valuation.solvency.underwriting import MODULES, Underwriting
from thiele.valuation.solver.losses import CAPITAL_AT_RISK


class Position:
    """`close` is the position of the close itself, if this is that of another case."""

    def __init__(self, underwriting: Underwriting, assets: Assets, close: "Position | None" = None) -> None:
        self.underwriting = underwriting
        self.book = book = underwriting.book
        self.assets = assets
        self.liabilities = other_liabilities(book.case)
        self.market = MarketRisk(book, assets, self.liabilities)
        self.undertaking, self.rules = book.case.undertaking, book.case.rules.capital
        self._close = close or self

    @cached_property
    def segments(self) -> pd.DataFrame:
        """The book's, with the `recoverable` less the loss by default, which goes by the ceded outgo."""
        segments, treaties = self.book.segments, self.book.treaties
        recoverable = segments["ceded base"].copy()
        for treaty in treaties.index[treaties["default"] > 0]:
            cessions = self.book.sums["cessions"]
            outgo = cessions[cessions["treaty"] == treaty].set_index("product")["outgo"]
            recoverable.loc[outgo.index] -= treaties["default"][treaty] * outgo / outgo.sum()
        return segments.assign(recoverable=recoverable)

    @cached_property
    def _before_tax(self) -> dict[str, float]:
        """Assets are positive and liabilities negative."""
        subordinated = self.liabilities["kind"] == "subordinated"
        return {
            "assets": float(self.assets.table["market_value"].sum()),
            "recoverables": float(self.segments["recoverable"].sum()),
            "technical_provisions": -float(self.segments["base"].sum()) - self.underwriting.risk_margin,
            "subordinated_debt": -float(self.liabilities["base"][subordinated].sum()),
            "other_liabilities": -float(self.liabilities["base"][~subordinated].sum()),
        }

    @cached_property
    def _lowest_deferred_tax(self) -> float:
        """A loss creates a deferred tax asset only as far as future profits are probable. Art. 15 and 207."""
        undertaking = self.undertaking
        return min(undertaking.deferred_tax, 0.0) - undertaking.tax_rate * undertaking.future_profits

    @cached_property
    def deferred_tax(self) -> float:
        """Net; positive is a liability. In another case than the close it follows the gain or loss."""
        gain = sum(self._before_tax.values()) - sum(self._close._before_tax.values())
        return max(
            self.undertaking.deferred_tax + self.undertaking.tax_rate * gain, self._lowest_deferred_tax
        )

    @cached_property
    def balance_sheet(self) -> dict[str, float]:
        """Every item without sign, but for the excess of assets over liabilities."""
        items = {
            name: (amount if name in ("assets", "recoverables") else -amount) + 0.0
            for name, amount in self._before_tax.items()
        }
        return items | {
            "deferred_tax_asset": max(-self.deferred_tax, 0.0) + 0.0,
            "deferred_tax_liability": max(self.deferred_tax, 0.0),
            "excess": sum(self._before_tax.values()) - self.deferred_tax,
        }

    @cached_property
    def default(self) -> dict[str, float]:
        return self.underwriting.default(self.assets)

    def modules(self, side: str) -> dict[str, float]:
        charges = self.underwriting.charges[side]
        return {
            "market": self.market.charges(side)["total"],
            "default": self.default["total"],
            **{module: float(charges[module]["total"][0]) for module in MODULES},
        }

    @cached_property
    def scr(self) -> dict[str, float]:
        """SCR = BSCR + operational + Adj_TP + Adj_DT + add-on. Art. 87 and 203-207.

        Adj_DT = -min(tax rate * (BSCR + operational + Adj_TP), how far the deferred tax can fall)
        """
        intangibles = self.rules.parameters["intangibles"] * self.assets.by_type()["intangible"]
        basic, net = (
            float(self.rules.basic(pd.DataFrame([self.modules(s)]))[0]) + intangibles for s in SIDES
        )
        operational = float(self.underwriting.operational(basic)[0])
        by_provisions = float(
            absorbed_by_provisions(basic, net, max(self.segments["discretionary"].sum(), 0))
        )
        loss = basic + operational + by_provisions
        by_tax = 0.0 - min(self.undertaking.tax_rate * loss, self.deferred_tax - self._lowest_deferred_tax)
        return {
            "intangibles": intangibles,
            "basic": basic,
            "net_basic": net,
            "operational": operational,
            "adjustment_provisions": by_provisions,
            "adjustment_tax": by_tax,
            "add_on": self.undertaking.capital_add_on,
            "total": loss + by_tax + self.undertaking.capital_add_on,
        }

    @cached_property
    def minimum_volumes(self) -> dict[str, float]:
        """What the linear MCR rests on: net of reinsurance, without risk margin, and at least 0. Art. 251."""
        segments = self.segments
        net = (
            (segments["base"] - segments["recoverable"])
            .groupby(segments["line"])
            .sum()
            .reindex(LINES)
            .fillna(0)
        )
        discretionary = segments["discretionary"].sum()
        volumes = {
            "with_profit_guaranteed": net["with_profit"] - discretionary,
            "with_profit_discretionary": discretionary,
            "unit_linked": net["unit_linked"],
            "other": net["other_life"] + net["health"],
            CAPITAL_AT_RISK: segments[CAPITAL_AT_RISK].sum(),
        }
        return {name: max(float(volume), 0.0) for name, volume in volumes.items()}

    @cached_property
    def mcr(self) -> dict[str, float]:
        return self.rules.minimum(self.minimum_volumes, self.scr["total"], self.undertaking.absolute_minimum)

    @cached_property
    def basic_funds(self) -> Tiers:
        """The excess of assets, less foreseeable dividends, plus subordinated debt. Art. 69-77."""
        sheet = self.balance_sheet
        first, second, third = (
            float(self.liabilities["base"][self.liabilities["tier"] == n].sum()) for n in (1, 2, 3)
        )
        unrestricted = sheet["excess"] - sheet["deferred_tax_asset"] - self.undertaking.foreseeable_dividends
        return Tiers(unrestricted, first, second, third + sheet["deferred_tax_asset"])

    @cached_property
    def eligible(self) -> tuple[Tiers, Tiers]:
        """For the SCR, and for the MCR."""
        ancillary = self.undertaking.ancillary_funds
        return self.rules.eligible(self.basic_funds, ancillary, self.scr["total"], self.mcr["total"])

    def figures(self) -> dict[str, Any]:
        """What a close with assets adds to its summary. A ratio is None if nothing is required."""
        scr, mcr, default = self.scr["total"], self.mcr["total"], self.default
        for_scr, for_mcr = self.eligible
        net = {module: self.underwriting.charges["net"][module].iloc[0].to_dict() for module in MODULES}
        tiers = {"basic": self.basic_funds, "eligible": for_scr, "eligible_for_mcr": for_mcr}
        return {
            "assets": self.balance_sheet["assets"],
            "assets_by_type": {name: value for name, value in self.assets.by_type().items() if value},
            "own_funds": sum(for_scr),
            "solvency_ratio": sum(for_scr) / scr if scr else None,
            "mcr": mcr,
            "mcr_ratio": sum(for_mcr) / mcr if mcr else None,
            "balance_sheet": self.balance_sheet,
            "tiers": {name: funds._asdict() | {"total": sum(funds)} for name, funds in tiers.items()},
            "minimum": self.minimum_volumes | {k: v for k, v in self.mcr.items() if k != "total"},
            "scr": {
                "market": self.market.charges("gross"),
                "default": default["total"],
                "default_type1": default["type1"],
                "default_type2": default["type2"],
                **self.scr,
                "net": {"market": self.market.charges("net"), **net},
            },
        }
