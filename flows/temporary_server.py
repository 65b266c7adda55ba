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
from thiele.tasks.secrets import redacted

_START_SECONDS, _STOP_SECONDS = 300, 5
_READY, _UNLESS_SET = "serving at ", "--unless-set"
_DEFAULTS = {"PREFECT_API_BLOCKS_REGISTER_ON_START": "0"}  # a close uses none
_SETTINGS = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "0",
    "PREFECT_UI_ENABLED": "0",
    "PREFECT__SERVER_EPHEMERAL": "1",
    "PREFECT__SERVER_FINAL": "1",
}

# Ends a process once its own standard input closes, which is when the close ends, however that happens.
_TETHER = """
import contextlib, sys, psutil
with contextlib.suppress(psutil.Error):
    server = psutil.Process(int(sys.argv[1]))
    sys.stdin.read()
    server.terminate()
"""


class _Server:
    def __init__(self, settings: Mapping[str, str] | None) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *[_UNLESS_SET] * (settings is None)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env={**_DEFAULTS, **os.environ, **(settings or {}), **_SETTINGS},
        )
        try:
            self._tether = subprocess.Popen(
                [sys.executable, "-P", "-c", _TETHER, str(self.process.pid)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
            )
        except BaseException:
            self.process.kill()
            raise
        self.address, self.complaint = "", "it gave no reason"
        atexit.register(self.stop)

    def await_address(self) -> None:
        assert self.process.stdout
        with self.process.stdout as lines:
            for line in (line.decode(errors="replace").strip() for line in lines):
                if line.startswith(_READY):
                    self.address = line.removeprefix(_READY)
                    return
                self.complaint = line if "Error" in line.partition(":")[0] else self.complaint

    def stop(self) -> None:
        atexit.unregister(self.stop)
        self.process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(_STOP_SECONDS)
        self.process.kill()
        self.process.wait()
        self._tether.kill()  # a child that this process has forked may hold its input open
        self._tether.communicate()


_servers: list[_Server] = []


def launch(settings: Mapping[str, str] | None = None) -> None:
    """Start it unless it runs, and do not wait. `settings` are Prefect's, as environment variables. Without
    them it looks them up, and ends at once if they name another server."""
    if not _servers or _servers[-1].process.poll() is not None:
        with concurrent.futures.ThreadPoolExecutor(1, initializer=shield_children) as pool:
            pool.submit(lambda: _servers.append(_Server(settings))).result()


def temporary_server(settings: Mapping[str, str]) -> str:
    """The address of its API, once it answers."""
    launch(settings)
    server = _servers[-1]
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        try:
            if not server.address:
                concurrent.futures.wait([pool.submit(server.await_address)], _START_SECONDS)
            if not server.address:
                raise CloseFailed(
                    f"Prefect's temporary server did not start ({redacted(server.complaint)}). If its "
                    "history is at fault, set PREFECT_HOME to a new folder. Or add --inline to do without it."
                )
        except BaseException:
            server.stop()
            raise
    return server.address


def _serve() -> None:
    gc.disable()  # searching what the imports make would take as long as they do
    from prefect.settings import PREFECT_API_URL

    if _UNLESS_SET in sys.argv and PREFECT_API_URL.value():
        return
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
                for stream in (sys.stdout, sys.stderr):  # nobody reads on
                    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())

    Announcing(uvicorn.Config(create_app(), LOOPBACK, 0, log_level="error", lifespan="on")).run()


if __name__ == "__main__":
    _serve()
