"""`thiele dashboard`."""

import argparse

from thiele.flows.commands import Commands


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"{text!r} is not a port from 0 to 65535")
    return int(text)


def register(commands: Commands) -> None:
    parser = commands.add_parser("dashboard", help="show running, failed and finished closes in a browser")
    parser.add_argument(
        "folder", metavar="FOLDER", help="a path or a URL: a result folder, or a folder above several"
    )
    parser.add_argument(
        "--port", type=_port, default=8400, help="on 127.0.0.1; 0 takes any free one (default: %(default)s)"
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from thiele.flows.dashboard.server import serve

    serve(arguments.folder, arguments.port)
