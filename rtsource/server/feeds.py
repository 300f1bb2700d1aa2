"""The WebSocket feeds. Each message is made once, and only while somebody is connected."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import Callable
from functools import partial

from starlette.websockets import WebSocket, WebSocketDisconnect

from rtsource.core.settings import Reply
from rtsource.engine.links.commands import TellAudience
from rtsource.engine.links.drawables import Signals
from rtsource.engine.links.messages import Message, PhaseChange, Stimulus, Tick
from rtsource.server.displays import Displays
from rtsource.server.service import Service
from rtsource.server.state import State, display_state, operator_state
from rtsource.server.stimuli import DisplayStimulus

MAX_CLIENTS = 128
STATE_EVERY_S = 0.1

_TRY_AGAIN_LATER = 1013
_SIGNAL_BACKLOG = 20
_STIMULUS_BACKLOG = 20
_ENGINE_AWAKE_S = 1.0


class Feed:
    """Sends to all its clients. One that is slow keeps the newest ``backlog`` messages."""

    def __init__(self, backlog: int = 1) -> None:
        self._backlog = backlog
        self.clients: dict[asyncio.Event, deque[str]] = {}

    def publish(self, message: Reply) -> None:
        """Queue a message for every client, without waiting for any."""
        text = message.model_dump_json()
        for ready, waiting in self.clients.items():
            waiting.append(text)
            ready.set()

    async def serve(
        self, websocket: WebSocket, hear: Callable[[str], Reply | None] | None = None
    ) -> None:
        """Send to one client until it leaves. ``hear`` takes each of its texts, and may answer."""
        await websocket.accept()
        if len(self.clients) >= MAX_CLIENTS:
            await websocket.close(_TRY_AGAIN_LATER, f"There are {MAX_CLIENTS} clients already.")
            return
        ready = asyncio.Event()
        self.clients[ready] = deque(maxlen=self._backlog)
        sending = asyncio.create_task(_send(websocket, ready, self.clients[ready]))
        try:
            message = await websocket.receive()
            while message["type"] != "websocket.disconnect":
                if hear and message.get("text"):
                    answer = hear(message["text"])
                    if answer:
                        self.clients[ready].append(answer.model_dump_json())
                        ready.set()
                message = await websocket.receive()
        finally:
            del self.clients[ready]
            sending.cancel()


class Feeds:
    """The feeds of a service.

    Attributes
    ----------
    state
        The operator's state, ten times a second.
    display
        The participant's state: at once with each sample of feedback, and at least as often.
    signals
        What there is to draw of the EEG.
    stimuli
        Each stimulus, as soon as it is announced.
    displays
        What the clients of ``display`` say of themselves.
    """

    def __init__(self, service: Service) -> None:
        self.state = Feed()
        self.display = Feed()
        self.signals = Feed(_SIGNAL_BACKLOG)
        self.stimuli = Feed(_STIMULUS_BACKLOG)
        self._service = service
        self._ticked = asyncio.Event()
        self.displays = Displays()

    def operator_state(self) -> State:
        """Return the operator's state at this moment."""
        session = self._service.session
        known = self._service.state
        state = operator_state(
            known, session.engine_pid if session else None, len(self.display.clients)
        )
        condition = self.displays.condition(known.run if known.tick else None)
        if condition:
            state.display_fault = condition.fault
            state.display_is_silent = condition.is_muted
        return state

    async def serve_display(self, websocket: WebSocket, *, sends_reports: bool) -> None:
        """Send the participant's state to one client, and take its reports, until it leaves."""
        key = object()
        self.displays.join(key, sends_reports=sends_reports)
        try:
            await self.display.serve(websocket, partial(self._hear_display, key))
        finally:
            self.displays.leave(key)

    def _hear_display(self, key: object, text: str) -> None:
        self.displays.hear(key, text)
        self._tell_engine()

    def _tell_engine(self) -> None:
        """Say who follows the session. A frozen or starting engine would only pile it up."""
        session = self._service.session
        known = self._service.state
        if not (session and known.is_active and known.tick) or known.is_preview:
            return
        if time.monotonic() - known.tick.sent_s > _ENGINE_AWAKE_S:
            return
        audience = self.displays.news(known.run)
        if audience:
            session.send(TellAudience.name, audience.model_dump())

    async def run(self) -> None:
        """Keep the feeds going, until cancelled."""
        loop = asyncio.get_running_loop()

        def play(stimulus: DisplayStimulus) -> None:
            with contextlib.suppress(RuntimeError):  # the loop has just closed
                loop.call_soon_threadsafe(self.stimuli.publish, stimulus)

        def listen(message: Message) -> None:
            with contextlib.suppress(RuntimeError):  # the loop has just closed
                if isinstance(message, PhaseChange):
                    loop.call_soon_threadsafe(self._publish_states)
                elif isinstance(message, Tick) and self.display.clients:
                    loop.call_soon_threadsafe(self._ticked.set)
                elif isinstance(message, Signals):
                    loop.call_soon_threadsafe(self.signals.publish, message)
                elif isinstance(message, Stimulus):
                    play(DisplayStimulus.model_validate(message, from_attributes=True))

        self._service.play = play
        self._service.listeners.append(listen)
        try:
            await asyncio.gather(self._keep_time(), self._follow_ticks())
        finally:
            self._service.listeners.remove(listen)

    async def _keep_time(self) -> None:
        while True:
            await asyncio.sleep(STATE_EVERY_S)
            session = self._service.session
            if session:
                session.watch("ticks", bool(self.display.clients))
                session.watch("signals", bool(self.signals.clients))
            self._tell_engine()
            self._publish_states()

    def _publish_states(self) -> None:
        if self.state.clients:
            self.state.publish(self.operator_state())
        if self.display.clients:
            self.display.publish(display_state(self._service.state))

    async def _follow_ticks(self) -> None:
        while await self._ticked.wait():
            self._ticked.clear()
            self.display.publish(display_state(self._service.state))


async def _send(websocket: WebSocket, ready: asyncio.Event, waiting: deque[str]) -> None:
    with contextlib.suppress(WebSocketDisconnect, RuntimeError):  # the client has just left
        while await ready.wait():
            ready.clear()
            while waiting:
                await websocket.send_text(waiting.popleft())
