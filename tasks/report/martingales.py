"""The outcome of the martingale tests, in words."""

from collections.abc import Mapping
from typing import Any


def asset_name(asset: str, term: float) -> str:
    return {"discount": "Discount factor", "equity": "Equity index"}.get(asset, f"{term:g}-year bond")


def martingale_warnings(summary: Mapping[str, Any]) -> list[str]:
    scenarios = summary.get("scenarios")
    if not scenarios or not (tests := scenarios["martingale_tests"])["failed"]:
        return []
    source, worst = scenarios["source"], tests["worst"]
    if worst is None:
        fix = "Give more." if source == "file" else "Raise market.scenarios.count."
        return [f"The scenarios are too few to have a standard error, so they are untested. {fix}"]
    fix = {
        "hull_white": "Raise market.scenarios.count.",
        "file": "Check that the file is risk-neutral, and fitted to this close's curve.",
    }.get(source, "Fit the model to the curve or write curve: {implied_by: market}; else raise the count.")
    return [
        f"The scenarios fail {tests['failed']:,} of {tests['count']:,} martingale tests. The worst is the "
        f"{asset_name(worst['asset'], worst['term']).lower()} at t = {worst['t']:g}, with a gap of "
        f"{worst['ratio'] - 1:+.3%} where {worst['limit']:.3%} is allowed. {fix}"
    ]
