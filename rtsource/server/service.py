"""The owner of the one session that may run at a time."""

import threading
from collections.abc import Callable
from pathlib import Path

from rtsource.live.child import Child, start_engine
from rtsource.live.handle import SessionHandle
from rtsource.live.messages import Message
from rtsource.live.request import SessionRequest
from rtsource.server.errors import ConflictError
from rtsource.server.mirror import Mirror


class Service:
    """Starts and stops sessions, and keeps what the newest one has said.

    Parameters
    ----------
    out, name
        The folder of recordings and the outlets' prefix, for sessions started through the API.

    Attributes
    ----------
    mirror
        The newest session, running or not.
    listeners
        Called with each of its messages, from a thread of its handle, after the mirror has it.
    """

    def __init__(self, out: Path, name: str = "rtsource") -> None:
        self.out, self.name = Path(out), name
        self.mirror = Mirror(None)
        self.listeners: list[Callable[[Message], None]] = []
        self._handle: SessionHandle | None = None
        self._spare: Child | None = None
        self._changing = threading.Lock()

    def keep_engine_ready(self) -> None:
        """Start an engine for the next request, unless that would take time from a session."""
        with self._changing:
            mirror = self.mirror
            is_busy = mirror.is_active and not (mirror.is_preview and mirror.description)
            if self._spare is None and not is_busy:
                self._spare = start_engine(warm_up=True)

    def start(self, request: SessionRequest, engine: Child | None = None) -> SessionHandle:
        """Start a session or a preview. A preview that is running gives way; a session does not."""
        with self._changing:
            if self.mirror.is_active and not self.mirror.is_preview:
                raise ConflictError("A session is running. Stop it before starting another.")
            if self._handle:
                self._handle.stop()
            mirror = Mirror(request)

            def listen(message: Message) -> None:
                mirror.take(message)
                for listener in tuple(self.listeners):
                    listener(message)

            self._handle = SessionHandle(engine or self._next_engine(), request, listen)
            self.mirror = mirror
            return self._handle

    def command(self, name: str, value: str | float | None = None) -> None:
        """Pass an operator's command to the running session."""
        mirror, handle = self.mirror, self._handle
        if not (handle and mirror.is_active and mirror.description) or mirror.is_preview:
            raise ConflictError(f"No session is running, so {name!r} has no effect. Start one.")
        handle.command(name, value)

    def watch(self, watched: bool) -> None:
        """Say whether any page is drawing the session."""
        if self._handle:
            self._handle.watch(watched)

    def stop(self) -> None:
        """End the session, if there is one, and wait until its recording is closed."""
        with self._changing:
            if self._handle:
                self._handle.stop()

    def _next_engine(self) -> Child:
        spare, self._spare = self._spare, None
        return spare if spare and spare.process.poll() is None else start_engine()
