"""The section of the report on policies with a fund, and the warnings about their simulation."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from thiele.tasks.report import charts
from thiele.tasks.report.exhibit import Money, Section, Table

COLUMNS = {"fund": "Fund", "best_estimate": "Best estimate"} | {
    name: name.capitalize() for name in ("delta", "gamma", "vega", "rho")
}
_LARGEST = 20  # cohorts on the page


def fund_warnings(summary: Mapping[str, Any]) -> list[str]:
    found = []
    for name, figures in summary.get("unit_linked", {}).get("simulated", {}).items():
        error, gross = figures["standard_error"], figures["gross_value"]
        if error is None:
            found.append(
                f"Product {name!r} has too few scenarios for a standard error. Raise market.scenarios.count."
            )
        elif (largest := max(error, *figures.get("shock_errors", {}).values())) > figures["accuracy"] * gross:
            subject = "a market shock on " * (largest > error)
            found.append(
                f"The standard error of {subject}product {name!r} is {largest / gross:.1e} of its gross "
                f"value, where {figures['accuracy']:g} is the aim. Raise market.scenarios.count."
            )
        if (lacking := figures.get("interpolation_error", 0.0)) > figures["accuracy"] * gross:
            found.append(
                f"Options of product {name!r} expire between the times of the scenario file, and may be "
                f"understated by about {lacking:,.2f}. Give the file shorter steps, above all at the start."
            )
    if "unit_linked" in summary and "assets_by_type" in summary:
        fund, held = summary["unit_linked"]["fund"], summary["assets_by_type"]["unit_linked"]
        if held < 0.9 * fund:
            found.append(
                f"The unit-linked assets are {held:,.0f}, and the policies' funds {fund:,.0f}. The equity "
                "shock counts the gap as a gain. Check the asset file."
            )
    return found


def _method(name: str, figures: Mapping[str, Any], money: Money) -> str:
    error = figures["standard_error"]
    size = "no known" if error is None else "a"
    amount = "" if error is None else f" of {Money.fitting(money.currency, error)(error)}"
    return f" Product {name!r} is simulated, because {figures['reason']}, with {size} standard error{amount}."


def unit_linked(summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], money: Money) -> Section:
    figures, greeks = summary["unit_linked"], tables["greeks"]
    shocks, scale = figures["shocks"], money.divisor
    exact = [name for name in greeks["product"].unique() if name not in figures["simulated"]]
    text = (
        f"The funds stand at {money(figures['fund'])}, and the best estimate of their policies, with "
        f"guarantees, charges and expenses, at {money(figures['best_estimate'])}."
        + "".join(_method(name, found, money) for name, found in figures["simulated"].items())
        + "".join(f" Product {name!r} has a closed form." for name in exact)
        + " If equity rises by a share x, the best estimate rises by about delta times x plus gamma times "
        "half its square. Vega is the change for one point more of volatility, and rho for one point of "
        "interest."
    )
    steps = [("Funds", figures["fund"], True)]
    steps += [("Guarantees and expenses, less charges", figures["best_estimate"] - figures["fund"], False)]
    steps += [("Best estimate", figures["best_estimate"], True)]
    losses = {
        "Interest up": (shocks["interest_up"], 0.0),
        "Interest down": (shocks["interest_down"], 0.0),
        "Equity falls": (shocks["equity"], -shocks["equity_assets"]),
    }
    stressed = pd.DataFrame(
        [(name, rise, held, rise - held) for name, (rise, held) in losses.items()],
        columns=["Shock", "Best estimate", "Funds", "Loss"],
    )
    stressed["Standard error"] = pd.Series(list(figures["shock_errors"].values()), dtype=float)
    bars = [
        (name, 0.0, (rise - held) / scale, charts.FALL if rise > held else charts.RISE)
        for name, (rise, held) in losses.items()
    ]
    drawn = {
        (title := "From the funds to the best estimate"): charts.waterfall(
            title, money.unit, [(name, amount / scale, total) for name, amount, total in steps]
        ),
        (title := "Loss under each market shock, net of the funds"): charts.columns(title, money.unit, bars),
    }
    names = {"cohort": "Cohort", "product": "Product"} | COLUMNS | {"standard_error": "Standard error"}
    total = {key: figures[key] for key in (*COLUMNS, "standard_error")} | {"cohort": "Total", "product": ""}
    shown = greeks.loc[greeks["best_estimate"].abs().nlargest(_LARGEST).index.sort_values()]
    if len(shown) < len(greeks):
        text += f" The table has the {_LARGEST} largest cohorts and the total; greeks.parquet has all."
    table = pd.DataFrame([*shown.to_dict("records"), total])[list(names)].astype(
        dict.fromkeys([*COLUMNS, "standard_error"], float)
    )
    return Section(
        "Unit-linked",
        text,
        drawn,
        [Table("Greeks", table.rename(columns=names), (len(shown),)), Table("Funds under shocks", stressed)],
    )
