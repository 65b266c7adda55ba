"""Analyses the change between two closes, and writes it."""

import contextlib
import tempfile
from collections.abc import Mapping
from pathlib import Path

from thiele.tasks.change import tables
from thiele.tasks.change.accounts import ACCOUNTS, WITH_PROFIT, Account, read_accounts
from thiele.tasks.change.analysis import Analysis, analyse, check_order
from thiele.tasks.change.journal import by_account, journal
from thiele.tasks.change.report import WORKBOOK, report_of
from thiele.tasks.change.stored_close import StoredClose
from thiele.tasks.destination import drafted, local_folder, write_summary
from thiele.tasks.report.page import write_page
from thiele.tasks.report.workbook import write_workbook
from thiele.tasks.spreadsheets import write_csv
from thiele.tasks.storage import Address

PAGE = "change.html"
JOURNAL = "journal.csv"

SUMMARY = "change.json"


def change(old: Address, new: Address, out: str | None, accounts: Path | None) -> tuple[Analysis, Path]:
    """Returns the analysis and its folder, which is named after the two dates unless `out` is given."""
    with contextlib.ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="thiele-")))
        before, after = StoredClose(old, stack, scratch), StoredClose(new, stack, scratch)
        check_order(before, after)
        known = ACCOUNTS | (WITH_PROFIT if "bonus" in before.summary | after.summary else {})
        chart = read_accounts(accounts, known) if accounts else known
        folder = local_folder(f"change-{before.day}-to-{after.day}" if out is None else out, "an analysis")
        inputs = [path for path in (before.location, after.location, accounts) if isinstance(path, Path)]
        with drafted(folder, inputs, SUMMARY) as draft:
            analysis = analyse(before, after, scratch, draft / "by_policy.parquet")
            _write(analysis, chart, draft)
    return analysis, folder


def _write(analysis: Analysis, accounts: Mapping[str, Account], folder: Path) -> None:
    lines = journal(analysis, accounts)
    totals = by_account(lines, accounts)
    contents = {
        JOURNAL: lines,
        "accounts.csv": totals,
        "waterfalls.csv": tables.waterfalls(analysis),
        "by_product.csv": analysis.by("product").reset_index(),
        "by_cohort.csv": analysis.by("cohort").reset_index(),
        "moves.csv": tables.moves(analysis),
        "policy_data.csv": analysis.sums.data.astype({"rows": int}),
    }
    for name, table in contents.items():
        write_csv(table, folder / name)
    report = report_of(analysis, lines, totals)
    write_page(report, folder / PAGE)
    write_workbook(report, folder / WORKBOOK)
    write_summary(folder / SUMMARY, tables.summary(analysis))
