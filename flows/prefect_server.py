"""The Prefect server of a close: the one that Prefect is set to use, or its temporary one on loopback."""

import concurrent.futures
import contextlib
import contextvars
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import httpx
from prefect import settings
from prefect.client.orchestration import SyncPrefectClient, get_client

from thiele.flows.interrupts import shield_children
from thiele.tasks.problems import CloseFailed
from thiele.tasks.secrets import redacted

_SETTINGS: dict[Any, Any] = {
    settings.PREFECT_SERVER_ALLOW_EPHEMERAL_MODE: True,
    settings.PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS: 300,
    settings.PREFECT_SERVER_ANALYTICS_ENABLED: False,
    settings.PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: False,
}
_DEFAULTS: dict[Any, Any] = {
    settings.PREFECT_CLIENT_MAX_RETRIES: 2,
    settings.PREFECT_API_REQUEST_TIMEOUT: 15,
    settings.PREFECT_API_BLOCKS_REGISTER_ON_START: False,  # a close uses none
}

# Ends a process once its own standard input closes, which is when the close ends, however that happens.
_TETHER = """
import contextlib, signal, sys, psutil
signal.signal(signal.SIGINT, signal.SIG_IGN)
with contextlib.suppress(psutil.Error):
    server = psutil.Process(int(sys.argv[1]))
    sys.stdin.read()
    server.terminate()
"""
_tethers: list["subprocess.Popen[bytes]"] = []


def _start_temporary() -> None:
    """Prefect stops it at exit, which a close that is killed outright never reaches."""
    from prefect.server.api.server import SubprocessASGIServer

    server = SubprocessASGIServer()
    if server.running:
        return None
    with concurrent.futures.ThreadPoolExecutor(1, initializer=shield_children) as pool:
        starting, tethered = pool.submit(contextvars.copy_context().run, server.start), None
        try:
            while True:
                started = starting.done()
                if (process := server.server_process) and process is not tethered:
                    tethered = process
                    command = [sys.executable, "-c", _TETHER, str(process.pid)]
                    _tethers.append(
                        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL)
                    )
                if started:
                    return starting.result()
                concurrent.futures.wait([starting], 0.05)
        except BaseException:
            if server.server_process:
                server.stop()
            raise


@contextlib.contextmanager
def answering_client() -> Iterator[SyncPrefectClient]:
    """Raises `CloseFailed` if the server does not answer, turns us away, or refuses a request."""
    address = settings.PREFECT_API_URL.value() or "its temporary address"
    try:
        with get_client(sync_client=True) as client:
            client.api_version()  # the health check answers anyone
            yield client
    except (httpx.HTTPError, RuntimeError) as error:  # Prefect wraps a failure of its first request
        cause = error if isinstance(error, httpx.HTTPError) else error.__cause__
        if isinstance(cause, httpx.HTTPStatusError) and cause.response.status_code in (401, 403):
            fix = "Set PREFECT_API_AUTH_STRING to its user:password, or for Prefect Cloud PREFECT_API_KEY."
            message = f"The Prefect server at {address} turns this client away. {fix}"
        elif isinstance(cause, httpx.TransportError):
            message = f"No Prefect server answers at {address}. Start it, or correct PREFECT_API_URL."
        else:
            message = f"The Prefect server at {address} has refused a request: {error}"
        raise CloseFailed(redacted(message)) from None


@contextlib.contextmanager
def prefect_server() -> Iterator[bool]:
    """Yields whether it is a lasting one."""
    with settings.temporary_settings(_SETTINGS, set_defaults=_DEFAULTS):
        if not (lasting := bool(settings.PREFECT_API_URL.value())):
            _start_temporary()
        with answering_client():
            pass
        yield lasting
