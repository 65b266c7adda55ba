"""`thiele change`."""

import argparse
from pathlib import Path

from thiele.flows.commands import Commands, add_command, print_notes
from thiele.tasks.problems import printable


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "change",
        "explain the movement between two closes, with a journal",
        description="Explains step by step how the best estimate, the own funds and the SCR moved from one "
        "close to the next. Writes a page, a workbook and a journal.",
        examples={
            "From one quarter to the next": (
                "thiele change 2026-06-30/results 2026-09-30/results --out movement"
            ),
            "With your ledger's codes in the journal": (
                "thiele change last/results company/results --accounts accounts.csv"
            ),
        },
    )
    parser.add_argument("old", metavar="OLD", help="the earlier close's result folder: a path or a URL")
    parser.add_argument("new", metavar="NEW", help="the later one's, or that of a rerun")
    parser.add_argument("--out", metavar="DIR", help="where to write (default: change-OLD_DATE-to-NEW_DATE)")
    parser.add_argument(
        "--accounts", type=Path, metavar="FILE", help="your ledger's codes, in the columns account and code"
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from thiele.tasks.change.change import JOURNAL, PAGE, change

    analysis, folder = change(arguments.old, arguments.new, arguments.out, arguments.accounts)
    print(f"Change from {analysis.old.day} to {analysis.new.day}, in {analysis.new.model.currency}")
    for fall in analysis.leading:
        steps = (
            fall.groups().items() if fall is analysis.own_funds else [(s.name, s.amount) for s in fall.lines]
        )
        print(f"\n{f'{fall.name}, opening':<52}{round(fall.opening):>18,}")
        for name, amount in steps:
            print(f"  {printable(name):<50}{round(amount):>+18,}")
        print(f"{f'{fall.name}, closing':<52}{round(fall.closing):>18,}")
    print(f"\nUnexplained: {analysis.share(analysis.unexplained):.4%} of the gross value")
    print_notes(analysis.notes())
    for warning in analysis.warnings():
        print(f"Warning: {printable(warning)}")
    print(f"\nPage:    {folder / PAGE}\nJournal: {folder / JOURNAL}")
