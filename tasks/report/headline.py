"""The figures that every account of a close leads with."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from thiele.tasks.report.bonus_flags import bonus_warnings
from thiele.tasks.report.martingales import martingale_warnings
from thiele.tasks.report.replication_section import replication_warnings
from thiele.tasks.report.simulation import drivers_warnings
from thiele.tasks.report.unit_linked import fund_warnings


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


def number_text(value: float) -> str:
    return f"{value:,.2f}".removesuffix(".00") if abs(value) >= 100 else f"{value:.6g}"


def missed(control: Mapping[str, Any]) -> str:
    """How one of the summary's `controls` was missed."""
    found, expected = control["found"], control["expected"]
    if found is None:
        return "this close lacks the figure"
    against = "the last close's" if control["control"].startswith("movements.") else "the expected"
    share = f" ({100 * abs(found / expected - 1):.3g}%)" if expected else ""
    allowed = f"{100 * control['tolerance']:.3g}%" if control["tolerance"] else "no difference"
    gap = f"{number_text(abs(found - expected))}{share} {'above' if found > expected else 'below'}"
    return f"{number_text(found)} is {gap} {against} {number_text(expected)}, where {allowed} is allowed"


def flags(controls: Iterable[Mapping[str, Any]]) -> list[str]:
    return [f"Flagged by the control {c['control']}: {missed(c)}." for c in controls if not c["passed"]]


def drafts(to_confirm: Sequence[str]) -> list[str]:
    return [f"Still to confirm: {'; '.join(text.rstrip('.') for text in to_confirm)}."] * bool(to_confirm)


def warnings(summary: Mapping[str, Any]) -> list[str]:
    """What must stand beside the figures wherever they are shown."""
    read, rejected = summary["policies"]["read"], summary["policies"]["rejected"]
    incomplete = (
        f"Incomplete: every figure leaves out {rejected:,} of the {read:,} policy rows. rejects.csv says "
        "which and why."
    )
    simulated = drivers_warnings(summary) + fund_warnings(summary) + martingale_warnings(summary)
    simulated += bonus_warnings(summary) + replication_warnings(summary)
    return (
        [incomplete] * bool(rejected)
        + drafts(summary.get("to_confirm", []))
        + flags(summary["controls"])
        + simulated
    )
