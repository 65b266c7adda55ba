"""The names of the stored figures, and the report's sections that can be drawn from results alone."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from thiele.flows.dashboard.finished import Finished
from thiele.tasks.report.exhibit import Money, Section, Table
from thiele.tasks.report.parts import KIND_NAMES, listed
from thiele.tasks.report.solvency_sections import cases_section, scr_section, spoken

PARTS = {f"pv_{kind}": name for kind, name in KIND_NAMES.items()}
FURTHER = {
    "future_discretionary_benefits": "Of which future discretionary benefits",
    "recoverable": "Recoverable from reinsurers",
    "best_estimate_net": "Best estimate, net of reinsurance",
    "technical_reserve": "Technical reserve",
    "savings_premium": "Savings premium of the coming year",
    "risk_premium": "Risk premium of the coming year",
    "equivalence_premium": "Equivalence premium",
    "pooled_estimate": "Pooled estimate",
    "std_dev": "Standard deviation",
    "std_dev_net": "Standard deviation, net of reinsurance",
}
"""The amounts that only some closes have."""

_LIFE = ("mortality", "longevity", "disability", "lapse", "expense", "revision", "catastrophe")
_SUBMODULES = {
    "market": ("interest", "equity", "property", "spread", "currency", "concentration"),
    "life": _LIFE,
    "health": _LIFE,
}


def whole_units(close: Finished) -> Money:
    """For lists, whose cohorts and policies differ too much in size for millions."""
    return Money(close.currency, 1.0, decimals=0)


def capital_of(capital: pd.DataFrame) -> pd.DataFrame:
    """By cohort. The last column is the SCR, or without assets the life SCR."""
    titles = {"health": "Part of the health SCR", "life": "Part of the life SCR", "scr": "Part of the SCR"}
    return capital.set_index("cohort").filter(list(titles)).rename(columns=titles)


def value_table(row: Mapping[Any, Any], more: Mapping[str, float]) -> Table:
    """Of a cohort or a policy: the best estimate by its parts, and the further amounts that apply."""
    names = PARTS | {"best_estimate": "Best estimate"} | FURTHER
    amounts = {title: float(row[name]) for name, title in names.items() if pd.notna(row.get(name))}
    return Table("Values", listed(amounts | dict(more)), (len(PARTS),))


def _module_table(close: Finished, name: str) -> Table:
    figures = close.summary["scr"][name]
    charges = {spoken(part): float(figures[part]) for part in _SUBMODULES[name]}
    charges |= {"Diversification": figures["total"] - sum(charges.values()), "Total": figures["total"]}
    frame = listed(charges).set_axis([f"{name.capitalize()} risk", close.money.unit], axis=1)
    return Table("", frame, (len(frame) - 1,))


def solvency_sections(close: Finished) -> list[Section]:
    summary, cases = close.summary, close.table("cases")
    names = [name for name in _SUBMODULES if summary["scr"].get(name, {}).get("total")] or ["life"]
    modules = [_module_table(close, name) for name in names]
    if "assets" in summary:
        whole = scr_section(summary, close.money)
        capital = Section("SCR", whole.text, whole.charts, modules)
    else:
        text = "The close has no assets, so there is no market risk, no whole SCR and no solvency ratio."
        capital = Section("SCR", text, tables=modules)
    return [capital, *([cases_section(summary, cases)] if len(cases) > 1 else [])]
