"""`thiele check`."""

import argparse
from pathlib import Path

from thiele.flows.commands import Commands, add_close_file, print_notes
from thiele.tasks.problems import counted


def register(commands: Commands) -> None:
    parser = commands.add_parser("check", help="find every fault in the input, without valuing")
    add_close_file(parser)
    parser.add_argument("--rejects", type=Path, metavar="FILE", help="write all faults to this CSV file")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from thiele.flows.progress import Display
    from thiele.flows.run import check_close

    with Display() as display:
        close = check_close(arguments.close_file, arguments.rejects, display.watch)
    print_notes(close.notes + close.flags)
    print(
        f"No faults: {counted(close.read, 'policy row')} can be valued at {close.close_file.valuation_date}."
    )
