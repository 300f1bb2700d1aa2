"""The owner of the one session that may run at a time."""

import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from rtsource.core.loop_delay import Sense
from rtsource.core.process import Child
from rtsource.engine.links.control import BY_OPERATOR
from rtsource.engine.links.running import unsupervised
from rtsource.engine.spec import SessionSpec
from rtsource.server.errors import ConflictError
from rtsource.server.stimuli import DisplayStimulus
from rtsource.session.process import start_engine
from rtsource.session.session import Listener, Session
from rtsource.session.state import SessionState
from rtsource.store.format import person_key


class Service:
    """Starts and stops sessions, and keeps the newest.

    Parameters
    ----------
    out, **options
        The folder of recordings, and the other options that HTTP cannot give its sessions.

    Attributes
    ----------
    session
        The newest, running or not.
    listeners
        Called with each of its messages.
    play
        Sends a stimulus to the displays, once the service is hosted.
    tested_senses
        What the displays must be ready to play in it, although its protocol has no such stimuli.
    """

    def __init__(self, out: Path, **options: Any) -> None:
        self.out = Path(out)
        self.options = {"out": out, **options}
        self.session: Session | None = None
        self.listeners: list[Listener] = []
        self.play: Callable[[DisplayStimulus], None] = lambda stimulus: None
        self.tested_senses: tuple[Sense, ...] = ()
        self._spare: Child | None = None
        self._changing = threading.Lock()

    @property
    def state(self) -> SessionState:
        """What is known of the newest session."""
        return self.session.state if self.session else SessionState()

    @property
    def running(self) -> Session:
        """The session that commands go to."""
        session = self.session
        state = self.state
        if not (session and state.is_active and state.description) or state.is_preview:
            raise ConflictError("No session is running, so that has no effect. Start one.")
        return session

    def keep_engine_ready(self) -> None:
        """Start an engine for the next request, unless that would take time from a session."""
        with self._changing:
            state = self.state
            is_busy = state.is_active and not (state.is_preview and state.description)
            if self._spare is None and not is_busy:
                self._spare = start_engine(warm_up=True)

    def adopt(self) -> None:
        """Take over a session of this folder and name that has outlived its service, if idle."""
        with self._changing:
            if self.state.is_active and not self.state.is_preview:
                return
            name = self.options.get("name", SessionSpec.name)
            for running in unsupervised():
                if running.out != self.out.resolve() or running.name != name:
                    continue
                with suppress(OSError):  # it has just ended, or another service was first
                    adopted = Session.adopt(running, self.listeners, own=True)
                    if self.session:
                        self.session.stop()
                    self.tested_senses = ()
                    self.session = adopted
                    return

    def start(
        self,
        spec: SessionSpec,
        engine: Child | None = None,
        *,
        tested_senses: tuple[Sense, ...] = (),
    ) -> Session:
        """Start a session or a preview. A preview that is running gives way; a session does not."""
        with self._changing:
            if self.state.is_active and not self.state.is_preview:
                raise ConflictError("A session is running. Stop it before starting another.")
            if self.session:
                self.session.stop()
            spare = engine or self._spare
            self._spare = None
            if spare and spare.process.poll() is not None:
                spare = None
            self.tested_senses = tested_senses
            self.session = Session.start(spec, spare, self.listeners)
            return self.session

    def let_go(self, session: Session) -> None:
        """Show a session no longer, since it has ended and its recording is not kept."""
        with self._changing:
            if self.session is session:
                self.session = None

    def forget(self, participant: str) -> None:
        """Let go of the newest session or preview if it is this person's, unless it records."""
        with self._changing:
            state = self.state
            if not (self.session and state.description):
                return
            is_theirs = person_key(state.description.spec.participant) == person_key(participant)
            if is_theirs and (state.is_preview or not state.is_active):
                self.session.stop()
                self.session = None

    def stop(self, reason: str = BY_OPERATOR) -> None:
        """End the session, if there is one, and wait until its recording is closed."""
        with self._changing:
            if self.session:
                self.session.stop(reason)
