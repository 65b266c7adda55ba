"""Names, tables and charts that several sections or pages share."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from thiele.tasks.report import charts
from thiele.tasks.report.exhibit import Money, Section, Table
from thiele.valuation.close.rows import PRESENT_VALUES

TABULATED_COHORTS = 50
KIND_NAMES = {"benefit": "Benefits", "surrender": "Surrenders", "expense": "Expenses", "premium": "Premiums"}
CHECK_NAMES = {
    "forward_backward": "Value of the cash flows against the reserve",
    "halved_steps": "Revaluation with halved steps",
}
_MOST_COHORTS = 100  # in the table of an analysis


def money_of(summary: Mapping[str, Any]) -> Money:
    """The unit that suits a close's largest amount."""
    largest = max(abs(summary.get(name, 0)) for name in [*PRESENT_VALUES, "assets"])
    return Money.fitting(summary["currency"], largest)


def with_total(frame: pd.DataFrame) -> pd.DataFrame:
    numbers = frame.select_dtypes("number")
    total = (
        dict.fromkeys(frame.columns, "")
        | {frame.columns[0]: "Total"}
        | {c: numbers[c].sum() for c in numbers}
    )
    return pd.concat([frame, pd.DataFrame([total])], ignore_index=True)


def listed(amounts: Mapping[str, float]) -> pd.DataFrame:
    return pd.DataFrame({"Item": list(amounts), "Amount": list(amounts.values())})


def build_up(
    title: str, text: str, steps: list[tuple[str, float, bool]], money: Money, *more: Table
) -> Section:
    """Amounts and, where marked, their totals so far, as a waterfall and a table."""
    scaled = [(name, amount / money.divisor, total) for name, amount, total in steps]
    totals = tuple(i for i, (_, _, total) in enumerate(steps) if total)
    table = Table(title, listed({name: amount for name, amount, _ in steps}), totals)
    return Section(title, text, {"": charts.waterfall(title, money.unit, scaled)}, [table, *more])


def amount_columns(title: str, amounts: Mapping[str, float], money: Money) -> charts.Chart:
    """A bar for each amount, coloured by its sign."""
    bars = [
        (name, 0.0, amount / money.divisor, charts.TOTAL if amount >= 0 else charts.FALL)
        for name, amount in amounts.items()
    ]
    return charts.columns(title, money.unit, bars)


def bulk(by_year: pd.Series) -> int:
    """How many years hold all but a thousandth of the amounts: the part worth drawing."""
    running = by_year.abs().cumsum().to_numpy()
    return int(np.searchsorted(running, 0.999 * running[-1])) + 1


def by_cohort(title: str, frame: pd.DataFrame, file: str) -> tuple[Table, str]:
    """With the portfolio last, and what to say if some cohorts are left out."""
    shown = pd.concat([frame.iloc[:-1].head(_MOST_COHORTS), frame.tail(1)], ignore_index=True)
    more = f" The table has the first {_MOST_COHORTS} cohorts; {file} has all." * (len(shown) < len(frame))
    return Table(title, shown, (len(shown) - 1,), folded=len(shown) > 12), more


def accuracy_table(checks: Iterable[tuple[str, Mapping[str, Any] | None]]) -> Table:
    """Of a summary's checks, each with its title. One that is None was not made."""
    rows = [(title, check["policies"], check["error"], check["limit"]) for title, check in checks if check]
    frame = pd.DataFrame(rows, columns=["Check", "Policies", "Largest error", "Limit"])
    return Table("Accuracy", frame, style="error")


def files_table(files: Mapping[str, Mapping[str, Any]]) -> Table:
    rows = [(name, file["bytes"], file["sha256"]) for name, file in files.items()]
    return Table("Input files", pd.DataFrame(rows, columns=["File", "Bytes", "SHA-256"]), folded=True)
