"""The Prefect server of a close: the one that Prefect is set to use, or a temporary one on loopback."""

import contextlib
from collections.abc import Iterator
from typing import Any

import httpx
from prefect import settings
from prefect.client.orchestration import SyncPrefectClient, get_client

from thiele.flows.temporary_server import temporary_server
from thiele.tasks.problems import CloseFailed
from thiele.tasks.secrets import redacted

_SETTINGS: dict[Any, Any] = {
    settings.PREFECT_SERVER_ANALYTICS_ENABLED: False,
    settings.PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: False,
}
_DEFAULTS: dict[Any, Any] = {
    settings.PREFECT_CLIENT_MAX_RETRIES: 2,
    settings.PREFECT_API_REQUEST_TIMEOUT: 15,
}


@contextlib.contextmanager
def answering_client() -> Iterator[SyncPrefectClient]:
    """Raises `CloseFailed` if the server does not answer, turns us away, or refuses a request."""
    address = settings.PREFECT_API_URL.value()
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
    with settings.temporary_settings(_SETTINGS, set_defaults=_DEFAULTS) as current:
        lasting = settings.PREFECT_API_URL.value()
        address = lasting or temporary_server(current.to_environment_variables(exclude_unset=True))
        with settings.temporary_settings({settings.PREFECT_API_URL: address}):
            with answering_client():
                pass
            yield bool(lasting)
