"""Serving from a background thread, for as long as a ``with`` block lasts."""

import errno
import os
import selectors
import socket
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from urllib.parse import quote, urlsplit

from rtsource.core.errors import ConfigError
from rtsource.server.security.loopback import LOOPBACK, LOOPBACK_NAMES
from rtsource.server.security.tokens import Tokens
from rtsource.server.service import Service

DEFAULT_PORT = 8750

_EVERY_INTERFACE = ("0.0.0.0", "::")
_SHUTDOWN_S = 0.6
_LOOK_S = 0.1


@dataclass(frozen=True)
class Site:
    """Where a service can be reached. ``url`` has no token and no final slash."""

    url: str
    tokens: Tokens

    @property
    def operator_url(self) -> str:
        """The dashboard's link."""
        return f"{self.url}/?token={quote(self.tokens.operator, safe='')}"

    @property
    def display_url(self) -> str:
        """The link of the participant's display."""
        return f"{self.url}/display?token={self.tokens.display}"


@contextmanager
def hosted(
    service: Service,
    port: int | None = None,
    *,
    host: str = LOOPBACK,
    allowed_hosts: Sequence[str] = (),
    on_demand: bool = False,
) -> Iterator[Site]:
    """Serve the dashboard and the API. Leaving the block does not end a session.

    Parameters
    ----------
    port
        0 takes a free port. None takes `DEFAULT_PORT`, or a free one if that is busy.
    host
        The address to listen on.
    allowed_hosts
        Further names that a request's Host and Origin may have, such as a proxy's.
    on_demand
        Whether to load the web stack only once somebody connects. That first request then takes
        half a second longer, and a session that nobody opens saves 45 MB.
    """
    tokens = Tokens.from_environment()
    names = {_host_name(name) for name in allowed_hosts}
    shown = LOOPBACK if host in _EVERY_INTERFACE else f"[{host}]" if ":" in host else host
    if host not in (*LOOPBACK_NAMES, *_EVERY_INTERFACE):
        names.add(_host_name(shown))
    stopping = threading.Event()

    def serve() -> None:
        # The web stack takes half a second to import, which the engine can use to start.
        # Until then, connections wait in the socket's queue.
        with listener:
            if on_demand and not _wait_for_a_client(listener, stopping):
                return
            from rtsource.server.app import serve_until

            serve_until(stopping, listener, service, tokens, names)

    listener = _listen(host, port)
    site = Site(f"http://{shown}:{listener.getsockname()[1]}", tokens)
    thread = threading.Thread(target=serve, name="web server", daemon=True)
    thread.start()
    try:
        yield site
    finally:
        stopping.set()
        thread.join(_SHUTDOWN_S)


def _wait_for_a_client(listener: socket.socket, stopping: threading.Event) -> bool:
    """Return whether somebody has connected, before ``stopping`` is set."""
    with selectors.DefaultSelector() as selector:
        selector.register(listener, selectors.EVENT_READ)
        while not stopping.is_set():
            if selector.select(_LOOK_S):
                return True
    return False


def _host_name(text: str) -> str:
    try:
        name = urlsplit(text if "//" in text else f"//{text}").hostname
    except ValueError:
        name = None
    if not name or "*" in name:
        raise ConfigError(f"{text!r} is not a host's name. Give one such as eeg.example.org.")
    return name


def _listen(host: str, port: int | None) -> socket.socket:
    if port is None:
        try:
            return _listen(host, DEFAULT_PORT)
        except ConfigError:
            return _listen(host, 0)
    if not 0 <= port <= 65535:
        raise ConfigError(f"There is no port {port}. Give --port a number from 0 to 65535.")
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=256)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise ConfigError(
                f"Port {port} is in use, perhaps by another rtsource. Choose another with --port, "
                "or let --port 0 find a free one."
            ) from error
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error
        raise ConfigError(
            f"Cannot listen on {host}, port {port}: {reason}. Check --host and --port."
        ) from error
    # Connections inherit this. Without it, a small message can wait 40 ms for the one before.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
