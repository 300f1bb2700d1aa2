"""The gate before every route: Host, Origin, token, role and size, for HTTP and WebSockets."""

from collections.abc import Collection
from typing import NamedTuple
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rtsource.server.security.loopback import LOOPBACK_NAMES
from rtsource.server.security.tokens import ROLES, Role, Tokens

MAX_BODY_BYTES = 256 * 1024
MAX_JOB_BYTES = 64 * 2**20
"""A request to train carries its tables, and an upload its model."""

_POLICY_VIOLATION = 1008
_PAGES = ("/", "/display")
_DISPLAY_ROUTES = (
    "/display",
    "/api/v1/display",
    "/api/v1/display/live",
    "/api/v1/display/media",
    "/api/v1/display/setup",
    "/api/v1/display/stimuli",
)
_DISPLAY_FOLDERS = ("/static/common/", "/static/display/")
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "media-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class _Refusal(NamedTuple):
    status: int
    text: str


class Access:
    """ASGI middleware that refuses what is not allowed, before any route sees it.

    Parameters
    ----------
    hosts
        The names by which the service may be reached, besides those of loopback.
    """

    def __init__(self, app: ASGIApp, tokens: Tokens, hosts: Collection[str]) -> None:
        self._app = app
        self._tokens = tokens
        self._hosts = frozenset(hosts)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        connection = HTTPConnection(scope)
        role = self._role_by_token(connection)
        refusal = (
            self._check_site(connection)
            or _check_role(scope["path"], role or self._role_by_cookie(connection))
            or _check_size(connection)
        )
        if scope["type"] == "websocket":
            if refusal:
                await send({"type": "websocket.close", "code": _POLICY_VIOLATION})
            else:
                await self._app(scope, receive, send)
            return

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
                if role and not refusal and scope["path"] in _PAGES:
                    headers.append("Set-Cookie", self._cookie(connection, role))
            await send(message)

        respond = _response(refusal) if refusal else self._app
        await respond(scope, _limited(scope, receive), send_with_headers)

    def _check_site(self, connection: HTTPConnection) -> _Refusal | None:
        host = _address(f"//{connection.headers.get('host', '')}")
        if host[0] not in LOOPBACK_NAMES | self._hosts:
            return _Refusal(403, "This Host is not allowed. Serve with --allow-host to add one.")
        if "origin" not in connection.headers:
            return None
        origin = _address(connection.headers["origin"])
        # Another port of this machine is another program's site.
        same_site = origin[0] in LOOPBACK_NAMES and origin[1] == host[1]
        if same_site or origin[0] in self._hosts:
            return None
        return _Refusal(403, "This Origin is not allowed. Serve with --allow-host to add one.")

    def _role_by_token(self, connection: HTTPConnection) -> Role | None:
        scheme, _, token = connection.headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            token = connection.query_params.get("token", "")
        return self._tokens.role_of(token.strip())

    def _role_by_cookie(self, connection: HTTPConnection) -> Role | None:
        path = connection.scope["path"]
        if path in _PAGES or path.startswith("/static/"):
            for role in ROLES:
                value = connection.cookies.get(_cookie_name(connection, role), "")
                if self._tokens.is_cookie(role, value):
                    return role
        return None

    def _cookie(self, connection: HTTPConnection, role: Role) -> str:
        name = _cookie_name(connection, role)
        value = self._tokens.cookies[role]
        return f"{name}={value}; Path=/; HttpOnly; SameSite=Strict"


def _address(url: str) -> tuple[str | None, int | None]:
    try:
        parts = urlsplit(url)
        return (None, None) if "@" in parts.netloc else (parts.hostname, parts.port)
    except ValueError:
        return None, None


def _cookie_name(connection: HTTPConnection, role: Role) -> str:
    # With the port in its name, two services on one machine keep their own cookies.
    return f"rtsource-{role}-{connection.scope['server'][1]}"


def _check_role(path: str, role: Role | None) -> _Refusal | None:
    if path == "/healthz" or role == "operator":
        return None
    if role is None:
        return _Refusal(
            401,
            "The token is missing or wrong. Open the link that was printed at the start, "
            "or send the token as 'Authorization: Bearer'.",
        )
    if path in _DISPLAY_ROUTES or (path.startswith(_DISPLAY_FOLDERS) and ".." not in path):
        return None
    return _Refusal(403, "The display's token opens only the display. Use the operator's.")


def _check_size(connection: HTTPConnection) -> _Refusal | None:
    return _too_large(connection.scope, int(connection.headers.get("content-length", 0)))


def _too_large(scope: Scope, n_bytes: int) -> _Refusal | None:
    carries_files = scope["path"].startswith("/api/v1/jobs/") or scope["path"] == "/api/v1/models"
    most = MAX_JOB_BYTES if carries_files else MAX_BODY_BYTES
    text = f"The request is larger than the limit of {most:,} bytes."
    return _Refusal(413, text) if n_bytes > most else None


def _limited(scope: Scope, receive: Receive) -> Receive:
    """Hold a body that states no length to the same limit."""
    n_bytes = 0

    async def receive_within_limit() -> Message:
        nonlocal n_bytes
        message = await receive()
        n_bytes += len(message.get("body", b""))
        if refusal := _too_large(scope, n_bytes):
            raise HTTPException(*refusal)
        return message

    return receive_within_limit


def _response(refusal: _Refusal) -> JSONResponse:
    headers = {"WWW-Authenticate": "Bearer"} if refusal.status == 401 else None
    return JSONResponse({"detail": refusal.text}, refusal.status, headers)
