"""What is amiss with a bonus, in words."""

from collections.abc import Mapping
from typing import Any


def _warning(flag: str, name: str, figures: Mapping[str, Any]) -> str:
    if flag == "periods":
        return (
            f"The bonus of {name} is off by about {figures['period_error']:,.2f} from the length of its "
            f"periods. Raise products.{name}.bonus.periods."
        )
    if flag == "leakage":
        return (
            f"{name} fails the leakage test: {figures['leakage']:,.2f} of its assets is unexplained, with a "
            f"standard error of {figures['leakage_standard_error']:,.2f}. Raise market.scenarios.count, or "
            "check that the scenarios fit the curve."
        )
    error = figures["standard_error"]
    found = (
        "so few scenarios that its standard error is not known"
        if error is None
        else f"a standard error of {error / figures['gross_value']:.1e} of the gross value, which is too much"
    )
    return f"The bonus of {name} has {found}. Raise market.scenarios.count from {figures['scenarios']:,}."


def bonus_warnings(summary: Mapping[str, Any]) -> list[str]:
    products = summary.get("bonus", {}).get("products", {})
    return [_warning(flag, name, figures) for name, figures in products.items() for flag in figures["flags"]]
