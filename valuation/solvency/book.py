"""The insurance liabilities, by segment: each product, and each provision that is given."""

import itertools
from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from thiele.valuation.capital.life import ALL_SHOCKS, BY_POLICY
from thiele.valuation.close.rows import PRESENT_VALUES
from thiele.valuation.market.interest_stress import SCENARIOS
from thiele.valuation.model.product import KINDS
from thiele.valuation.solvency.exposures import revalued
from thiele.valuation.solvency.undertaking import SIDES, Case
from thiele.valuation.solver.losses import CAPITAL_AT_RISK
from thiele.valuation.solver.postings import CENTRE
from thiele.valuation.units import TOLERANCE, FloatArray

_VALUES = [*SCENARIOS, *(f"ceded {scenario}" for scenario in SCENARIOS)]


class Book:
    """`sums` are the tables of `exposures`. Amounts are in the close's currency; outgo is positive.

    A segment is a position among the model's products, followed by the undertaking's provisions.
    """

    def __init__(self, case: Case, sums: Mapping[str, pd.DataFrame]) -> None:
        self.case = case
        self.sums = sums
        self._model = model = case.model
        self._given = dict(enumerate(case.undertaking.provisions, len(model.products)))
        self._losses: dict[tuple[object, ...], pd.DataFrame] = {}  # of the policies

    @cached_property
    def years(self) -> pd.DataFrame:
        """By segment and by the t at which a year begins: its payments by kind, those `ceded` and those that
        are `bonus`, and their values at 0 on each of the curves `SCENARIOS`. No curve moves the value of
        the bonus, which is `discretionary`: that is the gross shock (Art. 83).
        """
        model, timing, parts = self._model, self.sums["timing"], []
        for code, product in enumerate(model.products.values()):
            own = timing[timing["product"] == code]
            curves = model.risk_free[model.currency_of(product)].liabilities
            values: dict[str, FloatArray] = {}
            for name in SCENARIOS:
                gross, net = (revalued(own, side, curves["base"], curves[name]) for side in SIDES)
                values |= {name: gross, f"ceded {name}": gross - net}
            parts.append(
                pd.DataFrame(values).assign(segment=code, t=np.floor(own["start"].to_numpy() + TOLERANCE))
            )
        parts.append(self.sums["payments"].rename(columns={"product": "segment"}))
        if "bonus" in self.sums:
            bonus = self.sums["bonus"].rename(columns={"product": "segment", "amount": "bonus"})
            parts.append(bonus.assign(**dict.fromkeys([*SCENARIOS, "discretionary"], bonus["value"])))
        for code, given in self._given.items():
            worth = {name: given.value(model, name) for name in SCENARIOS}
            share = given.discretionary / (worth["base"] or 1.0)
            paid = {"benefit": given.payment, "bonus": share * given.payment}
            parts.append(pd.DataFrame([{"segment": code, "t": given.duration // 1} | paid | worth]))
        columns = ["segment", "t", *_VALUES, *KINDS, "ceded", "bonus", "discretionary"]
        table = pd.concat(parts).reindex(columns=columns)
        return table.astype({"segment": int, "t": int}).groupby(["segment", "t"], as_index=False).sum()

    @cached_property
    def segments(self) -> pd.DataFrame:
        """`base` is the best estimate, `ceded base` the reinsurers' part; `up` and `down` are shocked."""
        model, losses = self._model, self.sums["losses"]
        rows = [
            (p.name, p.line, p.has_options, model.currency_of(p), "policies", 0.0)
            for p in model.products.values()
        ]
        rows += [(p.name, p.line, False, p.currency, p.kind, p.discretionary) for p in self._given.values()]
        table = pd.DataFrame(
            rows, columns=["name", "line", "guarantees", "currency", "kind", "discretionary"]
        )
        table = table.join(self.years.groupby("segment")[_VALUES].sum())
        table["discretionary"] += (
            self.years.groupby("segment")["discretionary"].sum().reindex(table.index, fill_value=0.0)
        )
        for side, curve in itertools.product(("", "ceded "), ("up", "down")) if len(self.funds) else ():
            revalued_fund = table[f"{side}base"] + self.funds[f"{side}interest_{curve}"]
            table[side + curve] = revalued_fund.fillna(table[side + curve])
        table = table.join(self.sums["present_values"].set_index("product"))
        table = table.join(losses[losses["t"] == 0].set_index("product")[CAPITAL_AT_RISK])
        for code, given in self._given.items():
            table.loc[code, ["pv_benefit", CAPITAL_AT_RISK]] = [table["base"][code], given.capital_at_risk]
        return table.fillna(dict.fromkeys([*_VALUES, *PRESENT_VALUES, CAPITAL_AT_RISK], 0.0))

    @cached_property
    def funds(self) -> pd.DataFrame:
        """By unit-linked product, the table of `fund.sums.shocks`."""
        return self.sums["funds"].set_index("product") if "funds" in self.sums else pd.DataFrame()

    def bonus_change(self, shock: str) -> float:
        """Of the policies' future discretionary benefits under a shock now, as the bonus rules respond."""
        return float(self.sums["bonus_changes"][shock].sum()) if "bonus_changes" in self.sums else 0.0

    @cached_property
    def bonus_to_come(self) -> FloatArray:
        """The policies' future discretionary benefits at each t, in money of that time."""
        return self.run_off("discretionary", "with_profit")

    @cached_property
    def horizon(self) -> pd.RangeIndex:
        """Every t at which anything is left."""
        return pd.RangeIndex(
            int(max(self.sums["losses"]["t"].max(), *(p.duration for p in self._given.values()), 0)) + 1
        )

    def by_year(self, column: str, *lines: str) -> FloatArray:
        """A column of `years` over the horizon, for some lines of business."""
        years = self.years[self.segments["line"][self.years["segment"]].isin(lines).to_numpy()]
        return years.groupby("t")[column].sum().reindex(self.horizon, fill_value=0.0).to_numpy()

    def run_off(self, column: str, *lines: str) -> FloatArray:
        """The value at each t, in money of that time, of the payments from t on."""
        return np.cumsum(self.by_year(column, *lines)[::-1])[::-1] / self._model.curve.discount(self.horizon)

    def while_held(self, duration: float) -> FloatArray:
        """1 in each year for which a provision that is given bears its risks: at least the first."""
        return np.asarray(self.horizon.to_numpy() < max(duration - TOLERANCE, 1), dtype=float)

    def _of_policies(self, reinsured: bool, *lines: str) -> pd.DataFrame:
        if (key := (reinsured, *lines)) not in self._losses:
            table = self.sums["losses" if reinsured else "gross_losses"]
            table = table[self.segments["line"].isin(lines).to_numpy()[table["product"]]]
            self._losses[key] = table.groupby("t")[ALL_SHOCKS].sum().reindex(self.horizon, fill_value=0.0)
        return self._losses[key]

    def losses(self, side: str, *lines: str, reinsured: bool = True) -> pd.DataFrame:
        """Under each underwriting shock applied at each t, in money of that time.

        The bonus rules' response is known at t = 0, and runs off with the future discretionary benefits.
        Where a shock is summed by policy, it absorbs at most the with-profit policies' own loss.
        """
        losses = self._of_policies(reinsured, *lines).copy()
        if side == "net" and "with_profit" in lines and self.bonus_to_come[0]:
            shares = (self.bonus_to_come / self.bonus_to_come[0]).clip(0)
            changes = np.outer(shares, list(map(self.bonus_change, ALL_SHOCKS)))
            own = self._of_policies(reinsured, "with_profit").to_numpy()
            losses += np.where(np.isin(ALL_SHOCKS, BY_POLICY), np.maximum(changes, -own), changes)
        for given in (given for given in self._given.values() if given.line in lines):
            rises = [given.shocks[side].get(shock, 0.0) for shock in ALL_SHOCKS]
            losses += np.outer(self.while_held(given.duration), rises)
        return losses

    @cached_property
    def treaties(self) -> pd.DataFrame:
        """By treaty: its `recoverable`, its `share` of all ceded outgo, and its expected `default` loss."""
        treaties, rules = self._model.treaties, self.case.rules.default
        cessions = self.sums.get(
            "cessions", pd.DataFrame(columns=["treaty", "product", "recoverable", "outgo"])
        )
        table = cessions.groupby("treaty")[["recoverable", "outgo"]].sum().astype(float)
        table = table.reindex(range(len(treaties)), fill_value=0.0)
        outgo = cessions.set_index(["treaty", "product"])["outgo"].astype(float)
        shares = (outgo / outgo.groupby("product").transform("sum")).fillna(0.0)
        losses = [
            rules.expected_loss(
                recoverable - treaty.collateral,
                self._ceded_duration(shares.xs(code)) if recoverable > 0 else 0.0,
                treaty.credit_quality_step,
            )
            for code, (treaty, recoverable) in enumerate(zip(treaties, table["recoverable"], strict=True))
        ]
        return table.assign(share=table["outgo"] / (table["outgo"].sum() or 1.0), default=losses)

    def _ceded_duration(self, shares: pd.Series) -> float:
        """The mean time, by value, of these shares of the products' ceded payments, in the years when the
        reinsurer pays out on balance.
        """
        timing = self.sums["timing"]
        share = shares.reindex(timing["product"], fill_value=0.0).to_numpy()
        value, moment = (share * (timing[f"gross {power}"] - timing[f"net {power}"]) for power in (0, 1))
        by_year = pd.DataFrame({"value": value, "timed": moment + (timing["start"] + CENTRE) * value})
        by_year = by_year.groupby(np.floor(timing["start"] + TOLERANCE)).sum()
        due = by_year[by_year["value"] > 0].sum()
        return max(float(due["timed"] / due["value"]), 0.0) if due["value"] else 0.0
