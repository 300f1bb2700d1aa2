"""The WebSocket feeds. Each message is made once, and only while somebody is connected."""

import asyncio
import contextlib
from collections import deque

from starlette.websockets import WebSocket, WebSocketDisconnect

from rtsource.core.event_catalogue import DisplaySilent
from rtsource.core.settings import Reply
from rtsource.engine.links.drawables import Signals
from rtsource.engine.links.messages import Message, PhaseChange, Tick
from rtsource.server.service import Service
from rtsource.server.state import State, display_state, operator_state
from rtsource.session.session import Session

MAX_CLIENTS = 128
STATE_EVERY_S = 0.1

_TRY_AGAIN_LATER = 1013
_SIGNAL_BACKLOG = 20
_SILENT_STATES = 5
_SILENT_TEXT = "The participant's display has no sound. Click on it, to turn the sound on."


class Feed:
    """Sends to all its clients. One that is slow keeps the newest ``backlog`` messages."""

    def __init__(self, backlog: int = 1) -> None:
        self._backlog = backlog
        self.clients: dict[asyncio.Event, deque[str]] = {}
        self.last_words: dict[asyncio.Event, str | None] = {}

    def publish(self, message: Reply) -> None:
        """Queue a message for every client, without waiting for any."""
        text = message.model_dump_json()
        for ready, waiting in self.clients.items():
            waiting.append(text)
            ready.set()

    async def serve(self, websocket: WebSocket) -> None:
        """Send to one client until it leaves."""
        await websocket.accept()
        if len(self.clients) >= MAX_CLIENTS:
            await websocket.close(_TRY_AGAIN_LATER, f"There are {MAX_CLIENTS} clients already.")
            return
        ready = asyncio.Event()
        self.clients[ready] = deque(maxlen=self._backlog)
        sending = asyncio.create_task(_send(websocket, ready, self.clients[ready]))
        try:
            while (said := await websocket.receive())["type"] != "websocket.disconnect":
                self.last_words[ready] = said.get("text")
        finally:
            self.last_words.pop(ready, None)
            del self.clients[ready]
            sending.cancel()


class Feeds:
    """The three feeds of a service.

    Attributes
    ----------
    state
        The operator's state, ten times a second.
    display
        The participant's state: at once with each sample of feedback, and at least as often.
    signals
        What there is to draw of the EEG.
    """

    def __init__(self, service: Service) -> None:
        self.state = Feed()
        self.display = Feed()
        self.signals = Feed(_SIGNAL_BACKLOG)
        self._service = service
        self._ticked = asyncio.Event()
        self._n_silent = 0

    def operator_state(self) -> State:
        """Return the operator's state at this moment."""
        session = self._service.session
        known = self._service.state
        state = operator_state(
            known, session.engine_pid if session else None, len(self.display.clients)
        )
        state.display_is_silent = self._is_silent()
        return state

    def _is_silent(self) -> bool:
        """A display says ``silent`` while it has a sound to play, and its browser forbids that."""
        words = list(self.display.last_words.values())
        return "silent" in words and "sounding" not in words

    def _watch_sound(self, session: Session) -> None:
        """The quieter the tune, the better, so a display without sound gives the full reward."""
        tick = session.state.tick
        state = session.state
        is_fed = tick and tick.status.block.kind == "feedback" and state.is_active
        is_silent = is_fed and not state.is_preview and self._is_silent()
        self._n_silent = self._n_silent + 1 if is_silent else 0
        if self._n_silent == _SILENT_STATES:
            session.note(DisplaySilent(_SILENT_TEXT, alarm=True))

    async def run(self) -> None:
        """Keep the feeds going, until cancelled."""
        loop = asyncio.get_running_loop()

        def listen(message: Message) -> None:
            with contextlib.suppress(RuntimeError):  # the loop has just closed
                if isinstance(message, PhaseChange):
                    loop.call_soon_threadsafe(self._publish_states)
                elif isinstance(message, Tick) and self.display.clients:
                    loop.call_soon_threadsafe(self._ticked.set)
                elif isinstance(message, Signals):
                    loop.call_soon_threadsafe(self.signals.publish, message)

        self._service.listeners.append(listen)
        try:
            await asyncio.gather(self._keep_time(), self._follow_ticks())
        finally:
            self._service.listeners.remove(listen)

    async def _keep_time(self) -> None:
        while True:
            await asyncio.sleep(STATE_EVERY_S)
            if session := self._service.session:
                session.watch("ticks", bool(self.display.clients))
                session.watch("signals", bool(self.signals.clients))
                self._watch_sound(session)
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
