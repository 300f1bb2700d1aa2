"""Watching an engine from outside: a freeze or a death is an alarm, and the session goes on."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from rtsource.core.errors import RtsourceError
from rtsource.core.event_catalogue import (
    EngineAlarm,
    EngineDied,
    EngineFrozen,
    SessionEnded,
)
from rtsource.core.process import Child
from rtsource.engine.links.commands import Command, Note, Order, Start, Stop
from rtsource.engine.links.messages import (
    Checkup,
    Message,
    NumberedEvent,
    PhaseChange,
    Receipt,
    decode,
    encode_order,
)
from rtsource.engine.links.running import Running, is_supervised, supervision
from rtsource.engine.links.sockets import Address, Link
from rtsource.engine.output.osc import OscOutput
from rtsource.engine.spec import SessionSpec
from rtsource.protocol.feedback import NO_FEEDBACK
from rtsource.session.outbox import Acknowledgement, Outbox
from rtsource.session.process import start_engine
from rtsource.session.state import SessionState

_LOOK_S = 0.05
_FROZEN_S = 0.65  # three of the engine's checkups
_GIVE_UP_S = 10.0
_GIVE_UP_LOADING_S = 120.0
_GIVE_UP_SAVING_S = 600.0
_LAST_ANSWERS_S = 1.0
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
        self._outbox = Outbox()
        self._telling = threading.RLock()
        self._is_owner = False
        self._has_alarmed = False
        self._detached = False
        self._stopping = False
        self._has_restarted_to_stop = False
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
        try:
            self._connect(running.address)
        except OSError:
            if own:
                self._ownership.release()
            raise
        self._follow()

    def send(self, command: Command) -> Acknowledgement:
        """Send a command. If the engine dies before it has saved that, the next one gets it."""
        return self._outbox.send(command)

    def stop(self, reason: str) -> None:
        """End the session, and wait until its recording is closed."""
        self._stopping = True
        self.send(Stop(reason))
        self.over.wait()

    def detach(self) -> None:
        """Let go of the session, which runs on."""
        self._outbox.wait_for_answers(_LAST_ANSWERS_S)
        self._detached = True
        link = self._link
        if link:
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
        start = Start({"run": self._run, "spec": spec, "is_restart": is_restart})
        # An engine that died at birth is reported like one that dies later.
        with suppress(OSError, ValueError):
            self._connect(Address.parse(engine.incoming.readline()), start)

    def _connect(self, address: Address, start: Start | None = None) -> None:
        link = Link.to(address)
        self.engine_pid = address.pid
        if start:
            link.send(encode_order(Order(start, time.monotonic())))
        self._link = link
        self._outbox.connect(link)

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
                status = None
                if self._child and not self._detached:
                    status = self._child.end(_GIVE_UP_S)
                if not (self._state.is_active and self._replace_engine(status)):
                    break
        finally:
            if self._state.is_active:
                self._tell(self._unannounced_end())
            self._outbox.close()
            if self._is_owner:
                self._ownership.release()
            if self._osc:
                self._osc.close()
            self.over.set()

    def _take(self, message: Message) -> None:
        with self._telling:
            event = None
            if isinstance(message, NumberedEvent) and not message.is_past:
                event = message.event
            if isinstance(message, Checkup):
                self._is_looping = True
                phase = self._phase_before_freeze
                self._thaw()
                if phase:
                    self._tell(phase)
            elif isinstance(message, PhaseChange):
                self._thaw()
            elif isinstance(event, SessionEnded):
                self._is_saving = True
            is_own_alarm = self._has_alarmed and isinstance(event, EngineAlarm)
            if isinstance(message, Receipt):
                self._outbox.take(message)
            elif not is_own_alarm:  # those were told when they were raised
                self._tell(message)
            self._silent_s = 0.0

    def _thaw(self) -> None:
        if self._phase_before_freeze:
            self._phase_before_freeze = None
            self._outbox.hold(False)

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
            self.send(Note(event))

    def _replace_engine(self, status: int | None) -> bool:
        """Return whether the session has another engine, after one that died."""
        description = self._state.description
        deaths = self._deaths
        now = time.monotonic()
        deaths.append(now)
        is_hopeless = len(deaths) == _MOST_DEATHS and now - deaths[0] < _DEATHS_WITHIN_S
        self._status = status
        self._silent_s = 0.0
        if self._detached or self._is_saving or self._has_restarted_to_stop or is_hopeless:
            return False
        if not (description and description.folder):
            return False
        # After a stop, one more engine still has to apply the last commands, and close the record.
        self._has_restarted_to_stop = self._stopping
        how = f" with status {status}" if status else ""
        outlook = (
            "Another closes the record." if self._stopping else "The session goes on in a moment."
        )
        self._alarm(EngineDied, f"The engine process died{how}. {outlook}")
        if not self._is_owner:
            return self._follow_owner()
        spec = SessionSpec(
            resume=description.folder,
            study=description.spec.study,
            out=self._out,
            trust_code=description.runs_code,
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
        how = f" with status {self._status}" if self._status else ""
        text = f"The engine process died{how}."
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
            self._outbox.hold(True)
            self._alarm(EngineFrozen, _FROZEN)
        if self._is_owner and (self._phase_before_freeze or (self._deaths and not is_looping)):
            self._send_invalid()
        if self._is_saving:
            patience_s = _GIVE_UP_SAVING_S
        elif is_looping or self._stopping:
            patience_s = _GIVE_UP_S
        else:
            patience_s = _GIVE_UP_LOADING_S
        may_kill = self._stopping or (self._is_owner and state.description)
        if may_kill and self._silent_s > patience_s:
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
