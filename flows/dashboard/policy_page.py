"""What the page of a policy shows."""

import re
import shlex
import sys
from collections.abc import Mapping
from typing import Any

import pandas as pd

from thiele.flows.dashboard.addresses import Refusal
from thiele.flows.dashboard.figures import value_table
from thiele.flows.dashboard.finished import Finished
from thiele.tasks.report.exhibit import Money, Section, Table


def command_line(*words: str) -> str:
    """For a POSIX shell or, on Windows, for PowerShell, which takes curly quotes for plain ones."""
    if sys.platform != "win32":
        return shlex.join(["thiele", *words])
    quoted = (re.sub("['\u2018-\u201b]", r"\g<0>\g<0>", word) for word in words)
    return " ".join(["thiele", *(word if re.fullmatch("[a-z]+", word) else f"'{word}'" for word in quoted)])


def _reserves(reserves: pd.DataFrame, state: str) -> Section:
    present = reserves["state"] == state
    frame = pd.DataFrame(
        {"State": reserves["state"].mask(present, f"{state} (now)"), "Reserve": reserves["reserve"]}
    )
    text = "The best estimate if the policy were in that state now."
    return Section("State-wise reserves", text, tables=[Table("", frame, tuple(frame.index[present]))])


def _sums_at_risk(sums: pd.DataFrame) -> Section:
    if sums.empty:
        return Section(
            "Sums at risk", "None: they need a technical basis, and a move out of the present state."
        )
    moves = sums["source"] + " \u2192 " + sums["target"]
    frame = pd.DataFrame(
        {"Move": moves, "Sum at risk": sums["sum_at_risk"], "Risk premium": sums["risk_premium"]}
    )
    text = "What each move would cost now on the technical basis; negative if it releases reserve."
    return Section("Sums at risk", text, tables=[Table("", frame)])


def policy_page(close: Finished, query: Mapping[str, str]) -> dict[str, Any]:
    typed = query.get("id", "")
    rows = close.rows("policies", "policy_id", typed)
    if rows.empty and typed != typed.strip():
        rows = close.rows("policies", "policy_id", typed.strip())
    if rows.empty:
        hint = " It may be among the rejected rows." * bool(close.summary["policies"]["rejected"])
        raise Refusal(
            404, f"This close valued no policy {typed!r}.{hint} A cohort's page finds part of an id."
        )
    policy = rows.to_dict("records")[0]
    name = policy["policy_id"]
    text = "Of all the policies in this row together. Outgo is positive and premiums are negative."
    if pd.notna(policy.get("skewness")):
        shape = " The skewness is {skewness:.2f}, and the excess kurtosis {excess_kurtosis:.2f}."
        text += shape.format_map(policy).replace("-", "\u2212")
    with_profit = policy["product"] in close.summary.get("bonus", {}).get("products", {})
    text += " Any moments are those of the guaranteed benefits." * with_profit
    return {
        "explicable": not with_profit,
        "policy": policy,
        "money": Money(close.currency, 1.0),
        "values": Section("Values", text, tables=[value_table(policy, {})]),
        "by_state": [
            _reserves(close.rows("reserves", "policy_id", name), policy["state"]),
            _sums_at_risk(close.rows("sums_at_risk", "policy_id", name)),
        ],
        "command": command_line("explain", *["--"] * name.startswith("-"), str(close.folder), name),
    }
