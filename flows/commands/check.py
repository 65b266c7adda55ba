"""`thiele check`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from thiele.flows.commands import Commands, add_close_file, add_command, print_notes
from thiele.tasks.problems import counted, printable

if TYPE_CHECKING:
    import pandas as pd


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "check",
        "find every fault in the input, without valuing",
        description="Reads the close file and all that it names, as a close would, and lists each fault "
        "with its file, row and fix. It prints how each file was read, and a profile of the book. "
        "The exit status is 2 if there is one.",
        examples={
            "Before a close": "thiele check company/close.yaml",
            "With the faults in a file, to pass on": "thiele check company/close.yaml --rejects faults.csv",
        },
    )
    add_close_file(parser)
    parser.add_argument("--rejects", type=Path, metavar="FILE", help="write all faults to this CSV file")
    parser.set_defaults(run=run)


def _print_table(table: "pd.DataFrame") -> None:
    """Texts to the left, numbers to the right; a product is named once."""
    columns = []
    for name, cells in table.items():
        if cells.dtype.kind in "if":
            digits = 2 if (cells.dropna() % 1).any() else 0
            shown = (f"{cell:.2g}" if 0 < abs(cell) < 0.1 else f"{cell:,.{digits}f}" for cell in cells)
            texts = [str(name), *(text.replace("nan", "") for text in shown)]
            columns.append([text.rjust(max(map(len, texts))) for text in texts])
        else:
            repeated = (cells == cells.shift()) & (name == "product")
            texts = [str(name), *map(printable, cells.mask(repeated, ""))]
            columns.append([text.ljust(max(map(len, texts))) for text in texts])
    print(*(f"  {'  '.join(line)}".rstrip() for line in zip(*columns, strict=True)), "", sep="\n")


def run(arguments: argparse.Namespace) -> None:
    from thiele.flows.progress import Display
    from thiele.flows.run import check_close

    readings: list[str] = []
    try:
        with Display() as display:
            close, profile = check_close(
                arguments.close_file, arguments.rejects, display.watch, readings.extend
            )
    finally:
        if readings:
            print("Files", *(f"  {printable(line)}" for line in readings), "", sep="\n", flush=True)
    print("Book")
    for table in (profile.states, profile.columns):
        _print_table(table.sort_values("product", kind="stable"))
    print_notes(close.notes)
    for flag in close.flags:
        print(printable(flag))
    print(
        f"No faults: {counted(close.read, 'policy row')} can be valued at {close.close_file.valuation_date}."
    )
