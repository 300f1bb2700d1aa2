"""A session in its own engine process, as seen from the process that started it."""

import logging
import pickle
import subprocess
import threading
from collections.abc import Callable
from typing import Any

from rtsource.live.child import Child
from rtsource.live.messages import Description, Message, PhaseChange
from rtsource.live.request import SessionRequest

_log = logging.getLogger(__name__)
_STOP_S = 10.0


class SessionHandle:
    """Gives a waiting engine its request, and passes each of its messages to ``listener``.

    The listener is called from a thread of this handle. If it is slow, the engine drops ticks and
    frames, and feedback goes on.

    Attributes
    ----------
    state
        The newest phase.
    description
        None until the session runs.
    """

    def __init__(
        self, engine: Child, request: SessionRequest, listener: Callable[[Message], None]
    ) -> None:
        self.request = request
        self.state = PhaseChange("starting")
        self.description: Description | None = None
        self._listener = listener
        self._stopping, self._watched = False, True
        self._over = threading.Event()
        self._process, self._link = engine
        # Pickled apart, so that the engine's main thread makes the imports that it needs.
        self.command("start", pickle.dumps(request))
        threading.Thread(target=self._listen, name="engine messages", daemon=True).start()

    @property
    def pid(self) -> int:
        """The engine's process id."""
        return self._process.pid

    def command(self, name: str, value: Any = None) -> None:
        """Send ``pause``, ``resume``, ``threshold`` (a number) or ``marker`` (a text).

        It applies before the next block, and comes back as a ``command`` event, or as a
        ``command_refused`` event with the reason.
        """
        self._link.send((name, value))

    def watch(self, watched: bool) -> None:
        """Say whether anything is being drawn. If not, the engine sends less, and saves CPU."""
        if watched != self._watched:
            self._watched = watched
            self.command("watch", watched)

    def stop(self) -> None:
        """End the session cleanly, and wait until its recording is closed."""
        self._stopping = True
        self.command("stop")
        if not self.wait(_STOP_S):
            self._process.kill()
            self.wait(_STOP_S)

    def wait(self, timeout_s: float | None = None) -> bool:
        """Return whether the engine has ended within this time."""
        return self._over.wait(timeout_s)

    def _listen(self) -> None:
        for message in self._link:
            self._deliver(message)
        try:
            status = self._process.wait(_STOP_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            status = self._process.wait()
        self._link.close()
        if self.state.phase not in ("ended", "failed"):
            self._deliver(self._unannounced_end(status))
        self._over.set()

    def _unannounced_end(self, status: int) -> PhaseChange:
        if (self._stopping or status == 0) and self.description is None:
            return PhaseChange("ended", "Stopped before the session began.")
        text = f"The engine process died with status {status}."
        if self.description and self.description.folder:
            text += f" All but the last second is saved in {self.description.folder}."
        return PhaseChange("failed", f"{text} Start a new session.")

    def _deliver(self, message: Message) -> None:
        if isinstance(message, PhaseChange):
            self.state = message
        elif isinstance(message, Description):
            self.description = message
        try:
            self._listener(message)
        except Exception:  # noqa: BLE001 - a broken dashboard must not cost the handle
            _log.exception("A listener failed on a %s.", type(message).__name__)
