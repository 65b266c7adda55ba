"""`thiele stack` and `thiele deploy`."""

import argparse
import os
from pathlib import Path
from typing import Any

from thiele.flows.commands import Commands, positive


def _port(text: str) -> int:
    if positive(text) > 65535:
        raise argparse.ArgumentTypeError(f"{text!r} is not a port")
    return int(text)


def _full(address: str) -> str:
    return address if "://" in address else str(Path(address).expanduser().absolute())


def _add_first_parameters(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("a new deployment's parameters; later, change them in Prefect's UI")
    for flag, name in (("--close-file", "close.yaml"), ("--out", "results")):
        default = f"closes/{{valuation_date}}/{name}"
        group.add_argument(flag, type=_full, default=default, metavar="PATH", help="default: %(default)s")


def register(commands: Commands) -> None:
    parser = commands.add_parser("stack", help="run Prefect and Dask on this machine until stopped")
    parser.add_argument(
        "folder", nargs="?", default="~/.thiele/stack", help="for history and logs (default: %(default)s)"
    )
    parser.add_argument("--workers", type=positive, metavar="N", help="Dask workers (default: one a core)")
    for name, port in (("prefect", 4200), ("scheduler", 8786), ("dashboard", 8787)):
        parser.add_argument(f"--{name}-port", type=_port, default=port, metavar="N", help=f"default: {port}")
    _add_first_parameters(parser)
    parser.set_defaults(run=run)

    parser = commands.add_parser("deploy", help="register the quarter-end close on PREFECT_API_URL's server")
    _add_first_parameters(parser)
    parser.set_defaults(run=deploy)


def _say(text: str) -> None:
    print(text, flush=True)


def _describe(parameters: dict[str, Any]) -> str:
    from thiele.tasks.secrets import redacted

    return redacted(
        "The deployment thiele-close/quarter-end is in Prefect's UI, with its schedule.\n"
        f"  It reads   {parameters.get('close_file')}\n  and writes {parameters.get('out')}"
    )


def run(arguments: argparse.Namespace) -> None:
    from dask.system import CPU_COUNT

    from thiele.flows.stack import Stack, running
    from thiele.tasks.problems import counted

    stack = Stack(
        folder=Path(arguments.folder).expanduser().resolve(),
        workers=arguments.workers or CPU_COUNT,
        prefect_port=arguments.prefect_port,
        scheduler_port=arguments.scheduler_port,
        dashboard_port=arguments.dashboard_port,
    )
    _say(f"Starting Prefect and Dask. Their logs are in {stack.logs}")
    try:
        with running(stack, arguments.close_file, arguments.out) as (supervisor, parameters):
            guarded = "PREFECT_API_AUTH_STRING" in os.environ
            _say(f"""
  Prefect UI      {stack.ui} ({"asks for the password" if guarded else "open to all on this machine"})
  Dask dashboard  {stack.dashboard}
  Dask scheduler  {stack.scheduler} ({counted(stack.workers, "worker")})

To send it a close, set PREFECT_API_URL={stack.api}{" and PREFECT_API_AUTH_STRING" * guarded}, and run
  thiele close CLOSE.yaml --out DIR --scheduler {stack.scheduler}

{_describe(parameters)}

Ready. Ctrl-C stops the stack.""")
            supervisor.watch(_say)
    except KeyboardInterrupt:
        _say("Stopped.")


def deploy(arguments: argparse.Namespace) -> None:
    from thiele.flows.run import keep_prefect_local

    keep_prefect_local()
    from thiele.flows import deployment

    _say(_describe(deployment.register(arguments.close_file, arguments.out)))
