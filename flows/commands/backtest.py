"""`thiele backtest`."""

import argparse

from thiele.flows.commands import (
    Commands,
    add_close_file,
    add_cluster,
    add_command,
    mapper_for,
    print_notes,
    up_to,
)
from thiele.tasks.problems import counted, printable

_MOST_REBALANCINGS = 400
_MOST_SCENARIOS = 1_000_000


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "backtest",
        "try the hedges on simulated markets and lives",
        description="Simulates markets and lives, rebalances the hedges, and compares their cost with that "
        "of no hedge and of other strategies. Of a large book, choose a cohort.",
        examples={
            "One cohort, hedged monthly": "thiele backtest company/close.yaml --cohort annuity/F",
            "One policy, hedged weekly": (
                "thiele backtest company/close.yaml --policy P00000001 --rebalance 52"
            ),
        },
    )
    add_close_file(parser)
    parser.add_argument("--out", default="backtest", metavar="DIR", help="where to write (default: backtest)")
    parser.add_argument(
        "--cohort", action="append", default=[], metavar="NAME", help="a cohort to follow; may be repeated"
    )
    parser.add_argument(
        "--policy", action="append", default=[], metavar="ID", help="a policy to follow; may be repeated"
    )
    parser.add_argument(
        "--rebalance",
        type=up_to(_MOST_REBALANCINGS),
        default=12,
        metavar="N",
        help="how many times a year (default: 12)",
    )
    parser.add_argument(
        "--scenarios",
        type=up_to(_MOST_SCENARIOS),
        metavar="N",
        help="how many to simulate (default: market.scenarios.count)",
    )
    parser.add_argument(
        "--without-bonus",
        action="store_true",
        help="follow with-profit policies for their guaranteed benefits",
    )
    add_cluster(parser, "run")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from thiele.tasks.backtest.backtest import PAGE, backtest
    from thiele.tasks.backtest.report import NAMES
    from thiele.tasks.backtest.request import Request

    request = Request(
        arguments.cohort, arguments.policy, arguments.rebalance, arguments.scenarios, arguments.without_bonus
    )
    with mapper_for(arguments) as mapper:
        summary, folder = backtest(arguments.close_file, arguments.out, request, mapper)
    print_notes(summary["notes"])
    size = f"{counted(summary['policies'], 'policy row')}, {counted(summary['scenarios'], 'scenario')}"
    print(f"\n{size}, {counted(summary['rebalancings'], 'rebalancing')} a year, in {summary['currency']}")
    print(f"{'':<20}{'cost at 0':>18}{'mean cost after':>18}{'std deviation':>18}")
    for name, figures in summary["strategies"].items():
        amounts = (round(figures[key], 2) + 0 for key in ("initial", "mean", "std_dev"))
        print(f"  {NAMES[name]:<18}" + "".join(f"{amount:>18,.2f}" for amount in amounts))
    print(f"  {'Lives alone':<54}{summary['theory']['std_dev']:>18,.2f}")
    for warning in summary["warnings"]:
        print(f"Warning: {printable(warning)}")
    print(f"\nResults: {folder}\nPage:    {folder / PAGE}")
