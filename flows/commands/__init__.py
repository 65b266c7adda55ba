"""The subcommands. Each imports what it needs when it runs, so that `--help` answers at once."""

import argparse
import contextlib
import textwrap
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

from thiele.tasks.mapping import Mapper, in_turn
from thiele.tasks.problems import printable

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


_WIDTH = 78


def laid_out(description: str, examples: Mapping[str, str]) -> dict[str, Any]:
    """The keywords that give a parser this help. `examples` has a command line for each purpose."""
    shown = "\n\n".join(f"  # {purpose}\n  {line}" for purpose, line in examples.items())
    return {
        "description": textwrap.fill(description, _WIDTH, break_on_hyphens=False),
        "epilog": f"examples:\n{shown}",
        "formatter_class": argparse.RawDescriptionHelpFormatter,
    }


def add_command(
    commands: Commands, name: str, summary: str, *, description: str, examples: Mapping[str, str]
) -> argparse.ArgumentParser:
    """`summary` is the command's line in `thiele --help`."""
    return commands.add_parser(name, help=summary, **laid_out(description, examples))


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def up_to(most: int) -> Callable[[str], int]:
    """The type of an argument that is a whole number from 1 to `most`."""

    def bounded(text: str) -> int:
        if positive(text) > most:
            raise argparse.ArgumentTypeError(f"{text!r} is more than {most:,}")
        return int(text)

    return bounded


def add_close_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "close_file",
        metavar="CLOSE.yaml",
        help="a path or a URL; or a result folder, for the inputs that it keeps",
    )


def add_cluster(parser: argparse.ArgumentParser, verb: str) -> None:
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--workers", type=positive, metavar="N", help=f"{verb} on a local cluster of this size")
    mode.add_argument("--scheduler", metavar="ADDRESS", help=f"{verb} on a running Dask cluster")


@contextlib.contextmanager
def mapper_for(arguments: argparse.Namespace) -> Iterator[Mapper]:
    """That of the cluster which `--workers` or `--scheduler` asks for, if either does."""
    if arguments.workers or arguments.scheduler:
        from thiele.flows.cluster import Cluster

        with Cluster(arguments.workers, arguments.scheduler) as cluster:
            yield cluster.map
    else:
        yield in_turn


def print_notes(notes: list[str]) -> None:
    for note in notes:
        print(f"Note: {printable(note)}")
