"""`thiele stack` and `thiele deploy`."""

import argparse
import os
from pathlib import Path
from typing import Any

from thiele.flows.commands import Commands, add_command, positive, up_to

_LAST_PORT = 65535


def _full(address: str) -> str:
    return address if "://" in address else str(Path(address).expanduser().absolute())


def _add_first_parameters(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("a new deployment's parameters; later, change them in Prefect's UI")
    for flag, name, use in (("--close-file", "close.yaml", "read"), ("--out", "results", "write")):
        default = f"closes/{{valuation_date}}/{name}"
        group.add_argument(
            flag, type=_full, default=default, metavar="PATH", help=f"what to {use} (default: %(default)s)"
        )


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "stack",
        "run Prefect and Dask on this machine until stopped",
        description="Starts a Prefect server and worker and a Dask cluster on 127.0.0.1, registers the "
        "quarter-end close with its schedule, and keeps them running until Ctrl-C.",
        examples={
            "With a worker for each core": "thiele stack",
            "With two, and its history in another folder": "thiele stack history --workers 2",
        },
    )
    parser.add_argument(
        "folder",
        nargs="?",
        metavar="DIR",
        default="~/.thiele/stack",
        help="for history and logs (default: %(default)s)",
    )
    parser.add_argument("--workers", type=positive, metavar="N", help="Dask workers (default: one a core)")
    for name, part, port in (
        ("prefect", "Prefect's server and UI", 4200),
        ("scheduler", "Dask's scheduler", 8786),
        ("dashboard", "Dask's dashboard", 8787),
    ):
        parser.add_argument(
            f"--{name}-port",
            type=up_to(_LAST_PORT),
            default=port,
            metavar="N",
            help=f"of {part} (default: {port})",
        )
    _add_first_parameters(parser)
    parser.set_defaults(run=run)

    parser = add_command(
        commands,
        "deploy",
        "register the quarter-end close on PREFECT_API_URL's server",
        description="Registers the deployment thiele-close/quarter-end on a Prefect server that is running "
        "already. In its paths, {valuation_date}, {year} and {quarter} stand for those of each run.",
        examples={
            "For closes below the current folder": "thiele deploy",
            "With a folder for each quarter": (
                "thiele deploy --close-file '{year}Q{quarter}/close.yaml' --out '{year}Q{quarter}/results'"
            ),
        },
    )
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
