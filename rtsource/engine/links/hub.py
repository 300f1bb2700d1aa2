"""The engine's end of the links. Each has its own threads, so that none can hold up feedback."""

import socket
import threading
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from rtsource.core.errors import RtsourceError
from rtsource.engine.links.commands import Order, Start, Stop, TellAudience, Watch
from rtsource.engine.links.control import Control
from rtsource.engine.links.sockets import Link, listen

_MOST_LINKS = 64
_MOST_NEWS = 10_000
_MOST_PASSING = 64
_MOST_KEPT = 1000


class _Client:
    """Sends every piece of news, but of what soon passes only the newest."""

    def __init__(self, link: Link, encode: Callable[[Any], bytes]) -> None:
        self.link = link
        self._encode = encode
        self.topics: list[str] = []
        self.news: deque[Any] = deque(maxlen=_MOST_NEWS)
        self.passing: deque[Any] = deque(maxlen=_MOST_PASSING)
        self.waiting = threading.Event()
        self.closing = False
        self.thread = threading.Thread(target=self._send, name="link", daemon=True)
        self.thread.start()

    def close(self) -> None:
        self.closing = True
        self.waiting.set()

    def _send(self) -> None:
        closing = False
        while not closing:
            self.waiting.wait()
            self.waiting.clear()
            closing = self.closing
            self._drain(self.news)
            if not closing:
                self._drain(self.passing)

    def _drain(self, messages: deque[Any]) -> None:
        while messages:
            self.link.send(self._encode(messages.popleft()))


class Hub:
    """Takes links at ``address``. One that comes late first gets a snapshot of what it missed.

    It opens before the engine has loaded anything, so ``encode`` is set later, before any message.
    """

    encode: Callable[[Any], bytes]

    def __init__(self, control: Control) -> None:
        self._control = control
        self.audiences: deque[Mapping[str, Any]] = deque(maxlen=_MOST_PASSING)
        self._listener, self.address = listen()
        self._clients: tuple[_Client, ...] = ()
        self._newest: dict[type, Any] = {}
        self._log: deque[Any] = deque(maxlen=_MOST_KEPT)
        self._history: deque[Any] = deque(maxlen=_MOST_KEPT)
        self._changing = threading.Lock()
        self._room = threading.BoundedSemaphore(_MOST_LINKS)
        threading.Thread(target=self._accept, name="link listener", daemon=True).start()

    @property
    def is_linked(self) -> bool:
        """Whether any process is listening."""
        return bool(self._clients)

    def wants(self, topic: str) -> bool:
        """Return whether anybody has asked for this."""
        return any(topic in client.topics for client in self._clients)

    def announce(self, message: Any, *, is_log: bool = False, is_new: bool = True) -> None:
        """Queue news. A snapshot has the last entries of the log, and the newest of other kinds.

        What is not new goes only into the snapshot.
        """
        with self._changing:
            if is_log:
                self._log.append(message)
            else:
                self._newest.pop(type(message), None)
                self._newest[type(message)] = message
            if is_new:
                self.tell(message)

    def tell(self, message: Any) -> None:
        """Queue news that concerns only those who are linked now."""
        for client in self._clients:
            client.news.append(message)

    def remember(self, tick: Any) -> None:
        """Add to the history that a snapshot ends with."""
        with self._changing:
            self._history.append(tick)

    def show(self, message: Any, topic: str = "") -> None:
        """Queue what soon passes, for all or for those who have asked for its topic."""
        for client in self._clients:
            if not topic or topic in client.topics:
                client.passing.append(message)

    def flush(self) -> None:
        """Wake the senders. The loop does this when it is idle, since they take the GIL."""
        for client in self._clients:
            if client.news or client.passing:
                client.waiting.set()

    def close(self, timeout_s: float) -> None:
        """Send the news that is left."""
        clients = self._clients
        for client in clients:
            client.close()
        for client in clients:
            client.thread.join(timeout_s / len(clients))

    def _accept(self) -> None:
        while self._room.acquire():
            connected, _ = self._listener.accept()
            threading.Thread(target=self._serve, args=[connected], daemon=True).start()

    def _serve(self, connected: socket.socket) -> None:
        client = None
        # Any of these errors means a stranger, or something that is not one of our commands.
        with suppress(OSError, ValueError, TypeError, KeyError, RtsourceError):
            link = Link(connected, self.address.key, is_engine=True)
            client = _Client(link, lambda message: self.encode(message))
            with self._changing:
                client.news.extend([*self._log, *self._newest.values(), *self._history])
                self._clients += (client,)
            client.waiting.set()
            for text in link:
                self._obey(Order.parse(text), client)
        if client:
            client.close()
            with self._changing:
                self._clients = tuple(other for other in self._clients if other is not client)
        self._room.release()

    def _obey(self, order: Order, client: _Client) -> None:
        match order.command:
            case Start() as start:
                self._control.start(start)
            case Stop(reason):
                self._control.stop(str(reason))
            case TellAudience(audience):
                self.audiences.append(audience)
            case Watch(topics):
                client.topics = list(topics)
            case _:
                self._control.orders.put(order)
