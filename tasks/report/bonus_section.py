"""The report's section on with-profit business."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from thiele.tasks.report.charts import Chart, lines, palette, waterfall
from thiele.tasks.report.exhibit import Money, Section, Table, label

_ITEMS = {
    "assets": "Assets of the portfolio",
    "guaranteed_benefits": "Guaranteed benefits, less premiums",
    "future_discretionary_benefits": "Future discretionary benefits",
    "time_value_of_guarantees": "Of which time value of guarantees",
    "shareholders_share": "Shareholders' share",
    "leakage": "Leakage",
    "standard_error": "Standard error of the discretionary benefits",
    "shareholders_standard_error": "Standard error of the shareholders' share",
    "leakage_standard_error": "Standard error of the leakage",
}
_BY_YEAR = {
    "assets": "Assets",
    "technical_reserve": "Technical reserve",
    "second_order_rate": "Second-order rate",
    "future_discretionary_benefits": "Value of the bonus paid",
    "shareholders_share": "Value of the shareholders' share",
}
_CHARTED_PRODUCTS = 6


def _years(products: Mapping[str, Any]) -> pd.DataFrame:
    tables = []
    for name, figures in products.items():
        table = pd.DataFrame(figures["by_year"], dtype=float).rename(columns=_BY_YEAR)
        table.insert(0, "Year", np.arange(1, len(table) + 1))
        table.insert(0, "Product", name)
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def _charts(figures: Mapping[str, Any], years: pd.DataFrame, money: Money) -> dict[str, Chart]:
    steps = [
        ("Assets", figures["assets"], True),
        ("Guaranteed\nbenefits", -figures["guaranteed_benefits"], False),
        ("Discretionary\nbenefits", -figures["future_discretionary_benefits"], False),
        ("Shareholders'\nshare", -figures["shareholders_share"], False),
        ("Leakage", figures["leakage"], True),
    ]
    totals = years.drop(columns="Product").groupby("Year").sum() / money.divisor
    times, paid = totals.index.to_numpy(dtype=float) - 0.5, totals["Value of the bonus paid"].to_numpy()
    held = {name: totals[name].to_numpy() for name in ("Assets", "Technical reserve")}
    by_product = years.pivot(index="Year", columns="Product", values="Second-order rate")
    rates = {str(name): 100 * by_product[name].to_numpy() for name in by_product.columns[:_CHARTED_PRODUCTS]}
    scaled = [(name, amount / money.divisor, is_total) for name, amount, is_total in steps]
    return {
        "Where the assets go": waterfall("Where the assets go", money.unit, scaled),
        "Mean assets and reserve": lines("Assets and reserve", money.unit, times, held, palette(held), True),
        "Mean second-order rate": lines("Second-order rate", "%", times, rates, palette(rates), True),
        "Value now of the bonus paid in each year": lines(
            "Bonus paid", money.unit, times, {"Bonus": paid}, palette(["Bonus"]), False
        ),
    }


def bonus_section(summary: Mapping[str, Any], _: Mapping[str, pd.DataFrame], money: Money) -> Section:
    figures = summary["bonus"]
    products, years = figures["products"], _years(figures["products"])
    columns = [*products.items(), *[("All products", figures)] * (len(products) > 1)]
    parts = [pd.Series([part[key] for key in _ITEMS], name=name, dtype=float) for name, part in columns]
    values = pd.concat([pd.Series(list(_ITEMS.values()), name="Item"), *parts], axis=1)
    changes = pd.DataFrame({name: part["changes"] for name, part in products.items()})
    changes = changes[changes.any(axis=1)].rename(index=label)
    method = (
        f"They are the mean of {figures['scenarios']:,} scenarios. The time value of the guarantees, "
        f"{money(figures['time_value_of_guarantees'])}, is their excess over those on today's forward rates."
        if figures["scenarios"]
        else "They need no simulation, since the market does not move the rule or is certain."
    )
    text = (
        f"The best estimate holds {money(figures['future_discretionary_benefits'])} of future discretionary "
        f"benefits. {method} Shareholders get what the policies leave of the assets, and make up what is "
        "lacking. The leakage is the part of the assets that none of these explains, and should be near 0."
    )
    styles = ("number", "number", "money", "money", "rate", "money", "money")
    tables = [
        Table("With-profit", values),
        Table("Bonus under the shocks", changes.reset_index(names="Change of the bonus"), folded=True),
        Table("With-profit by year", years, style=styles, folded=True),
    ]
    return Section("With-profit business", text, _charts(figures, years, money), tables)
