"""The assets, by the types that the standard formula tells apart."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from thiele.valuation.market.curve import Curve
from thiele.valuation.solvency.bonds import Payments
from thiele.valuation.units import FloatArray

EXEMPT_BONDS = ("government_bond", "government_bond_exempt")
SPREAD_BONDS = ("government_bond_non_eea", "government_bond_other", "corporate_bond", "covered_bond")
BONDS = (*EXEMPT_BONDS, *SPREAD_BONDS)
EQUITIES = (
    "equity_type1",
    "equity_type2",
    "equity_infrastructure",
    "equity_infrastructure_corporate",
    "equity_strategic_type1",
    "equity_strategic_type2",
    "equity_long_term_type1",
    "equity_long_term_type2",
)
PROPERTIES = ("property", "property_own_use")
RECEIVABLES = ("receivable", "receivable_overdue")
TYPES = (*BONDS, *EQUITIES, *PROPERTIES, "cash", *RECEIVABLES, "intangible", "unit_linked", "other")


@dataclass(frozen=True, eq=False)
class Assets:
    """A row for each holding, with amounts in the close's currency. Sign: a value is at least 0.

    `table` has asset_id, type, issuer, currency, credit_quality_step (NaN if unrated) and market_value; and
    for bonds, else NaN: nominal, coupon, maturity, spread (a force a year over the currency's curve in
    `curves`) and duration (modified, in years).
    """

    table: pd.DataFrame
    curves: Mapping[str, Curve]

    def __post_init__(self) -> None:
        if unknown := set(self.table["type"].unique()) - set(TYPES):
            raise ValueError(f"unknown types of asset: {', '.join(sorted(map(str, unknown)))}")
        if not (self.table["market_value"] >= 0).all():
            raise ValueError("every asset needs a market value of at least 0")
        if self.of(*BONDS)[["spread", "duration"]].isna().to_numpy().any():
            raise ValueError("every bond needs a spread and a duration")

    @classmethod
    def fitted(cls, holdings: pd.DataFrame, curves: Mapping[str, Curve]) -> Self:
        """With the spread and the duration that each bond's market value implies."""
        table = holdings.reset_index(drop=True).assign(spread=np.nan, duration=np.nan)
        bonds = table[table["type"].isin(BONDS)]
        payments, values = Payments.of(bonds), bonds["market_value"].to_numpy(float)
        spreads = payments.discounted(bonds["currency"], curves).implied_forces(values)
        table.loc[bonds.index, "spread"] = spreads
        table.loc[bonds.index, "duration"] = payments.modified_durations(values)
        return cls(table, curves)

    def of(self, *types: str) -> pd.DataFrame:
        """The rows of those types."""
        return self.table[self.table["type"].isin(types)]

    def by_type(self) -> dict[str, float]:
        sums = self.table.groupby("type")["market_value"].sum()
        return {name: float(sums.get(name, 0.0)) for name in TYPES}

    def by_currency(self) -> dict[str, float]:
        """Without the assets of unit-linked contracts, whose currency risk the policyholders bear."""
        own = self.table[self.table["type"] != "unit_linked"]
        return {str(name): float(x) for name, x in own.groupby("currency")["market_value"].sum().items()}

    def bond_values(self, curves: Mapping[str, Curve]) -> FloatArray:
        """sum_k payment_k P(0, t_k) exp(-spread t_k) for each bond, in the order of the table."""
        bonds = self.of(*BONDS)
        return Payments.of(bonds).discounted(bonds["currency"], curves).values(bonds["spread"].to_numpy())

    def on_curves(self, curves: Mapping[str, Curve]) -> Self:
        """After a move of the curves: bonds keep their spreads, and change in value and duration."""
        table, bonds, values = self.table.copy(), self.of(*BONDS), self.bond_values(curves)
        table.loc[bonds.index, "market_value"] = values
        table.loc[bonds.index, "duration"] = Payments.of(bonds).modified_durations(values)
        return type(self)(table, curves)

    def refitted(self, curves: Mapping[str, Curve]) -> Self:
        """In the same market, measured against other curves: bonds keep their values and change in spread."""
        return self.fitted(self.table, curves)

    def moved(
        self, *, equity: float = 0.0, property: float = 0.0, spread: float = 0.0, funds: float = 0.0
    ) -> Self:
        """After relative changes of equity and property (-0.2 is a fall of 20%), and with a force a year
        added to the spread of the bonds that are not exempt. Of the unit-linked assets, the amount `funds`
        is equity and the rest stays as it is.
        """
        table = self.table.copy()
        table.loc[table["type"].isin(EQUITIES), "market_value"] *= 1 + equity
        if funds:
            table.loc[table["type"] == "unit_linked", "market_value"] *= (
                1 + equity * funds / self.by_type()["unit_linked"]
            )
        table.loc[table["type"].isin(PROPERTIES), "market_value"] *= 1 + property
        table.loc[table["type"].isin(SPREAD_BONDS), "spread"] += spread
        moved = type(self)(table, self.curves)
        return moved.on_curves(self.curves) if spread else moved
