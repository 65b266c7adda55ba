"""The matching and the profit test of a close file."""

from typing import Any

from thiele.tasks.ingest.document import Document
from thiele.valuation.market.key_rates import KeyRates
from thiele.valuation.model.analyses import Capital, ProfitTest
from thiele.valuation.model.model import Model

_MATCHING, _PROFIT_TEST = ("analyses", "matching"), ("analyses", "profit_test")


def read_matching(document: Document, model: Model, notes: list[str]) -> KeyRates | None:
    if document.get(*_MATCHING, default=False) is False:
        return None
    if not document.has("assets"):
        notes.append("analyses.matching has no assets to set against the liabilities.")
    for name in document.entries("other_provisions"):
        if {"interest_up", "interest_down"} & {*document.entries("other_provisions", name, "shocks")}:
            notes.append(f"analyses.matching takes the provision {name} by its duration, without its shocks.")
    maturities = document.get(*_MATCHING, "key_rates")
    return KeyRates(tuple(sorted(map(int, maturities)))) if maturities else KeyRates()


def read_profit_test(document: Document, model: Model, notes: list[str]) -> ProfitTest | None:
    if (entry := document.get(*_PROFIT_TEST)) is None:
        return None
    only_funds = all(product.fund for product in model.products.values())
    if not document.has("bases", "technical") and not only_funds:
        found = "the profit test takes its reserves from the technical basis, and there is none"
        document.fault(_PROFIT_TEST, found, "Add bases.technical, with its interest and rates.")
    if "capital" not in entry:
        notes.append("No analyses.profit_test.capital: it is the SCR's run-off, without market risk.")
    elif not entry["capital"].keys() - {"cost"}:
        fix = "Add scr, reserve or death_benefit, such as scr: 1; or scr: 0 to hold none."
        document.fault((*_PROFIT_TEST, "capital"), "it does not say how much capital is held", fix)
    growing = [
        name for name, p in model.products.items() if p.bonus and (p.bonus.buys or p.bonus.accumulated)
    ]
    if growing and entry.get("capital", {}).get("death_benefit"):
        found = f"it leaves out what a bonus adds, so it does not apply to {', '.join(map(repr, growing))}"
        document.fault((*_PROFIT_TEST, "capital", "death_benefit"), found, "Use scr or reserve instead.")
    if "tax" not in entry and document.get("solvency", "tax_rate"):
        notes.append("No analyses.profit_test.tax: the embedded value is before tax.")
    settings: dict[str, Any] = {key: Capital(**x) if key == "capital" else x for key, x in entry.items()}
    if "net_assets" in settings:
        settings["net_assets"] = float(settings["net_assets"])
    return ProfitTest(**settings) if model.technical or only_funds else None
