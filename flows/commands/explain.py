"""`thiele explain`."""

import argparse
from pathlib import Path

from thiele.flows.commands import Commands, add_close_file, add_command
from thiele.tasks.problems import printable


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "explain",
        "show how one policy is valued, as a page and a workbook",
        description="Values one policy, and shows its inputs, rates, probabilities, cash flows and reserves "
        "over time, and the distribution of its value. It needs no earlier close.",
        examples={
            "From the close file": "thiele explain company/close.yaml P00000001",
            "From the inputs that a close kept": "thiele explain company/results P00000001 --out audit",
        },
    )
    add_close_file(parser)
    parser.add_argument("policy_id", metavar="POLICY_ID", help="as in the policy file")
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
        print(f"\n{printable(report.warning)}")
    print(f"\nPage:     {explanation.page}\nWorkbook: {explanation.workbook}")
