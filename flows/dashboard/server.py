"""Serves the dashboard on loopback until it is interrupted."""

import contextlib
import socket

import uvicorn

from thiele.flows import LOOPBACK
from thiele.flows.dashboard.routes import application
from thiele.flows.dashboard.survey import root_of
from thiele.tasks.problems import BadInput, InputProblem, printable
from thiele.tasks.storage import cause_of


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, port))
    except OSError as error:
        found = f"this port cannot be used ({cause_of(error).partition(' (')[0]})"
        fix = "Give --port another number, or 0 for any free one."
        raise BadInput([InputProblem(file=f"{LOOPBACK}:{port}", found=found, fix=fix)]) from None


def serve(folder: str, port: int) -> None:
    root = root_of(folder)
    config = uvicorn.Config(
        application(root),
        log_level="warning",  # which also keeps the policy ids in addresses off the console
        lifespan="off",
        ws="none",
        proxy_headers=False,
        timeout_graceful_shutdown=3,
    )
    with _listen(port) as listener, contextlib.suppress(KeyboardInterrupt):
        address = f"http://{LOOPBACK}:{listener.getsockname()[1]}/"
        print(f"The closes in {printable(str(root))} are at {address}\nCtrl-C stops it.", flush=True)
        uvicorn.Server(config).run([listener])
