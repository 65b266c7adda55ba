"""The sections of the report for the profit test and the embedded value."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from thiele.tasks.report import charts
from thiele.tasks.report.charts import Chart
from thiele.tasks.report.exhibit import Money, Section, Table, headed, label
from thiele.tasks.report.parts import TABULATED_COHORTS, build_up, bulk
from thiele.valuation.close.survey import PORTFOLIO_NAME
from thiele.valuation.model.analyses import ProfitTest
from thiele.valuation.profit.embedded_value import IN_FORCE, NEW
from thiele.valuation.profit.profits import SOURCES

_TITLES = {IN_FORCE: "Business in force", NEW: "New business"}


def _percent(rate: float) -> str:
    return f"{100 * rate:.4g}%".replace("-", "\u2212")


def _signature(rows: pd.DataFrame, sources: list[str], currency: str) -> Chart:
    years = rows.set_index("t")[[*sources, "profit"]].reindex(range(rows["t"].max() + 1), fill_value=0.0)
    years = years.head(bulk(years.abs().sum(axis=1)))
    money = Money.fitting(currency, 5 * years.abs().to_numpy().max())
    series = {label(name): years[name].to_numpy() / money.divisor for name in [*sources, "profit"]}
    profit = ("Profit", series.pop("Profit"))
    return charts.stacked("Profit signature", money.unit, "Years from the valuation date", series, 0, profit)


def _by_cohort(title: str, frame: pd.DataFrame, style: str | tuple[str, ...] = "money") -> Table:
    """The first cohorts, and the portfolio."""
    frame = pd.concat([frame.iloc[:-1].head(TABULATED_COHORTS), frame.tail(1)], ignore_index=True)
    frame = headed(frame).rename(columns={"Pvfp": "PVFP", "Irr": "IRR"})
    return Table(title, frame, (len(frame) - 1,), style, folded=len(frame) > 16)


def _options(rows: pd.DataFrame) -> list[str]:
    return ["time_value"] * bool(rows["time_value"].any())


def _new_business(rows: pd.DataFrame, sources: list[str], currency: str) -> list[Table]:
    """It is often too small for the report's unit."""
    amounts = rows[["cohort", "premiums", "pvfp", *_options(rows), "margin", "irr", "note"]]
    shares = rows[sources].div(rows["premiums"].where(rows["premiums"] > 0), axis=0)
    styles = ("money", *["points"] * (2 + len(_options(rows))), "ratio", "ratio", "money")
    return [
        _by_cohort(f"New business, in {currency}", amounts, styles),
        _by_cohort("Its margin by source", rows[["cohort"]].join(shares), "ratio"),
    ]


def _felt(rows: pd.DataFrame) -> list[str]:
    """The sources that are more than rounding."""
    sizes = rows[list(SOURCES)].abs().sum()
    return [name for name in SOURCES if sizes[name] > 1e-9 * sizes.sum()]


def _profit_test(test: ProfitTest, tables: Mapping[str, pd.DataFrame], money: Money) -> Section:
    signature = tables["profit_signature"]
    whole = signature[signature["cohort"] == PORTFOLIO_NAME]
    drawn, shown = {}, []
    for business, title in _TITLES.items():
        years, rows = (table[table["business"] == business] for table in (whole, tables["profit_test"]))
        if len(years):
            drawn[title] = _signature(years, _felt(whole), money.currency)
            if business == NEW:
                shown += _new_business(rows, _felt(years), money.currency)
            else:
                shown.append(_by_cohort(title, rows[["cohort", "pvfp", *_felt(years), *_options(rows)]]))
    earned = "the curve's forward rates" if test.earned_rate is None else _percent(test.earned_rate)
    text = (
        f"The expected profit of each year, before tax, if the reserves earn {earned}. The tables have its "
        f"present value (PVFP) at {_percent(test.risk_discount_rate)}, first for the business in force, and "
        f"for at most {TABULATED_COHORTS} cohorts; profit_test.parquet has all. New business is issued on "
        "the valuation date or later."
    )
    years = whole[["business", "t", "profit", *_felt(whole), "reserve"]]
    years = headed(years.assign(business=whole["business"].map(_TITLES))).rename(columns={"T": "t"})
    return Section("Profit test", text, drawn, [*shown, Table("Profit signature", years, folded=True)])


def _embedded_value(figures: Mapping[str, Any], money: Money) -> Section:
    steps = [
        ("Future profits", figures["pvfp"], False),
        *[("Options and guarantees", -figures["time_value"], False)] * bool(figures["time_value"]),
        *[("Tax", -figures["tax"], False)] * bool(figures["tax"]),
        ("Cost of capital", -figures["cost_of_capital"], False),
        ("Value in force", figures["value_in_force"], True),
    ]
    text = (
        f"The cost of capital is that of holding {money(figures['required_capital'])} now, as it runs off. "
    )
    if figures["time_value"]:
        text += (
            "The future profits are those of one path. The time value of the options and guarantees is the "
            "best estimate less its value on today's forward rates. "
        )
    if figures["net_assets"] is None:
        text += "There is no embedded value, since the close has neither assets nor profit_test.net_assets."
    else:
        steps += [
            ("Net assets", figures["net_assets"], False),
            ("Embedded value", figures["embedded_value"], True),
        ]
        text += (
            f"Net assets are those beyond the reserves of {money(figures['reserve'])} and all other debts."
        )
    return build_up("Embedded value", text, steps, money)


def profit_sections(
    test: ProfitTest, summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], money: Money
) -> list[Section]:
    return [_profit_test(test, tables, money), _embedded_value(summary["profit_test"], money)]
