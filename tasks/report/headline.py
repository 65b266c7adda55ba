"""The figures that every account of a close leads with."""

from collections.abc import Mapping
from typing import Any


def headline(summary: Mapping[str, Any]) -> list[tuple[str, float]]:
    policies = [(f"Policies {name}", number) for name, number in summary["policies"].items()]
    return (
        policies
        + list(amounts(summary).items())
        + [(f"{name}, %", 100 * x) for name, x in ratios(summary).items()]
    )


def ratios(summary: Mapping[str, Any]) -> dict[str, float]:
    names = {"solvency_ratio": "Solvency ratio", "mcr_ratio": "MCR ratio"}
    return {name: summary[key] for key, name in names.items() if summary.get(key) is not None}


def amounts(summary: Mapping[str, Any]) -> dict[str, float]:
    """With assets the solvency position, and without them the parts of the technical provisions."""
    if "assets" in summary:
        return {
            "Own funds": summary["own_funds"],
            "SCR": summary["scr"]["total"],
            "MCR": summary["mcr"],
            "Technical provisions": summary["technical_provisions"],
        }
    figures = {
        "Best estimate": summary["best_estimate"],
        "Other provisions": summary["other_provisions"],
        "Risk margin": summary["risk_margin"],
        "Technical provisions": summary["technical_provisions"],
        "Life SCR": summary["scr"]["life"]["total"],
        "Health SCR": summary["scr"]["health"]["total"],
        "Reinsurance recoverables": summary.get("reinsurance", {}).get("recoverables", 0.0),
    }
    optional = ("Other provisions", "Health SCR", "Reinsurance recoverables")
    return {name: amount for name, amount in figures.items() if amount or name not in optional}


def incomplete(summary: Mapping[str, Any]) -> str | None:
    read, rejected = summary["policies"]["read"], summary["policies"]["rejected"]
    if not rejected:
        return None
    return (
        f"Incomplete: every figure leaves out {rejected:,} of the {read:,} policy rows. rejects.csv says "
        "which and why."
    )
