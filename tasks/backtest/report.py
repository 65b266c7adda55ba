"""The page's content."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from thiele.tasks.ingest.close_file import CloseFile
from thiele.tasks.problems import counted
from thiele.tasks.report import charts
from thiele.tasks.report.exhibit import Money, Report, Section, Table, label, long_date, title_for
from thiele.valuation.backtest.strategies import IGNORING_TAX, NO_HEDGE, RISK_MINIMISING

NAMES = {
    RISK_MINIMISING: "Risk-minimising",
    NO_HEDGE: "No hedge",
    IGNORING_TAX: "Ignoring tax",
    "delta": "Delta",
    "delta_gamma": "Delta-gamma",
    "tail": "Tail",
}
_COLOURS = charts.palette(NAMES.values())
_HEADERS = {
    "initial": "Cost at 0",
    "std_dev": "Standard deviation",
    "std_dev_error": "Its standard error",
    "quantile_95": "95% quantile",
    "quantile_995": "99.5% quantile",
    "rebalancings": "Rebalancings a year",
}


def _table(title: str, rows: pd.DataFrame, *columns: str) -> Table:
    headers = [_HEADERS.get(name, label(name)) for name in columns]
    return Table(title, rows[list(columns)].set_axis(headers, axis=1))


def _distributions(costs: pd.DataFrame, money: Money) -> charts.Chart:
    levels = np.linspace(0.005, 0.995, 199)
    groups = costs.groupby("strategy", sort=False)["cost"]
    quantiles = {str(name): np.quantile(own, levels) / money.divisor for name, own in groups}
    low, high = min(q[0] for q in quantiles.values()), max(q[-1] for q in quantiles.values())
    margin = max(0.02 * (high - low), 1e-6)
    low, span = low - margin, high - low + 2 * margin
    canvas = charts.Canvas((920, 300), span, np.array([100.0]), "Probability of at most that cost, %")
    for name, amounts in quantiles.items():
        canvas.line(amounts - low, 100 * levels, _COLOURS[name])
    canvas.range_axis(money.unit, low)
    return charts.Chart(canvas.svg("Distribution of the cost"), {name: _COLOURS[name] for name in quantiles})


def _costs(close_file: CloseFile, tables: Mapping[str, pd.DataFrame], money: Money) -> Section:
    hedging, over_time = close_file.model.hedging, tables["over_time"]
    text = (
        "The cost after t = 0 is what must be put in, less what can be taken out, to make the payments, pay "
        f"tax of {100 * hedging.tax:g}% on returns and expenses of {100 * hedging.expense:g}% a year, and "
        "keep the portfolio at the liability's value. It is discounted at the short rate after tax and "
        "expenses."
    )
    figures = {"Distribution of the whole cost, from 0.5% to 99.5%": _distributions(tables["costs"], money)}
    for column, caption in {"std_dev": "Standard deviation of the cost so far", "mean": "Its mean"}.items():
        groups = over_time.groupby("strategy", sort=False)[column]
        series = {str(name): own.to_numpy() / money.divisor for name, own in groups}
        times = np.asarray(over_time["t"].unique(), dtype=float)
        figures[caption] = charts.lines(caption, money.unit, times, series, _COLOURS, small=True)
    columns = ("strategy", "initial", "mean", "std_dev", "std_dev_error", "quantile_95", "quantile_995")
    return Section("Cost", text, figures, [_table("Cost", tables["strategies"], *columns)])


def _holdings(holdings: pd.DataFrame) -> Section:
    terms = holdings["maturity"].map(lambda years: f"{years:g}-year " if years > 0 else "")
    names = (terms + holdings["instrument"]).str.capitalize().rename("Instrument")
    table = holdings.pivot_table("market_value", names, "strategy", "sum", fill_value=0.0, sort=False)
    table.loc["Total"] = table.sum()
    text = "Market values at t = 0. Negative is borrowed or sold short."
    return Section("Holdings", text, tables=[Table("Holdings", table.reset_index(), (len(table) - 1,))])


def _moved(losses: pd.DataFrame) -> Section:
    moves = zip(losses["equity"], losses["short_rate"], strict=True)
    names = [f"Equity {equity:+.0%}" if equity else f"Short rate {rate:+.2%}" for equity, rate in moves]
    table = losses.assign(Move=names).pivot_table("loss", "Move", "strategy", "sum", sort=False)
    text = "The loss after tax if the market moved at once at t = 0. The simulated markets make no jumps."
    return Section("Moved markets", text, tables=[Table("Moved markets", table.reset_index())])


def report_of(
    close_file: CloseFile, summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]
) -> Report:
    tables = {name: table.replace({"strategy": NAMES}) for name, table in tables.items()}
    day, strategies, figures = close_file.valuation_date, tables["strategies"], summary["strategies"]
    theory, smallest = summary["theory"]["std_dev"], strategies["std_dev"].min()
    money = Money(close_file.currency, Money.fitting("", smallest).divisor, 2 if smallest >= 1 else 5)
    chosen = [*summary["chosen"]["cohorts"], *summary["chosen"]["ids"]]
    subtitle = (
        f"At {long_date(day)}. {counted(summary['policies'], 'policy row')}"
        f"{' (' + charts.shortened(', '.join(chosen), 120) + ')' if chosen else ''}, net of reinsurance, in "
        f"{counted(summary['scenarios'], 'scenario')} under the pricing measure, with "
        f"{counted(summary['rebalancings'], 'rebalancing')} a year."
    )
    refinement = (
        "No asset hedges who dies, falls ill or lapses. Rebalanced continuously, the risk-minimising "
        f"strategy would leave that risk alone: a standard deviation of {money(theory)}. The hedging error "
        "is the standard deviation of what comes on top; the two add in squares."
    )
    means = (
        "No strategy changes the mean of the whole cost. One that starts with the liability's value costs 0 "
        "on average afterwards, and one that starts with less must make up the difference. The last three "
        "columns are mean market values of what is paid out."
    )
    tested = ("strategy", "expected", "mean", "standard_error", "tolerance", "payments", "tax", "expenses")
    return Report(
        title=title_for(close_file.company, "back-test of the hedges"),
        subtitle=subtitle,
        money=money,
        warning=" ".join(summary["warnings"]) or None,
        headline={
            "Value with tax and expenses": figures[RISK_MINIMISING]["initial"],
            "Deviation without a hedge": figures[NO_HEDGE]["std_dev"],
            "Deviation, risk-minimising": figures[RISK_MINIMISING]["std_dev"],
            "Deviation from lives alone": theory,
        },
        sections=[
            _costs(close_file, tables, money),
            Section(
                "Rebalancing",
                refinement,
                tables=[_table("Rebalancing", tables["refinement"], *tables["refinement"])],
            ),
            _holdings(tables["holdings"]),
            *([_moved(tables["moved_markets"])] if "moved_markets" in tables else []),
            Section("Means", means, tables=[_table("Means", strategies, *tested)]),
        ],
        notes=summary["notes"],
        footer="The CSV files beside this page hold these tables unrounded.",
    )
