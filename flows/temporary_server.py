"""A Prefect server on loopback, without its UI, that lasts as long as this process. Run as a module, it is
that server.

Prefect's own way to start one imports the whole server in the client too, and takes three times as long.
"""

import atexit
import concurrent.futures
import contextlib
import gc
import os
import socket
import subprocess
import sys
from collections.abc import Mapping

from thiele.flows import LOOPBACK
from thiele.flows.interrupts import shield_children
from thiele.flows.tuning import collect_less_often
from thiele.tasks.problems import CloseFailed

_START_SECONDS, _STOP_SECONDS = 300, 5
_READY = "serving at "
_SETTINGS = {"PREFECT_UI_ENABLED": "0", "PREFECT__SERVER_EPHEMERAL": "1", "PREFECT__SERVER_FINAL": "1"}

# Ends a process once its own standard input closes, which is when the close ends, however that happens.
_TETHER = """
import contextlib, sys, psutil
with contextlib.suppress(psutil.Error):
    server = psutil.Process(int(sys.argv[1]))
    sys.stdin.read()
    server.terminate()
"""


class _Server:
    def __init__(self, settings: Mapping[str, str]) -> None:
        shield_children()
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            env={**os.environ, **settings, **_SETTINGS},
        )
        self._tether = subprocess.Popen(
            [sys.executable, "-P", "-c", _TETHER, str(self.process.pid)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
        )
        self.address = ""
        atexit.register(self.stop)

    def await_address(self) -> None:
        assert self.process.stdout
        with self.process.stdout as lines:
            said = (line.decode(errors="replace").strip() for line in lines)
            self.address = next((line.removeprefix(_READY) for line in said if line.startswith(_READY)), "")

    def stop(self) -> None:
        atexit.unregister(self.stop)
        self.process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(_STOP_SECONDS)
        self.process.kill()
        self.process.wait()
        self._tether.communicate()


_servers: list[_Server] = []


def temporary_server(settings: Mapping[str, str]) -> str:
    """The address of its API, once it answers. `settings` are Prefect's, as environment variables."""
    if _servers and _servers[-1].process.poll() is None:
        return _servers[-1].address
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        starting = pool.submit(_Server, settings)
        try:
            server = starting.result()
            concurrent.futures.wait([pool.submit(server.await_address)], _START_SECONDS)
            if not server.address:
                raise CloseFailed(
                    "Prefect's temporary server did not start. Its history may be of another version of "
                    "Prefect: set PREFECT_HOME to a new folder, or add --inline to do without it."
                )
        except BaseException:
            starting.result().stop()
            raise
    _servers.append(server)
    return server.address


def _serve() -> None:
    gc.disable()  # searching what the imports make would take as long as they do
    import uvicorn
    from prefect.server.api.server import create_app

    class Announcing(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            await super().startup(sockets)
            gc.freeze()
            gc.enable()
            collect_less_often()
            if self.started:
                port = self.servers[0].sockets[0].getsockname()[1]
                print(f"\n{_READY}http://{LOOPBACK}:{port}/api", flush=True)
                os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # nobody reads on

    Announcing(uvicorn.Config(create_app(), LOOPBACK, 0, log_level="error", lifespan="on")).run()


if __name__ == "__main__":
    _serve()
