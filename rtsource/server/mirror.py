"""What the server knows of one session. Taking a message costs little more than an assignment."""

import secrets
import time
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

from rtsource.core.events import Event
from rtsource.live.messages import Description, Frame, Health, Message, PhaseChange, Tick
from rtsource.live.request import SessionRequest
from rtsource.protocol.feedback import NO_FEEDBACK, Feedback

STALE_S = 0.5
HISTORY_S = 60
MAX_EVENTS = 1000

_HISTORY_STEP_S = 0.1
# These are counted by the protocol's status, and would crowd everything else out of the log.
_UNLISTED_EVENTS = ("reward", "chime")


class Moment(NamedTuple):
    """The feedback and the features at one time."""

    tick: Tick
    features: Mapping[str, float]


class Mirror:
    """The newest message of each kind. One thread writes, and any may read.

    Attributes
    ----------
    run
        Tells this session or preview from all others.
    events
        The latest events, each with its number, from 1.
    """

    def __init__(self, request: SessionRequest | None) -> None:
        self.request = request
        self.run = secrets.token_hex(6) if request else None
        self.phase = PhaseChange("starting") if request else None
        self.description: Description | None = None
        self.tick: Tick | None = None
        self.frame: Frame | None = None
        self.quality: Mapping[str, Any] = {}
        self.health: Health | None = None
        self.events: deque[tuple[int, Event]] = deque(maxlen=MAX_EVENTS)
        self.n_events = 0
        self.history: deque[Moment] = deque(maxlen=round(HISTORY_S / _HISTORY_STEP_S))
        self._tick_at = self._frame_at = -STALE_S
        self._history_step = -1

    @property
    def is_active(self) -> bool:
        """Whether the engine is still at work."""
        return self.phase is not None and self.phase.phase not in ("ended", "failed")

    @property
    def is_preview(self) -> bool:
        """Whether it only shows the signal."""
        return self.request is not None and self.request.preview

    @property
    def is_fresh(self) -> bool:
        """Whether the engine runs, and has lately sent new data."""
        running = self.phase is not None and self.phase.phase == "running"
        return running and time.monotonic() - self._frame_at < STALE_S

    @property
    def feedback(self) -> Feedback:
        """The newest feedback, unless it is stale: a frozen engine must not go on rewarding."""
        is_current = self.is_fresh and time.monotonic() - self._tick_at < STALE_S
        if self.tick and is_current and not self.is_preview:
            return self.tick.feedback
        return NO_FEEDBACK

    def take(self, message: Message) -> None:
        """Note one message from the engine."""
        match message:
            case Tick():
                self.tick, self._tick_at = message, time.monotonic()
            case Frame():
                self._take_frame(message)
            case Event() if message.kind not in _UNLISTED_EVENTS:
                self.events.append((self.n_events + 1, message))
                self.n_events += 1
            case PhaseChange():
                self.phase = message
            case Description():
                self.description = message

    def _take_frame(self, frame: Frame) -> None:
        self.frame, self._frame_at = frame, time.monotonic()
        self.quality = frame.quality or self.quality
        self.health = frame.health or self.health
        step = int(frame.time_s / _HISTORY_STEP_S)
        if self.tick and step != self._history_step:
            self._history_step = step
            self.history.append(Moment(self.tick, frame.features))
