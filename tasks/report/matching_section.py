"""The section of the report that sets the assets against the liabilities."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from thiele.tasks.report import charts
from thiele.tasks.report.charts import Canvas, Chart
from thiele.tasks.report.exhibit import Money, Section, Table, headed, label
from thiele.tasks.report.parts import bulk

_CHARTED = 3  # currencies
_COLOURS = dict(zip(["Assets", "Liabilities", "Gap"], charts.COLOURS, strict=False))
_FOLLOWING = {
    "bonus": " The bonus is valued again on each curve, with its rule responding. Its payments are means "
    "over the scenarios, and its duration is its sensitivity to interest, not a mean time.",
    "unit_linked": " The policies' funds cancel against the unit-linked assets. The item Unit linked is the "
    "rest: guarantees and expenses less charges, valued again on each curve with the funds held. Its "
    "duration is its sensitivity to interest, not a mean time.",
}


def _payments(years: pd.DataFrame, currency: str) -> Chart:
    years = years.head(bulk(years["assets"].abs() + years["liabilities"].abs()))
    money = Money.fitting(currency, 5 * years[["assets", "liabilities"]].abs().to_numpy().max())
    series = {"Assets": years["assets"], "Liabilities, drawn downward": -years["liabilities"]}
    scaled = {name: amounts.to_numpy() / money.divisor for name, amounts in series.items()}
    gap = ("Gap", years["gap"].to_numpy() / money.divisor)
    return charts.stacked("Payments by year", money.unit, "Year", scaled, 1, gap)


def _key_rates(keys: pd.DataFrame, currency: str) -> Chart:
    """Three bars for each maturity, with a space on either side."""
    amounts = headed(keys)[list(_COLOURS)].to_numpy()
    money = Money.fitting(currency, 5 * np.abs(amounts).max())
    canvas = Canvas((920, 280), 4 * len(keys) + 1, amounts / money.divisor, f"{money.unit} a basis point")
    for place, (maturity, changes) in enumerate(zip(keys["maturity"], amounts, strict=True)):
        canvas.label(4 * place + 2.5, f"{maturity:g}")
        for slot, (name, change) in enumerate(zip(_COLOURS, changes, strict=True), 4 * place + 1):
            canvas.bar(slot, 0.0, change / money.divisor, _COLOURS[name], f"{name}: {money(change)}")
    canvas.label(2 * len(keys) + 0.5, "Key maturity, in years", line=1)
    return Chart(canvas.svg("Key rates"), _COLOURS)


def _finding(currency: str, figures: Mapping[str, Any], money: Money) -> str:
    year, cash = figures["first_shortfall"], figures["cash_after_trades"]
    text = f" In {currency}, the assets' payments so far "
    text += (
        f"first fall short of the liabilities' in year {year}." if year else "always cover the liabilities'."
    )
    return text + f" The trades need {money(-cash)} more than the cash that is held." * bool(cash < 0)


def matching_section(summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], money: Money) -> Section:
    dated = {
        currency: figures for currency, figures in summary["matching"].items() if "basis_point" in figures
    }
    years, keys, durations = (tables[name] for name in ("cash_flow_gaps", "key_rates", "durations"))
    drawn = {}
    for currency in [currency for currency in dated if (years["currency"] == currency).any()][:_CHARTED]:
        drawn[f"Payments in {currency}"] = _payments(years[years["currency"] == currency], money.currency)
        drawn[f"Change in value when one {currency} key rate rises"] = _key_rates(
            keys[keys["currency"] == currency], money.currency
        )
    shocked = [
        (currency, label(shock), before, figures["after_trades"][shock])
        for currency, figures in dated.items()
        for shock, before in figures["before_trades"].items()
    ]
    per_point = {side: 100 * keys[side] for side in ("assets", "liabilities", "gap")}
    text = (
        "A gap is assets less liabilities, without the risk margin. Equity and property have no dates here, "
        "and bonds pay in full. The trades in zero-coupon bonds are paid for in cash, and close the gap at "
        "every key rate; the standard formula's interest shocks show what remains."
    )
    text += "".join(said for item, said in _FOLLOWING.items() if (durations["item"] == item).any())
    trades, before_after = tables["trades"].drop(columns="units"), ["Before the trades", "After the trades"]
    return Section(
        "Matching",
        text + "".join(_finding(currency, figures, money) for currency, figures in dated.items()),
        drawn,
        [
            Table(
                "Durations",
                headed(durations.assign(item=durations["item"].map(label))),
                style=("money", "money", "money", "years"),
            ),
            Table(
                "Key rates, per 100 basis points",
                headed(keys.assign(**per_point)),
                style=("money", "number", "money", "money", "money", "years", "years"),
            ),
            Table("Trades", headed(trades), style=("money", "money", "number", "money")),
            Table("Change in the gap", pd.DataFrame(shocked, columns=["Currency", "Shock", *before_after])),
            Table("Gaps by year", headed(years), folded=True),
        ],
    )
