"""The section of the report on the replicating portfolio, and the warnings about its fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from thiele.tasks.report import charts
from thiele.tasks.report.charts import Canvas, Chart
from thiele.tasks.report.exhibit import Money, Section, Table, label
from thiele.valuation.close.survey import PORTFOLIO_NAME
from thiele.valuation.replication.assets import INSTRUMENTS
from thiele.valuation.replication.results import LARGEST_GAP

_SHOCKS = {"interest_up": "Interest up", "interest_down": "Interest down", "equity": "Equity falls"}
_MISSED = {
    "value": "the best estimate",
    "interest_up": "the upward interest shock",
    "interest_down": "the downward interest shock",
    "equity": "the equity shock",
}


def _warning(subject: str, figures: Mapping[str, Any]) -> str:
    found = []
    if "variance" in figures["flags"]:
        found.append(f"explains only {figures['variance_explained']:.0%} of the variance")
    if missed := [words for flag, words in _MISSED.items() if flag in figures["flags"]]:
        found.append(f"misses {' and '.join(missed)} by more than {LARGEST_GAP:.0%} of the gross value")
    return f"The replicating portfolio of {subject} {', and '.join(found)}."


def replication_warnings(summary: Mapping[str, Any]) -> list[str]:
    whole = summary.get("replication", {"products": {}})
    fits = {f"product {name!r}": figures for name, figures in whole["products"].items()}
    fits |= {"all products": whole} if len(fits) > 1 else {}
    found = [_warning(subject, figures) for subject, figures in fits.items() if figures["flags"]]
    fix = "No other figure rests on the replica. Try more scenarios, or other assets in analyses.replication."
    return found + [fix] * bool(found)


def _scatter(judged: pd.DataFrame, money: Money) -> Chart:
    """Both less the liabilities' mean."""
    points = (judged[["liabilities", "assets"]].to_numpy() - judged["liabilities"].mean()) / money.divisor
    low, high = points.min(), points.max()
    canvas = Canvas((920, 340), high - low, points, f"Replicating portfolio, {money.unit}")
    canvas.line([0, high - low], [low, high], charts.COLOURS[1], 1)
    for x, y in points:
        canvas.line(x - low + np.array([-0.002, 0.002]) * (high - low), [y, y], charts.COLOURS[0], 3.5)
    canvas.range_axis(f"Liabilities, {money.unit}", low)
    legend = {"A scenario": charts.COLOURS[0], "A perfect fit": charts.COLOURS[1]}
    return Chart(canvas.svg("Replicating portfolio against liabilities"), legend)


def _by_maturity(held: pd.DataFrame, money: Money) -> Chart:
    values = held.groupby(["maturity", "instrument"])["market_value"].sum().unstack(fill_value=0)
    values = values.reindex(np.arange(held["maturity"].max() + 1), fill_value=0.0) / money.divisor
    series = {name.capitalize(): values[name].to_numpy() for name in INSTRUMENTS if name in values}
    net = ("Net", values.sum(axis=1).to_numpy())
    return charts.stacked("Holdings by maturity", money.unit, "Maturity, in years", series, 0, net)


def replication_section(
    summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], money: Money
) -> Section:
    whole, holdings, judged = (
        summary["replication"],
        tables["replicating_portfolio"],
        tables["replication_scenarios"],
    )
    fits, explained, count = (
        [*whole["products"].items(), ("Total", whole)],
        whole["variance_explained"],
        whole["scenarios"],
    )
    held, drawn = holdings[holdings["product"] == PORTFOLIO_NAME], {}
    text = (
        f"The assets that follow the liabilities' discounted payments most closely in {count['fitted']:,} "
        f"scenarios are worth {money(whole['market_value'])}, against a best estimate of "
        f"{money(whole['best_estimate'])}, gross of reinsurance. "
    )
    if explained is None:
        text += "The liabilities are the same in all scenarios, so there is no variance to explain."
    else:
        text += f"In {count['judged']:,} other scenarios they explain {explained:.1%} of the variance."
        caption = "Discounted payments in the scenarios that were not fitted, less the liabilities' mean"
        drawn[caption] = _scatter(judged[judged["product"] == PORTFOLIO_NAME], money)
    if len(held):
        drawn["Market value of the holdings"] = _by_maturity(held, money)
    text += (
        " The shocks are not fitted either. Where candidates are nearly dependent, other holdings would do "
        "as well: rely on their sum more than on any one."
    )
    text += " Options are priced in the scenarios." * (whole["option_prices"] == "scenarios")

    def listed(columns: Mapping[str, str], kind: type) -> pd.DataFrame:
        rows = [[name, *(figures[key] for key in columns)] for name, figures in fits]
        frame = pd.DataFrame(rows, columns=["Product", *columns.values()])
        return frame.astype(dict.fromkeys(columns.values(), kind))

    quality = {"best_estimate": "Best estimate", "market_value": "Market value"}
    quality |= {"residual_std_dev": "Residual standard deviation", "variance_explained": "Variance explained"}
    quality |= {"variance_explained_in_sample": "In the fitted scenarios"}
    design = {key: label(key) for key in ("candidates", "dependent", "holdings", "condition_number")}
    shocks = pd.DataFrame(
        [
            (name, _SHOCKS[shock], rise["liabilities"], rise["assets"], rise["assets"] - rise["liabilities"])
            for name, figures in fits
            for shock, rise in figures["shocks"].items()
        ],
        columns=["Product", "Shock", "Rise of the best estimate", "Rise of the assets", "Gap"],
    )
    shown = held.drop(columns=["product", "units"]).rename(columns=label)
    total = (len(fits) - 1,)
    return Section(
        "Replicating portfolio",
        text,
        drawn,
        [
            Table("Fit of the replica", listed(quality, float), total, (*["money"] * 4, "ratio", "ratio")),
            Table(
                "Replica under shocks",
                shocks,
                tuple(range(len(shocks) - len(_SHOCKS), len(shocks))),
                folded=len(shocks) > 12,
            ),
            Table("Candidates of the replica", listed(design, int), total, folded=True),
            Table("Holdings of the replica", shown, style=(*["number"] * 4, "money"), folded=True),
        ],
    )
