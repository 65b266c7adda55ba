"""`thiele explain`."""

import argparse
from pathlib import Path

from thiele.flows.commands import Commands, add_close_file
from thiele.tasks.problems import printable


def register(commands: Commands) -> None:
    parser = commands.add_parser("explain", help="show how one policy is valued, as a page and a workbook")
    add_close_file(parser)
    parser.add_argument("policy_id", metavar="POLICY_ID")
    parser.add_argument(
        "--out", type=Path, default=Path(), metavar="DIR", help="where to write (default: the current folder)"
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from thiele.tasks.explain.explanation import explain

    explanation = explain(arguments.close_file, arguments.policy_id, arguments.out)
    report = explanation.report
    print(f"{printable(report.title)}, in {report.money.currency}\n{printable(report.subtitle)}")
    for name, value in report.headline.items():
        print(f"  {name:<28}{value:>18,.{report.money.decimals}f}")
    if report.warning:
        print(f"\n{report.warning}")
    print(f"\nPage:     {explanation.page}\nWorkbook: {explanation.workbook}")
