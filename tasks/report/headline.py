"""The figures that every account of a close leads with."""

from collections.abc import Mapping
from typing import Any


def headline(summary: Mapping[str, Any]) -> list[tuple[str, float]]:
    policies = [(f"Policies {name}", number) for name, number in summary["policies"].items()]
    return policies + list(amounts(summary).items())


def amounts(summary: Mapping[str, Any]) -> dict[str, float]:
    return {
        "Best estimate": summary["best_estimate"],
        "Risk margin": summary["risk_margin"],
        "Technical provisions": summary["technical_provisions"],
        "Life SCR": summary["scr"]["life"]["total"],
    } | (
        {"Reinsurance recoverables": summary["reinsurance"]["recoverables"]}
        if "reinsurance" in summary
        else {}
    )


def incomplete(summary: Mapping[str, Any]) -> str | None:
    read, rejected = summary["policies"]["read"], summary["policies"]["rejected"]
    if not rejected:
        return None
    return (
        f"Incomplete: every figure leaves out {rejected:,} of the {read:,} policy rows. rejects.csv says "
        "which and why."
    )
