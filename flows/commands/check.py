"""`thiele check`."""

import argparse
from pathlib import Path

from thiele.flows.commands import Commands, add_close_file, add_command, print_notes
from thiele.tasks.problems import counted


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "check",
        "find every fault in the input, without valuing",
        description="Reads the close file and all that it names, as a close would, and lists each fault "
        "with its file, row and fix. The exit status is 2 if there is one.",
        examples={
            "Before a close": "thiele check company/close.yaml",
            "With the faults in a file, to pass on": "thiele check company/close.yaml --rejects faults.csv",
        },
    )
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
