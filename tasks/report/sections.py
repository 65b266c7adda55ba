"""The sections of the report that show the valuation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from thiele.tasks.ingest.close_file import CloseFile
from thiele.tasks.report import charts
from thiele.tasks.report.exhibit import Money, Section, Table
from thiele.tasks.report.forward_definitions import NAMES, comparison
from thiele.tasks.report.parts import (
    KIND_NAMES,
    TABULATED_COHORTS,
    amount_columns,
    build_up,
    bulk,
    with_total,
)
from thiele.valuation.close.rows import PRESENT_VALUES

CHARTED_COHORTS = 6
_OTHERS = "(all others)"
_RATE_TIMES = [0, 1, 2, 5, 10, 20, 30]


def cash_flow_section(flows: pd.DataFrame, money: Money) -> Section:
    years = pd.RangeIndex(1, flows["year"].to_numpy().max(initial=1) + 1, name="Year")
    table = pd.DataFrame(
        {
            name: flows[flows["kind"] == kind].groupby("year")["amount"].sum()
            for kind, name in KIND_NAMES.items()
        }
    )
    table = table.reindex(years).fillna(0.0).astype(float)
    drawn = table.head(bulk(table.abs().sum(axis=1))) / money.divisor
    series = {name: drawn[name].to_numpy() for name in KIND_NAMES.values() if drawn[name].any()}
    chart = charts.stacked(
        "Cash flows", money.unit, "Projection year", series, 1, ("Net", drawn.sum(axis=1).to_numpy())
    )
    table = table.assign(Net=table.sum(axis=1)).reset_index().astype({"Year": str})
    text = (
        "Expected payments by year, not discounted; outgo is positive. The first year's net is "
        f"{money(table['Net'].iloc[0])}."
    )
    return Section(
        "Cash-flow run-off",
        text,
        {"": chart},
        [Table("Cash flows", with_total(table), (len(table),), folded=True)],
    )


class Sections:
    def __init__(
        self,
        close_file: CloseFile,
        summary: Mapping[str, Any],
        tables: Mapping[str, pd.DataFrame],
        money: Money,
    ) -> None:
        self._model = close_file.model
        self._case = close_file.cases[0]
        self._summary = summary
        self._tables = tables
        self._money = money
        groups = tables["provisions"].assign(gross=lambda table: table[PRESENT_VALUES].abs().sum(axis=1))
        self._largest = (
            groups.groupby("cohort")["gross"].sum().sort_values(ascending=False, kind="stable").index
        )

    def _of_largest(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[table["cohort"].isin(self._largest[:TABULATED_COHORTS])]

    def _cohorts_left_out(self, file: str) -> str:
        if len(self._largest) <= TABULATED_COHORTS:
            return ""
        return (
            f" The {TABULATED_COHORTS} largest of {len(self._largest):,} cohorts are listed; {file} has all."
        )

    def technical_provisions(self) -> Section:
        summary, money, given = self._summary, self._money, self._case.undertaking.provisions
        steps = [(name, summary[f"pv_{kind}"], False) for kind, name in KIND_NAMES.items()]
        steps += [("Best estimate", summary["best_estimate"], True)]
        steps += [("Other provisions", summary["other_provisions"], False)] * bool(given)
        steps += [("Risk margin", summary["risk_margin"], False)]
        steps += [("Technical provisions", summary["technical_provisions"], True)]
        text = (
            f"Technical provisions are {money(summary['technical_provisions'])}: the present value of "
            "benefits, surrenders and expenses, less that of premiums, plus "
            f"{'the provisions that are not modelled and ' * bool(given)}the risk margin. These are the "
            "liabilities to policyholders, gross of reinsurance."
        )
        if future := summary["best_estimate_future_business"]:
            treatment = "included" if self._model.future_business else "left out of every total"
            text += (
                f" Policies that start after the valuation date are {treatment}; their best estimate is "
                f"{money(future)}."
            )
        rows = [
            (p.name, p.kind.replace("_", " "), p.line.replace("_", " "), p.reason, p.value(self._model))
            for p in given
        ]
        table = pd.DataFrame(rows, columns=["Provision", "Kind", "Line", "Reason", "Amount"])
        more = [Table("Other provisions", with_total(table), (len(table),))] if given else []
        return build_up("Technical provisions", text, steps, money, *more)

    def provisions(self) -> Section:
        columns = {"product": "Product", "state": "State", "rows": "Rows", "count": "Policies"}
        columns |= {f"pv_{kind}": name for kind, name in KIND_NAMES.items()} | {
            "best_estimate": "Best estimate"
        }
        table = self._tables["provisions"][list(columns)].groupby(["product", "state"], as_index=False).sum()
        table = table.assign(count=table["count"].round().astype(int)).rename(columns=columns)
        shown = table.loc[table["Best estimate"].abs().nlargest(8).index.sort_values()]
        names = shown["Product"] + "\n" + shown["State"]
        title = "Provisions by product and state"
        text = (
            "The best estimate by the state that policies are in now. It is negative where premiums still "
            "to come are worth more than the cover."
        )
        caption = "The eight largest" if len(shown) < len(table) else ""
        chart = amount_columns(title, dict(zip(names, shown["Best estimate"], strict=True)), self._money)
        return Section(title, text, {caption: chart}, [Table(title, with_total(table), (len(table),))])

    def risk_margin(self) -> Section:
        formula, money, runoff = self._model.standard_formula, self._money, self._tables["scr_runoff"]
        parts = {name: name.capitalize() for name in formula.correlation}
        parts |= {"health": "Health", "default": "Default", "operational": "Operational"}
        parts = {name: title for name, title in parts.items() if runoff[name].any()}
        drawn = runoff.head(bulk(runoff["total"])) / money.divisor
        series = {title: drawn[name].to_numpy() for name, title in parts.items()}
        line = ("SCR, after diversification", drawn["total"].to_numpy())
        chart = charts.stacked(
            "Capital run-off", money.unit, "Years from the valuation date", series, 0, line
        )
        cost = formula.cost_of_capital
        text = (
            f"The risk margin of {money(self._summary['risk_margin'])} is the cost, at {100 * cost.rate:g}% "
            "a year, of holding the SCR without market risk until the last policy ends. "
        )
        text += f"Year t is weighted by {cost.decay:g}^t, and at least {cost.floor:g}. " * (cost.decay != 1)
        text += (
            "The capital is taken to run off with the best estimate."
            if self._case.undertaking.proportional
            else "Each shock is applied afresh at every future year."
        )
        columns = {"t": "Years from now"} | parts | {"adjustment": "Absorbed by provisions", "total": "SCR"}
        columns = {
            name: title for name, title in columns.items() if name != "adjustment" or runoff[name].any()
        }
        table = Table("Capital run-off", runoff[list(columns)].rename(columns=columns), folded=True)
        return Section("Risk margin", text, {"": chart}, [table])

    def forward_rates(self) -> list[Section]:
        rates = self._of_largest(self._tables["forward_rates"])
        rates = rates.assign(move=rates["source"] + " \u2192 " + rates["target"])
        counts = self._of_largest(self._tables["provisions"]).groupby(["cohort", "state"])["count"].sum()
        states = counts.groupby("cohort").idxmax().str[1]
        sections = [self._state_wise(rates, states)]
        if self._model.analyses.forward_rates:
            left_out = self._cohorts_left_out("forward_rate_errors.parquet")
            sections.append(comparison(rates, self._tables["forward_rate_errors"], states, left_out))
        return sections

    def _state_wise(self, rates: pd.DataFrame, states: pd.Series) -> Section:
        """The table has the other definitions too, if the close has them."""
        drawn = {}
        for cohort in sorted(self._largest[:CHARTED_COHORTS]):
            state = states[cohort]
            own = rates[
                (rates["cohort"] == cohort)
                & (rates["start_state"] == state)
                & (rates["definition"] == "state_wise")
                & rates["rate"].between(0, np.inf, "neither")
            ]
            series = {
                str(move): (rows["t"].to_numpy(), rows["rate"].to_numpy())
                for move, rows in own.groupby("move")
            }
            if series:
                drawn[f"{cohort}, now {state}"] = charts.rates(f"Forward rates of {cohort}", series)
        keys = {"cohort": "Cohort", "start_state": "Now", "move": "Move"}
        if self._model.analyses.forward_rates:
            keys["definition"] = "Definition"
            rates = rates.assign(definition=rates["definition"].map(NAMES))
        table = rates[rates["t"].isin(_RATE_TIMES)].pivot(index=list(keys), columns="t", values="rate")
        table = table.rename(columns=lambda t: f"t = {t}").reset_index().rename(columns=keys)
        text = (
            "The state-wise force of each move for a policy drawn from the cohort's policies in force, "
            "given the state it is in now and averaged over the scenarios. The charts show the largest "
            f"cohorts from their most common state.{self._cohorts_left_out('forward_rates.parquet')}"
        )
        return Section(
            "Forward transition rates",
            text,
            drawn,
            [Table("Forward rates", table, style="rate", folded=True)],
        )

    def hedges(self) -> Section:
        money, hedging, figures = self._money, self._model.hedging, self._summary["hedging"]
        hedges = self._tables["hedges"]
        others = hedges["cohort"].where(hedges["cohort"].isin(self._largest[:TABULATED_COHORTS]), _OTHERS)
        table = hedges.groupby([others, "maturity"], sort=False)["market_value"].sum().unstack(sort=False)
        table = table.sort_index(key=lambda names: names == _OTHERS, kind="stable")
        table.columns = pd.Index(["Cash", *(f"{maturity:.15g}-year bond" for maturity in hedging.bonds)])
        if (equity := hedges["instrument"] == "equity").any():
            held = hedges[equity].groupby(others)["market_value"].sum()
            table["Equity"] = held.reindex(table.index, fill_value=0.0)
        chart = amount_columns(
            "Hedges", {name.replace(" ", "\n"): table[name].sum() for name in table.columns}, money
        )
        table = with_total(table.assign(Total=table.sum(axis=1)).rename_axis("Cohort").reset_index())
        risk = self._of_largest(self._tables["unhedged_risk"]).rename(columns=str.capitalize)
        whole = {"Cohort": "Portfolio"} | {
            name.capitalize(): value for name, value in figures["unhedged_risk"].items()
        }
        text = (
            f"The market value of the zero-coupon bonds{', equity' * bool(equity.any())} and cash that "
            "minimise the risk of paying the "
            f"liabilities{' net of reinsurance' * bool(self._model.treaties)}; negative is borrowed. With a "
            f"tax of {100 * hedging.tax:g}% on returns and expenses of {100 * hedging.expense:g}% a year "
            f"they cost {money(figures['value'])}. No bond hedges who dies, falls ill or lapses: that risk "
            f"remains, with a standard deviation{', before any bonus,' * ('bonus' in self._summary)} of "
            f"{money(float(whole['Total']))}.{self._cohorts_left_out('hedges.parquet')}"
        )
        tables = [
            Table("Hedges", table, (len(table) - 1,)),
            Table(
                "Unhedged risk",
                pd.concat([risk, pd.DataFrame([whole])], ignore_index=True),
                (len(risk),),
                folded=True,
            ),
        ]
        return Section("Hedges", text, {"": chart}, tables)
