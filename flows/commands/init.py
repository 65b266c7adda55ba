"""`thiele init`."""

import argparse
from pathlib import Path

from thiele.flows.commands import Commands, add_command, positive
from thiele.tasks.problems import counted
from thiele.tasks.sample.templates import TEMPLATES


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "init",
        "write a synthetic sample company",
        description="Writes a commented close file with made-up policies, assets, tables and a curve, to "
        "learn from or to adapt. Beside it goes the schema from which an editor completes its keys.",
        examples={
            "A company with every kind of product": "thiele init company",
            "A small one with two": "thiele init company --template term --template annuity --policies 500",
        },
    )
    parser.add_argument("folder", type=Path, metavar="DIR", help="a new or empty folder")
    parser.add_argument(
        "--policies", type=positive, default=10_000, metavar="N", help="how many (default: 10000)"
    )
    parser.add_argument(
        "--template",
        action="append",
        choices=TEMPLATES,
        metavar="NAME",
        help=f"only this product; may be repeated. One of {', '.join(TEMPLATES)}",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from thiele.tasks.sample.company import write_sample

    close_file = write_sample(
        arguments.folder, arguments.policies, list(dict.fromkeys(arguments.template or TEMPLATES))
    )
    paths = [f'"{path}"' if " " in str(path) else path for path in (close_file, arguments.folder / "results")]
    print(f"Wrote a sample company with {counted(arguments.policies, 'policy row')}. To value it:")
    print(f"  thiele close {paths[0]} --out {paths[1]}")
