"""The link to an engine: JSON messages on a loopback socket, for whoever can read its address.

Both ends prove that they know the address's key, which never crosses the socket.
"""

import json
import os
import secrets
import socket
import threading
from collections.abc import Iterator
from contextlib import suppress
from multiprocessing import AuthenticationError
from multiprocessing.connection import Connection, answer_challenge, deliver_challenge
from typing import NamedTuple

from rtsource.core.errors import StreamError, check_version

LINK_VERSION = 2

_HOST = "127.0.0.1"
_HANDSHAKE_S = 20.0
_MOST_BYTES = 2**26


class Address(NamedTuple):
    """Where an engine listens."""

    format_version: int
    port: int
    key: str
    pid: int

    @classmethod
    def parse(cls, text: bytes) -> "Address":
        """Read what :meth:`encode` gave."""
        return cls(**json.loads(text))

    def encode(self) -> bytes:
        """Return one line of JSON."""
        return json.dumps(self._asdict()).encode() + b"\n"


class Link:
    """One end of a connection. One thread may receive, and any may send."""

    def __init__(self, connected: socket.socket, key: str, *, is_engine: bool) -> None:
        connected.settimeout(None)
        connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket = connected
        self._messages = Connection(connected.dup().detach())
        self._sending = threading.Lock()
        patience = threading.Timer(_HANDSHAKE_S, self.hang_up)
        patience.daemon = True
        patience.start()
        steps = [deliver_challenge, answer_challenge]
        try:
            for step in steps if is_engine else reversed(steps):
                step(self._messages, key.encode())
        except (AssertionError, AuthenticationError, EOFError, OSError) as error:
            self._close()
            raise ConnectionRefusedError("the other end does not know the key") from error
        finally:
            patience.cancel()

    @classmethod
    def to(cls, address: Address) -> "Link":
        """Connect to an engine."""
        check_version("The engine's link", address.format_version, LINK_VERSION, StreamError)
        connected = socket.create_connection((_HOST, address.port), _HANDSHAKE_S)
        return cls(connected, address.key, is_engine=False)

    def send(self, message: bytes) -> None:
        """Send a message, unless the other end has gone."""
        with self._sending, suppress(OSError):
            self._messages.send_bytes(message)

    def __iter__(self) -> Iterator[bytes]:
        """Yield messages until either end hangs up."""
        try:
            with suppress(EOFError, OSError):
                while True:
                    yield self._messages.recv_bytes(_MOST_BYTES)
        finally:
            self._close()

    def hang_up(self) -> None:
        """End the connection, and wake whoever waits on it."""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def _close(self) -> None:
        self.hang_up()
        with self._sending:
            self._messages.close()
            self._socket.close()


def listen() -> tuple[socket.socket, Address]:
    """Open a port for this process."""
    listener = socket.create_server((_HOST, 0))
    port = listener.getsockname()[1]
    return listener, Address(LINK_VERSION, port, secrets.token_hex(32), os.getpid())
