"""`thiele dashboard`."""

import argparse

from thiele.flows.commands import Commands, add_command


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"{text!r} is not a port from 0 to 65535")
    return int(text)


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "dashboard",
        "show running, failed and finished closes in a browser",
        description="Serves the closes in a folder on 127.0.0.1 until Ctrl-C: their progress, faults and "
        "figures, down to one policy. It changes nothing.",
        examples={
            "Then open http://127.0.0.1:8400/": "thiele dashboard company",
            "Closes in object storage, on any free port": "thiele dashboard s3://bucket/closes --port 0",
        },
    )
    parser.add_argument(
        "folder", metavar="DIR", help="a path or a URL: a result folder, or a folder above several"
    )
    parser.add_argument(
        "--port",
        type=_port,
        default=8400,
        metavar="N",
        help="on 127.0.0.1; 0 takes any free one (default: %(default)s)",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from thiele.flows.dashboard.server import serve

    serve(arguments.folder, arguments.port)
