"""The subcommands. Each imports what it needs when it runs, so that `--help` answers at once."""

import argparse
from typing import TypeAlias

from thiele.tasks.problems import printable

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def add_close_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "close_file",
        metavar="CLOSE.yaml",
        help="a path or a URL; or a result folder, for the inputs that it keeps",
    )


def print_notes(notes: list[str]) -> None:
    for note in notes:
        print(f"Note: {printable(note)}")
