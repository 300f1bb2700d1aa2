"""The web application, and the server that runs it."""

import asyncio
import html
import socket
import threading
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

import uvicorn
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, JSONResponse, Response
from pydantic.json_schema import models_json_schema
from threadpoolctl import threadpool_limits

from rtsource._version import __version__
from rtsource.core.errors import RtsourceError
from rtsource.course.people import UnknownPersonError
from rtsource.course.roster import filed_sessions
from rtsource.engine.links.drawables import Signals
from rtsource.server.background.jobs import Jobs
from rtsource.server.background.readings import Readings
from rtsource.server.context import Parts
from rtsource.server.errors import ConflictError, NotFoundError
from rtsource.server.feeds import Feeds
from rtsource.server.library import Library
from rtsource.server.routes import (
    jobs,
    library,
    live,
    loop,
    models,
    pages,
    people,
    protocols,
    recorded,
    session,
    studies,
)
from rtsource.server.security.access import Access
from rtsource.server.security.tokens import Tokens
from rtsource.server.service import Service
from rtsource.server.stimuli import ClockReading, DisplayStimulus

_FAREWELL_S = 0.05  # for the last messages to leave
_KEEP_ALIVE_S = 120  # longer than clients keep a connection, so that none is closed under them
_MAX_WEBSOCKET_BYTES = 16_384  # a display's report, with the longest instruction

_REFUSAL_PAGE = """\
<!doctype html><html lang="en"><meta charset="utf-8"><title>rtsource</title>
<link rel="stylesheet" href="/static/operator/theme.css">
<main class="card"><h1>This cannot be shown yet</h1><p>{}</p></main>
"""

_DESCRIPTION = """\
Every route but `/healthz` needs the token, as `Authorization: Bearer TOKEN` or `?token=TOKEN`.
A refusal has a `detail` that names its cause and its cure.

Four WebSockets send JSON text: `/api/v1/live` sends `State`, `/api/v1/display/live` sends
`DisplayState`, `/api/v1/signals` sends `Signals`, and `/api/v1/display/stimuli` sends
`DisplayStimulus`, and a `ClockReading` for each number that it is sent.
"""


class _Application(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """Add what the routes do not show: the token, and the messages of a WebSocket."""
        schema = super().openapi()
        kinds = (Signals, DisplayStimulus, ClockReading)
        _, messages = models_json_schema(
            [(kind, "serialization") for kind in kinds], ref_template="#/components/schemas/{model}"
        )
        schema["components"]["schemas"] |= messages["$defs"]
        schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        schema["security"] = [{"token": []}]
        return schema


def create_app(parts: Parts, hosts: Collection[str]) -> Access:
    """Return the routes behind their gate."""
    app = _Application(
        title="rtsource",
        version=__version__,
        description=_DESCRIPTION,
        docs_url=None,  # both of these pages load from a CDN
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={RtsourceError: _refuse, RequestValidationError: _refuse_invalid},
    )
    app.state.parts = parts
    app.include_router(pages.router)
    topics = (live, session, loop, library, protocols, models, recorded, people, jobs, studies)
    for topic in topics:
        app.include_router(topic.router, prefix="/api/v1")
    return Access(app, parts.tokens, hosts)


def serve_until(
    stopping: threading.Event,
    listener: socket.socket,
    service: Service,
    tokens: Tokens,
    hosts: Collection[str],
) -> None:
    """Serve on a socket that is listening already, until ``stopping`` is set."""
    # Services that share a folder have different names, and must not take each other's notes.
    own = quote(service.options.get("name") or "rtsource", safe="")
    notes = service.out / "models" / f".trainings-{own}"
    background = Jobs(notes)
    parts = Parts(
        service=service,
        tokens=tokens,
        feeds=Feeds(service),
        library=Library(service.out),
        jobs=background,
        readings=Readings(service.out, background),
    )
    config = uvicorn.Config(
        create_app(parts, hosts),
        lifespan="off",
        log_config=None,
        log_level="error",  # the lower levels would log each link with its token
        access_log=False,
        server_header=False,
        timeout_keep_alive=_KEEP_ALIVE_S,
        ws_max_size=_MAX_WEBSOCKET_BYTES,
        ws_per_message_deflate=False,
    )
    # By the time that somebody opens the People page, every session's record has been read.
    threading.Thread(target=_read_records, args=(service.out,), name="roster", daemon=True).start()
    # BLAS threads that spin after drawing a cortex would take the engine's core.
    with threadpool_limits(1):
        if not stopping.is_set():
            asyncio.run(_serve(uvicorn.Server(config), listener, parts, stopping))


def _read_records(out: Path) -> None:
    with suppress(OSError):  # the page itself will say so
        filed_sessions(out)


async def _serve(
    server: uvicorn.Server, listener: socket.socket, parts: Parts, stopping: threading.Event
) -> None:
    feeding = asyncio.create_task(parts.feeds.run())
    serving = asyncio.create_task(server.serve([listener.dup()]))
    while not (stopping.is_set() or serving.done()):
        await asyncio.sleep(0.1)
    await asyncio.sleep(_FAREWELL_S)
    feeding.cancel()
    parts.jobs.close()
    server.should_exit = server.force_exit = True
    # A polite close would wait for a client that has stopped reading.
    for connection in list(server.server_state.connections):
        connection.transport.abort()
    await serving


async def _refuse(request: Request, error: RtsourceError) -> Response:
    statuses: dict[type, int] = {NotFoundError: 404, UnknownPersonError: 404, ConflictError: 409}
    status = statuses.get(type(error), 400)
    if "text/html" not in request.headers.get("accept", ""):
        return JSONResponse({"detail": str(error)}, status)
    # A person has opened a report. If the service is only busy, the page asks again by itself.
    page = _REFUSAL_PAGE.format(html.escape(str(error)))
    return HTMLResponse(page, status, {"Refresh": "3"} if status == 409 else None)


async def _refuse_invalid(request: Request, error: RequestValidationError) -> JSONResponse:
    mistakes = (
        f"{'.'.join(map(str, mistake['loc'][1:] or mistake['loc']))}: {mistake['msg']}."
        for mistake in error.errors()
    )
    return JSONResponse({"detail": " ".join(mistakes).encode(errors="replace").decode()}, 422)
