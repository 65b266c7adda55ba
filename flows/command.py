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

from thiele.flows.commands import (
    audit,
    backtest,
    change,
    check,
    close,
    dashboard,
    experience,
    explain,
    init,
    lee_carter,
    stack,
)
from thiele.flows.tuning import collect_less_often
from thiele.tasks.problems import BadInput, CloseFailed, message_of

_EXIT_SECONDS = 10


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="thiele",
        description="Values the policies of a life or pension insurer.",
        epilog="To begin: thiele init company, then thiele close company/close.yaml --out company/results",
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    analyses = (explain, change, experience, backtest, lee_carter)
    for module in (init, check, close, *analyses, audit, dashboard, stack):
        module.register(commands)
    return parser


def command() -> int:
    """`main` as a process of its own. At exit Prefect sends what it has queued, which on a server that has
    gone takes minutes and prints tracebacks."""
    logging.raiseExceptions = False
    collect_less_often()
    status = main()
    sys.stdout.flush()
    gc.freeze()  # or Python would search all objects once more as it exits
    deadline = threading.Timer(_EXIT_SECONDS, os._exit, [status])
    deadline.daemon = True
    deadline.start()
    return status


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
