"""The movement of the technical provisions and the recoverables, in double entry and whole cents."""

from collections.abc import Iterator, Mapping
from decimal import ROUND_HALF_UP, Decimal
from typing import Any

import pandas as pd

from thiele.tasks.change.accounts import Account
from thiele.tasks.change.analysis import Analysis
from thiele.valuation.movement.steps import UNEXPLAINED, Group

_NOTHING = Decimal("0.00")
_COLUMNS = ["entry", "date", "step", "description", "account", "code", "name", "debit", "credit", "currency"]


def _cents(amount: float) -> Decimal:
    return Decimal(amount).quantize(_NOTHING, ROUND_HALF_UP)


def _balances(summary: Mapping[str, Any]) -> dict[str, Decimal]:
    """Credit is positive. Only a balance sheet takes the reinsurers' default off the recoverables."""
    recoverables = summary.get("balance_sheet", summary.get("reinsurance", {})).get("recoverables", 0.0)
    given = {name: _cents(summary[name]) for name in ("best_estimate", "other_provisions", "risk_margin")}
    return given | {"recoverables": -_cents(recoverables)}


def _entries(analysis: Analysis) -> Iterator[tuple[str, str, str, str, Decimal]]:
    """The step, its description, the account to debit, that to credit, and the amount."""
    opening, closing = (_balances(close.summary) for close in analysis.closes.values())
    left = closing["best_estimate"] - opening["best_estimate"]
    for line in analysis.best_estimate.lines:
        group = Group(line.group)
        account = line.key if group is Group.CASH_FLOWS else group.name.lower()
        left -= _cents(line.amount)
        yield line.key, line.name, account, "best_estimate", _cents(line.amount)
    yield "rounding", "Rounding to cents", UNEXPLAINED.key, "best_estimate", left
    for key in ("other_provisions", "risk_margin", "recoverables"):
        yield (
            key,
            f"Change of the {key.replace('_', ' ')}",
            f"change_of_{key}",
            key,
            closing[key] - opening[key],
        )


def journal(analysis: Analysis, accounts: Mapping[str, Account]) -> pd.DataFrame:
    """Two lines for each entry. Each account of the balance sheet moves by its rounded closing figure less
    its rounded opening one, so that the journals of successive periods add up.
    """
    lines, day, currency = [], analysis.new.day.isoformat(), analysis.new.model.currency
    for number, (step, text, debit, credit, amount) in enumerate((e for e in _entries(analysis) if e[-1]), 1):
        debit, credit = (debit, credit) if amount > 0 else (credit, debit)
        lines.append([number, day, step, text, debit, *accounts[debit], abs(amount), _NOTHING, currency])
        lines.append([number, day, step, text, credit, *accounts[credit], _NOTHING, abs(amount), currency])
    return pd.DataFrame(lines, columns=_COLUMNS)


def by_account(lines: pd.DataFrame, accounts: Mapping[str, Account]) -> pd.DataFrame:
    """Every account, used or not, so that the table can serve as the start of a file for --accounts."""
    rows = [
        [
            key,
            *account,
            *(sum(lines[side][lines["account"] == key], _NOTHING) for side in ("debit", "credit")),
        ]
        for key, account in accounts.items()
    ]
    return pd.DataFrame(rows, columns=["account", "code", "name", "debit", "credit"])
