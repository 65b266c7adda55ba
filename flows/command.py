"""The `thiele` command. Exit status: 0 done, 2 bad input, 1 anything else."""

import argparse
import gc
import io
import logging
import os
import signal
import sys
import threading
from collections.abc import Sequence
from importlib import metadata

from thiele.flows.commands import (
    audit,
    backtest,
    change,
    check,
    close,
    completion,
    dashboard,
    experience,
    explain,
    init,
    laid_out,
    lee_carter,
    schema,
    stack,
)
from thiele.flows.tuning import collect_less_often
from thiele.tasks.problems import BadInput, CloseFailed, message_of

_EXIT_SECONDS = 10


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="thiele",
        **laid_out(
            "Values the policies of a life or pension insurer. The exit status is 0 when done, 2 for bad "
            "input and 1 for anything else.",
            {
                "Write a sample company": "thiele init company",
                "Value it": "thiele close company/close.yaml --out company/results",
                "See a command's arguments and examples": "thiele close --help",
            },
        ),
    )
    parser.add_argument("--version", action="version", version=f"thiele {metadata.version('thiele')}")
    parser.set_defaults(root=parser)
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    analyses = (explain, change, experience, backtest, lee_carter)
    for module in (init, check, close, *analyses, audit, dashboard, stack, schema, completion):
        module.register(commands)
    return parser


def command() -> int:
    """`main` as a process of its own. At exit Prefect sends what it has queued, which on a server that has
    gone takes minutes and prints tracebacks."""
    logging.raiseExceptions = False
    collect_less_often()
    status = main()
    exec("")  # Python would end by SIGINT if that came within an import's exec, even though it was handled
    sys.stdout.flush()
    gc.freeze()  # or Python would search all objects once more as it exits
    deadline = threading.Timer(_EXIT_SECONDS, os._exit, [status])
    deadline.daemon = True
    deadline.start()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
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
