"""The policy's value, worked out as the close does it, and the section that shows it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from thiele.tasks.explain.row import Row
from thiele.tasks.problems import BadInput
from thiele.tasks.report import charts
from thiele.tasks.report.exhibit import Money, Section, Table
from thiele.tasks.value import problems_of
from thiele.valuation.close.rows import Rows
from thiele.valuation.model.model import Model
from thiele.valuation.single.policy import Policy
from thiele.valuation.solver.engine import solve
from thiele.valuation.solver.equivalence import with_equivalence
from thiele.valuation.solver.sweeps import Scope

_AMOUNTS = {
    "best_estimate": "Best estimate",
    "pooled_estimate": "Best estimate with one table for the pool",
    "recoverable": "Recoverable",
    "best_estimate_net": "Best estimate net of reinsurance",
    "technical_reserve": "Technical reserve",
    "savings_premium": "Savings premium of the coming year",
    "risk_premium": "Risk premium of the coming year",
    "std_dev": "Standard deviation",
    "std_dev_net": "Standard deviation net of reinsurance",
}
_SHAPE = {"skewness": "Skewness", "excess_kurtosis": "Excess kurtosis"}
_CEDED = ("recoverable", "best_estimate_net", "std_dev_net")
_HEADLINE = ("best_estimate", "technical_reserve", "recoverable", "std_dev")
_CHARTED_PAYMENTS = 12


@dataclass(frozen=True)
class Valued:
    """`figures` are those of `rows`, with a column for one policy and, if it differs, one for the row."""

    policy: Policy
    rows: Rows
    figures: pd.DataFrame

    @classmethod
    def of(cls, model: Model, row: Row) -> Self:
        """Raises `BadInput` if the policy cannot be projected."""
        model = replace(model, moments=True)
        product = Policy(model, row.frame).product
        priced = with_equivalence(model, product, row.frame)
        if isinstance(priced, list):
            raise BadInput(problems_of(priced, row.frame, row.places))
        gross = solve(model, product, priced, Scope.CLOSE)
        if gross.findings:
            raise BadInput(problems_of(gross.findings, row.frame, row.places))
        rows = Rows(model, product, priced, gross, solve(model, product, priced, Scope.CLOSE, net=True))
        policy = Policy(model, priced)
        figures = pd.DataFrame(
            {
                name: replace(rows, policies=priced.assign(count=n)).values().iloc[0]
                for name, n in _counts(policy).items()
            }
        )
        if not model.treaties_of(product):
            figures = figures.drop(list(_CEDED), errors="ignore")
        return cls(policy, rows, figures.dropna(how="all"))

    @property
    def gross_value(self) -> float:
        """Of one policy, with premiums and outgo both counted as positive."""
        return float(np.abs(self.rows.gross.present_values).sum())

    @property
    def headline(self) -> dict[str, float]:
        """For the whole row, as in the close."""
        of_row = self.figures.iloc[:, -1]
        return {_AMOUNTS[name]: float(of_row[name]) for name in _HEADLINE if name in of_row}


def _counts(policy: Policy) -> dict[str, float]:
    count = policy["count"]
    return {"Amount": 1.0} if count == 1 else {"One policy": 1.0, f"The row of {count:,.10g}": count}


def value_section(valued: Valued, scale: Money) -> Section:
    policy, counts = valued.policy, _counts(valued.policy)
    values = {name: float(valued.rows.gross.figures[f"pv {name}"][0]) + 0.0 for name in policy.product.kinds}
    total = float(valued.figures.iloc[:, 0]["best_estimate"])
    payments = pd.DataFrame(
        {"Payment": [*values, "Best estimate"], "Kind": [*policy.product.kinds.values(), ""]}
    )
    for name, count in counts.items():
        payments[name] = [
            *(count * value for value in values.values()),
            valued.figures[name]["best_estimate"],
        ]

    def named(names: dict[str, str]) -> pd.DataFrame:
        shown = valued.figures.loc[[name for name in names if name in valued.figures.index]]
        return shown.rename(index=names).rename_axis("Item").reset_index()

    recoverables = replace(valued.rows, policies=policy.row.assign(count=1.0)).recoverables()
    by_treaty = [
        (name, *(count * value[0] for count in counts.values())) for name, value in recoverables.items()
    ]
    tables = [
        Table("Best estimate by payment", payments, totals=(len(values),)),
        Table("Figures of the close", named(_AMOUNTS)),
        Table("Shape of the present value", named(_SHAPE), style="fraction"),
        Table("Recoverables by treaty", pd.DataFrame(by_treaty, columns=["Treaty", *counts])),
    ]
    steps = [
        (name, value / scale.divisor, False)
        for name, value in sorted(values.items(), key=lambda item: -item[1])
        if value
    ]
    chart = charts.waterfall(
        "Best estimate by payment", scale.unit, [*steps, ("Best estimate", total / scale.divisor, True)]
    )
    text = "Present values at the valuation date. Outgo is positive and premiums are negative."
    if len(counts) > 1:
        text += " The chart is for one policy. Given the scenario and any drivers, all are independent."
    drawn = any(values.values()) and len(values) <= _CHARTED_PAYMENTS
    return Section(
        "Value", text, {"": chart} if drawn else {}, [table for table in tables if len(table.frame)]
    )
