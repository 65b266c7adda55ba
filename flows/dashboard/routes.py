"""The routes, and what guards them."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import IO, Any, TypeAlias

from starlette.applications import Starlette
from starlette.datastructures import MutableHeaders
from starlette.middleware import Middleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.routing import Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from thiele.flows import LOOPBACK
from thiele.flows.dashboard.addresses import Refusal, query_of
from thiele.flows.dashboard.close_page import DOWNLOADS, close_page
from thiele.flows.dashboard.cohort_page import cohort_page
from thiele.flows.dashboard.finished import Finished
from thiele.flows.dashboard.pages import render
from thiele.flows.dashboard.policy_page import policy_page
from thiele.flows.dashboard.quarters import histories
from thiele.flows.dashboard.survey import Survey, reason_of, survey
from thiele.tasks.storage import Location, open_file

Query: TypeAlias = Mapping[str, str]

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; sandbox",
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}
"""Unless a response has its own."""

_SHOWN = {"html": "text/html", "log": "text/plain"}  # other files are downloaded


def _overview(root: Location, _: Query) -> Response:
    found = survey(root)
    later = {close.name: found.later_runs(close) for close in found.finished}
    content = {"found": found, "later": later, "histories": histories(found.finished, later)}
    return render("overview", root, content)


def _finished(found: Survey) -> Finished:
    if found.finished:
        return found.finished[0]
    if found.unreadable:
        raise Refusal(409, found.unreadable[0].reason)
    raise Refusal(404, "No finished close was found in that folder.")


def _drill_down(
    template: str, content_of: Callable[[Finished, Query], dict[str, Any]], root: Location, query: Query
) -> Response:
    found = survey(root, query.get("folder", ""))
    close = _finished(found)
    content = content_of(close, query)
    close.check_not_replaced()
    return render(template, root, content | {"close": close, "later": found.later_runs(close)})


def _blocks(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        while block := file.read(1 << 20):
            yield block


def _file(root: Location, query: Query) -> Response:
    found, name = survey(root, query.get("folder", "")), query.get("name", "")
    if "failed" in query:
        location = next((failure.files[name] for failure in found.failed if name in failure.files), None)
    else:
        location = _finished(found).file(name) if name in DOWNLOADS else None
    if location is None:
        raise Refusal(404, f"No file {name!r} is served from that folder.")
    kind = _SHOWN.get(name.rpartition(".")[2])
    return StreamingResponse(
        _blocks(open_file(location, "rb")),
        media_type=kind or "application/octet-stream",
        headers={"Content-Disposition": f'{"inline" if kind else "attachment"}; filename="{name}"'},
    )


def _no_page(root: Location, _: Query) -> Response:
    raise Refusal(404, "There is no page at this address.")


def _route(path: str, respond: Callable[[Location, Query], Response], root: Location) -> Route:
    def endpoint(request: Request) -> Response:
        query = query_of(request.scope["query_string"])
        try:
            return respond(root, query)
        except Refusal as refusal:
            status, reason = refusal.status, str(refusal)
        except Exception as error:  # of a damaged table, or of the storage
            status, reason = 409, reason_of(error)
        return render(
            "refusal", root, {"status": status, "reason": reason, "folder": query.get("folder")}, status
        )

    return Route(path, endpoint)


def _with_headers(app: ASGIApp) -> ASGIApp:
    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        async def sending(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        await app(scope, receive, sending)

    return guarded


def application(root: Location) -> ASGIApp:
    """Another Host is refused, or a site that points its name at 127.0.0.1 could read the pages."""
    routes: dict[str, Callable[[Location, Query], Response]] = {
        "/": _overview,
        "/close": functools.partial(_drill_down, "close", close_page),
        "/cohort": functools.partial(_drill_down, "cohort", cohort_page),
        "/policy": functools.partial(_drill_down, "policy", policy_page),
        "/file": _file,
        "/{other:path}": _no_page,
    }
    hosts = Middleware(TrustedHostMiddleware, allowed_hosts=[LOOPBACK, "localhost"], www_redirect=False)
    return _with_headers(
        Starlette(routes=[_route(*route, root) for route in routes.items()], middleware=[hosts])
    )
