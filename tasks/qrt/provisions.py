"""S.12.01 and S.13.01: the technical provisions and their cash flows, by line of business.

Sign: benefits, expenses and premiums are all positive; a recoverable is positive if the reinsurers pay.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from thiele.tasks.qrt.layout import Grid, by_column
from thiele.valuation.solvency.position import Position
from thiele.valuation.solvency.underwriting import MODULES

_COLUMNS: dict[str, tuple[Sequence[str], dict[str, Sequence[bool]]]] = {
    "C0020": (("with_profit",), {"C0020": (False, True)}),
    "C0030": (("unit_linked",), {"C0040": (False,), "C0050": (True,)}),
    "C0060": (("other_life",), {"C0070": (False,), "C0080": (True,)}),
    "C0150": (MODULES["life"], {"C0150": (False, True)}),
    "C0160": (("health",), {"C0170": (False,), "C0180": (True,)}),
    "C0210": (MODULES["health"], {"C0210": (False, True)}),
}
"""Each one's lines of business, and the columns of its best estimate by whether there are options."""

_FLOWS = {
    "with_profit": {
        "C0011": "guaranteed",
        "C0015": "bonus",
        "C0020": "expense",
        "C0030": "premium",
        "C0045": "recoverable",
    },
    "unit_linked": {"C0051": "guaranteed", "C0060": "expense", "C0070": "premium", "C0085": "recoverable"},
    "other_life": {"C0091": "guaranteed", "C0100": "expense", "C0110": "premium", "C0125": "recoverable"},
    "health": {"C0211": "guaranteed", "C0220": "expense", "C0230": "premium", "C0245": "recoverable"},
}
_ENDS = [*range(1, 31), 40, 50]  # of the rows of S.13.01 but the last, in years


def _of(position: Position, lines: Sequence[str]) -> pd.DataFrame:
    return position.segments[position.segments["line"].isin(lines)]


def technical_provisions(position: Position, without_va: Position) -> Grid:
    margins, other_margins = (p.underwriting.risk_margin_by_line() for p in (position, without_va))
    adjusted = [currency for currency, rates in position.book.case.model.risk_free.items() if rates.has_va]
    columns: dict[str, dict[str, float]] = {}
    for column, (lines, parts) in _COLUMNS.items():
        own = _of(position, lines)
        sums, margin = own.sum(numeric_only=True), sum(margins[line] for line in lines)
        columns[column] = {
            "R0100": margin,
            "R0200": sums["base"] + margin,
            "R0210": sums["base"] + margin - sums["recoverable"],
            "R0240": sums["pv_benefit"] + sums["pv_surrender"] - sums["discretionary"],
            "R0260": sums["pv_expense"],
            "R0270": -sums["pv_premium"],
            "R0330": own["base"][own["currency"].isin(adjusted)].sum(),
            "R0340": _of(without_va, lines)["base"].sum() + sum(other_margins[line] for line in lines),
        }
        if "with_profit" in lines:
            columns[column]["R0250"] = sums["discretionary"]
        for part, options in parts.items():
            sums = own[own["guarantees"].isin(options)].sum(numeric_only=True)
            rows = columns.setdefault(part, {})
            rows |= {"R0030": sums["base"], "R0090": sums["base"] - sums["recoverable"]}
            rows |= {"R0040": sums["ceded base"], "R0080": sums["recoverable"]}
    return by_column(columns)


def cash_flows(position: Position) -> Grid:
    """A segment's expected loss by default comes off the years in which its reinsurers pay, in proportion."""
    years = position.book.years
    segments = position.segments.loc[years["segment"]].set_axis(years.index)
    due = years["ceded base"].clip(lower=0.0).groupby(years["segment"]).transform("sum")
    lost = ((segments["ceded base"] - segments["recoverable"]) / due).where(due > 0, 0.0)
    flows = years.assign(
        guaranteed=years["benefit"] + years["surrender"] - years["bonus"],
        premium=-years["premium"],
        recoverable=years["ceded"] - lost * years["ceded"].clip(lower=0.0),
        row=np.searchsorted(_ENDS, years["t"], side="right"),
    )

    def by_row(table: pd.DataFrame, kind: str) -> dict[str, float]:
        sums = table.groupby("row")[kind].sum()
        return {f"R{10 * (row + 1):04}": sums.get(row, 0.0) for row in range(len(_ENDS) + 1)}

    columns = {
        column: by_row(flows[segments["line"] == line], kind)
        for line, kinds in _FLOWS.items()
        for column, kind in kinds.items()
    }
    return by_column(columns | {"C0290": by_row(flows, "recoverable")})
