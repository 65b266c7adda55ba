"""The journal's accounts, and the file that gives them a company's own codes."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from thiele.tasks.ingest.files.records import Records
from thiele.tasks.ingest.files.sheet import Header, column_name
from thiele.tasks.ingest.files.source import Source, Sources
from thiele.tasks.problems import BadInput, InputProblem, choose_from
from thiele.tasks.storage import cause_of


class Account(NamedTuple):
    code: str
    name: str


BALANCE_SHEET = {
    "recoverables": Account("1400", "Reinsurance recoverables"),
    "best_estimate": Account("2100", "Technical provisions: best estimate"),
    "other_provisions": Account("2200", "Technical provisions: other"),
    "risk_margin": Account("2300", "Technical provisions: risk margin"),
}
PROFIT_AND_LOSS = {
    "expected_premiums": Account("5110", "Expected premiums added to provisions"),
    "expected_benefits": Account("5120", "Provisions released for expected benefits"),
    "expected_expenses": Account("5130", "Provisions released for expected expenses"),
    "expected_surrenders": Account("5140", "Provisions released for expected surrenders"),
    "new_business": Account("5200", "New business"),
    "experience": Account("5300", "Exits and state changes"),
    "data": Account("5400", "Changes of policy data"),
    "method": Account("5450", "Effects of the new valuation date"),
    "assumptions": Account("5500", "Changes of assumptions"),
    "change_of_other_provisions": Account("5600", "Change of other provisions"),
    "change_of_risk_margin": Account("5700", "Change of the risk margin"),
    "change_of_recoverables": Account("5800", "Change of reinsurance recoverables"),
    "unwinding": Account("6100", "Unwinding of discount"),
    "curve": Account("6200", "Changes of interest rates"),
    "exchange": Account("6300", "Exchange differences"),
    "unexplained": Account("6900", "Unexplained and rounding"),
}
ACCOUNTS = BALANCE_SHEET | PROFIT_AND_LOSS
WITH_PROFIT = {"bonus": Account("5550", "Change of future discretionary benefits")}
_COLUMNS = ("account", "code")


def read_accounts(path: Path, known: Mapping[str, Account]) -> dict[str, Account]:
    """Every account needs a code, so that no default is posted to a ledger that uses it otherwise."""
    source = Source(str(path), "--accounts", path)
    try:
        records = Records(Sources([source]), Header.naming(*_COLUMNS))
        records.settle((*_COLUMNS, "name"), ())
        chunks = list(records.rows())
    except BadInput as error:  # the settings that a close file has for its inputs do not exist here
        plain = "Save the table by itself, as UTF-8 CSV."
        raise BadInput(replace(p, fix=plain) if source.key in p.fix else p for p in error.problems) from None
    except OSError as error:
        raise source.refusal(f"the file cannot be opened ({cause_of(error)})", "Check the path.") from None
    for column in (column for column in _COLUMNS if column not in records.columns):
        fix = "Give the columns account and code, and name if you wish."
        raise source.refusal("the column is missing", fix, records.header_row, column)

    problems = [problem for rows in chunks for problem in rows.problems]
    accounts: dict[str, Account] = {}
    places: dict[str, int] = {}

    def fault(row: int | None, column: str, found: str, fix: str) -> None:
        problems.append(InputProblem(file=source.name, row=row, column=column, found=found, fix=fix))

    for rows in chunks:
        cells = (rows.texts(column).fill_null("").to_pylist() for column in (*_COLUMNS, "name"))
        for row, text, code, name in zip(rows.numbering.tolist(), *cells, strict=True):
            key = column_name(text)
            if key not in known:
                fault(
                    row,
                    "account",
                    f"{text!r} is not an account of the journal",
                    choose_from(key, list(known)),
                )
            elif places.setdefault(key, row) != row:
                fault(row, "account", f"row {places[key]} has {key!r} too", "Remove one of the two.")
            elif not code or code.startswith("#"):
                found = f"{code!r} is a spreadsheet's error" if code else f"{key!r} has no code"
                fault(row, "code", found, "Give your ledger's.")
            else:
                accounts[key] = Account(code, name or known[key].name)
    if missing := [key for key in known if key not in places]:
        fix = "Add a row for each. Accounts of profit and loss may share a code."
        fault(None, "account", f"no row has {', '.join(missing)}", fix)
    balances = {accounts[key].code: key for key in BALANCE_SHEET if key in accounts}
    for key, account in accounts.items():
        if key not in BALANCE_SHEET and account.code in balances:
            found = f"{account.code!r} is also the code of {balances[account.code]}, on the balance sheet"
            fault(places[key], "code", found, "Give a code of profit and loss, or the entries would cancel.")
    if problems:
        raise BadInput(problems)
    return {key: accounts[key] for key in known}
