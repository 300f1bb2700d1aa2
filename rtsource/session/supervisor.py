"""Watching an engine from outside: a freeze or a death is an alarm, and the session goes on."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rtsource.core.errors import RtsourceError
from rtsource.core.event_catalogue import EngineAlarm, EngineDied, EngineFrozen, SessionEnded
from rtsource.core.process import Child
from rtsource.engine.links.messages import (
    Checkup,
    Message,
    NumberedEvent,
    PhaseChange,
    decode,
    encode,
)
from rtsource.engine.links.running import Running, is_supervised, supervision
from rtsource.engine.links.sockets import Address, Link
from rtsource.engine.output.osc import OscOutput
from rtsource.engine.spec import SessionSpec
from rtsource.protocol.feedback import NO_FEEDBACK
from rtsource.session.process import start_engine
from rtsource.session.state import SessionState

_LOOK_S = 0.05
_FROZEN_S = 0.65  # three of the engine's checkups
_GIVE_UP_S = 10.0
_GIVE_UP_LOADING_S = 120.0
_GIVE_UP_SAVING_S = 600.0
_MOST_DEATHS = 6
_DEATHS_WITHIN_S = 15.0
_KILL = 9  # on Windows, any number ends the process
_FROZEN = "The engine has frozen. Feedback is invalid, and it is restarted if that lasts."


class Supervisor:
    """Follows a session through each of its engines, and passes their messages to ``deliver``.

    Only the session's owner restarts an engine. Any other follows the one that the owner starts.

    Attributes
    ----------
    over
        Set once the last message has been delivered.
    """

    def __init__(self, state: SessionState, deliver: Callable[[Message], None]) -> None:
        self._state = state
        self._deliver = deliver
        self.over = threading.Event()
        self.engine_pid: int | None = None
        self._status: int | None = None
        self._child: Child | None = None
        self._link: Link | None = None
        self._sending = threading.RLock()
        self._telling = threading.RLock()
        self._unsent: list[bytes] = []
        self._standing: dict[str, Any] = {}
        self._stopping = self._detached = self._is_owner = self._has_alarmed = False
        self._deaths: deque[float] = deque(maxlen=_MOST_DEATHS)
        self._osc: OscOutput | None = None
        # What is known of the present engine.
        self._silent_s = 0.0
        self._is_looping = False
        self._is_saving = False
        self._phase_before_freeze: PhaseChange | None = None

    def start(self, spec: SessionSpec, engine: Child | None) -> None:
        """Begin a session, in ``engine`` if one is ready."""
        self._out = spec.out.absolute()
        self._own(self._state.run or "")
        self._order(spec, engine or start_engine(), is_restart=False)
        self._follow()

    def attach(self, running: Running, *, own: bool) -> None:
        """Follow a session that is running. Raises an OSError if it cannot be reached or owned."""
        self._run = running.run
        self._out = running.out
        if own:
            self._own(running.run)
        self._connect(running.address)
        self._follow()

    def send(self, name: str, value: Any = None) -> None:
        """Send a command, or keep it for the engine that is starting."""
        message = encode(name, value, sent_s=time.monotonic())
        with self._sending:
            if name in ("watch", "stop"):
                self._standing[name] = value
            # A frozen engine may never read it, and its successor would not know.
            if self._link and (name in self._standing or not self._phase_before_freeze):
                self._link.send(message)
            elif name not in self._standing:
                self._unsent.append(message)

    def stop(self, reason: str) -> None:
        """End the session, and wait until its recording is closed."""
        self._stopping = True
        self.send("stop", reason)
        self.over.wait()

    def detach(self) -> None:
        """Let go of the session, which runs on."""
        self._detached = True
        if link := self._link:
            link.hang_up()
        self.over.wait()

    def _own(self, run: str) -> None:
        self._run = run
        self._ownership = supervision(run)
        self._ownership.acquire(1.0)  # others may be trying it, to see whether it is held
        self._is_owner = True

    def _order(self, spec: SessionSpec, engine: Child, *, is_restart: bool) -> None:
        self._child = engine
        self.engine_pid = engine.process.pid
        order = {"run": self._run, "spec": spec, "is_restart": is_restart}
        # An engine that died at birth is reported like one that dies later.
        with suppress(OSError, ValueError):
            self._connect(Address.parse(engine.incoming.readline()), order)

    def _connect(self, address: Address, order: dict[str, Any] | None = None) -> None:
        link = Link.to(address)
        self.engine_pid = address.pid
        with self._sending:
            if order:
                link.send(encode("start", order, sent_s=time.monotonic()))
            self._link = link
            self._send_kept()
            for name, value in [*self._standing.items()]:
                self.send(name, value)

    def _send_kept(self) -> None:
        with self._sending:
            while self._link and self._unsent:
                self._link.send(self._unsent.pop(0))

    def _follow(self) -> None:
        threading.Thread(target=self._listen, name="engine messages", daemon=True).start()
        threading.Thread(target=self._watch, name="engine watch", daemon=True).start()

    def _listen(self) -> None:
        try:
            while True:
                if self._detached and self._link:
                    self._link.hang_up()
                for text in self._link or ():
                    self._take(decode(text))
                self._link = None
                self._is_looping = False
                self._phase_before_freeze = None
                status = self._child.end(_GIVE_UP_S) if self._child and not self._detached else None
                if not (self._state.is_active and self._replace_engine(status)):
                    break
        finally:
            if self._state.is_active:
                self._tell(self._unannounced_end())
            if self._is_owner:
                self._ownership.release()
            if self._osc:
                self._osc.close()
            self.over.set()

    def _take(self, message: Message) -> None:
        with self._telling:
            if isinstance(message, Checkup):
                self._is_looping = True
                if phase := self._phase_before_freeze:
                    self._phase_before_freeze = None
                    self._tell(phase)
            elif isinstance(message, PhaseChange):
                self._phase_before_freeze = None
            elif isinstance(message, NumberedEvent) and isinstance(message.event, SessionEnded):
                self._is_saving = True
            if self._unsent and not self._phase_before_freeze:
                self._send_kept()
            is_echo = isinstance(message, NumberedEvent) and isinstance(message.event, EngineAlarm)
            if not (is_echo and self._has_alarmed):
                self._tell(message)
            self._silent_s = 0.0

    def _tell(self, message: Message) -> None:
        with self._telling:
            self._deliver(message)

    def _alarm(self, kind: type[EngineAlarm], text: str) -> None:
        """Raise it here at once. The log gets it when an engine can take it."""
        self._tell(PhaseChange("stalled", text))
        if self._is_owner:
            sample = self._state.health.n_samples if self._state.health else 0
            event = kind(text, told=True, alarm=True, sample=sample)
            self._has_alarmed = True
            self._tell(NumberedEvent(1, event))
            self.send("note", event)

    def _replace_engine(self, status: int | None) -> bool:
        """Return whether the session has another engine, after one that died."""
        description = self._state.description
        deaths = self._deaths
        deaths.append(now := time.monotonic())
        is_hopeless = len(deaths) == _MOST_DEATHS and now - deaths[0] < _DEATHS_WITHIN_S
        self._status = status
        self._silent_s = 0.0
        if self._stopping or self._detached or self._is_saving or is_hopeless:
            return False
        if not (description and description.folder):
            return False
        how = f" with status {status}" if status else ""
        self._alarm(EngineDied, f"The engine process died{how}. The session goes on in a moment.")
        if not self._is_owner:
            return self._follow_owner()
        spec = SessionSpec(
            resume=description.folder, out=self._out, trust_code=description.runs_code
        )
        self._order(spec, start_engine(), is_restart=True)
        return True

    def _follow_owner(self) -> bool:
        description = self._state.description
        deadline = time.monotonic() + _GIVE_UP_LOADING_S
        while description and description.folder and time.monotonic() < deadline:
            running = Running.at(description.folder)
            if running and running.address.pid != self.engine_pid:
                with suppress(OSError):
                    self._state.events.clear()  # the new engine tells them all again
                    self._connect(running.address)
                    return True
            if self._detached or not is_supervised(self._run):
                break
            time.sleep(4 * _LOOK_S)
        return False

    def _unannounced_end(self) -> PhaseChange:
        description = self._state.description
        if self._detached:
            return PhaseChange("ended", "Detached. The session runs on.")
        if (self._stopping or self._status == 0) and description is None:
            return PhaseChange("ended", "Stopped before the session began.")
        text = "The engine process died" + (
            f" with status {self._status}." if self._status else "."
        )
        if description and description.folder:
            text += f" All but the last second is saved. Go on with `resume={description.folder}`."
        return PhaseChange("failed", text)

    def _watch(self) -> None:
        """Silence is counted look by look, so that a pause of this process is not the engine's."""
        last = time.monotonic()
        while not self.over.wait(_LOOK_S):
            passed_s = min(time.monotonic() - last, 2 * _LOOK_S)
            last = time.monotonic()
            if self._telling.acquire(blocking=False):  # else a slow listener holds up the messages
                try:
                    self._silent_s += passed_s
                    self._judge_silence()
                finally:
                    self._telling.release()

    def _judge_silence(self) -> None:
        state = self._state
        is_looping = self._is_looping and not self._is_saving
        if not state.is_active:
            return
        if is_looping and self._silent_s > _FROZEN_S and not self._phase_before_freeze:
            self._phase_before_freeze = state.phase
            self._alarm(EngineFrozen, _FROZEN)
        if self._is_owner and (self._phase_before_freeze or (self._deaths and not is_looping)):
            self._send_invalid()
        patience_s = _GIVE_UP_S if is_looping or self._stopping else _GIVE_UP_LOADING_S
        may_kill = self._stopping or (self._is_owner and state.description)
        if may_kill and self._silent_s > (_GIVE_UP_SAVING_S if self._is_saving else patience_s):
            self._silent_s = 0.0
            self._kill()

    def _kill(self) -> None:
        """An engine of another parent is surely the same process only while its link is open."""
        if self._child:
            self._child.process.kill()
        if self._link and self.engine_pid:
            with suppress(OSError):
                os.kill(self.engine_pid, _KILL)

    def _send_invalid(self) -> None:
        """OSC has no timestamps, so its receivers hold the last value until they get another."""
        description = self._state.description
        if description and description.osc:
            with suppress(RtsourceError):
                layout = description.layout
                blinded = description.blinded
                self._osc = self._osc or OscOutput(description.osc, layout, blinded=blinded)
                self._osc.send_feedback(NO_FEEDBACK)
                self._osc.send_features(False, float("nan"))
