"""The `thiele` command. Exit status: 0 done, 2 bad input, 1 anything else."""

import argparse
import importlib.util
import io
import signal
import sys
from collections.abc import Sequence

from thiele.tasks.problems import BadInput, CloseFailed, message_of

_COMMANDS = ("init", "check", "close", "explain", "change", "audit", "dashboard", "stack")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="thiele",
        description="Values the policies of a life or pension insurer.",
        epilog="To begin: thiele init company, then thiele close company/close.yaml --out company/results",
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name in _COMMANDS:
        if importlib.util.find_spec(f"thiele.flows.commands.{name}"):
            importlib.import_module(f"thiele.flows.commands.{name}").register(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a console may lack a letter of a name
    endings = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    endings = [ending for ending in endings if signal.getsignal(ending) == signal.SIG_DFL]  # not under nohup
    for ending in endings:  # clean up as on Ctrl-C
        signal.signal(ending, signal.default_int_handler)
    try:
        arguments.run(arguments)
    except (Exception, KeyboardInterrupt) as error:
        notes = getattr(error, "__notes__", [])
        if not notes and not isinstance(error, BadInput | CloseFailed | KeyboardInterrupt | OSError):
            raise  # no log holds its traceback
        print(message_of(error), *notes, sep="\n", file=sys.stderr)
        return 2 if isinstance(error, BadInput) else 1
    else:
        return 0
    finally:
        for ending in endings:
            signal.signal(ending, signal.SIG_DFL)
