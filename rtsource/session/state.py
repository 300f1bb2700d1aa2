"""What is known of one session. Taking a message costs little more than an assignment."""

import secrets
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import replace

from rtsource.core.event_catalogue import MarkerStreamNews
from rtsource.engine.links.drawables import Trend
from rtsource.engine.links.messages import (
    Checkup,
    Description,
    Health,
    Message,
    NumberedEvent,
    PhaseChange,
    Tick,
)
from rtsource.engine.spec import SessionSpec
from rtsource.protocol.feedback import NO_FEEDBACK, Feedback
from rtsource.quality.guard.status import ChannelQuality

STALE_S = 0.5
HISTORY_S = 60
MAX_EVENTS = 1000

_HISTORY_STEP_S = 0.1


class SessionState:
    """The newest message of each kind. One thread writes, and any may read.

    With no ``spec``, there is no session, or none has described itself yet.
    """

    def __init__(self, spec: SessionSpec | None = None) -> None:
        self.spec = spec
        self.run = secrets.token_hex(6) if spec else None
        self.phase = PhaseChange("starting") if spec else None
        self.description: Description | None = None
        self.tick: Tick | None = None
        self.quality: Mapping[str, ChannelQuality] = {}
        self.marker_streams: Mapping[str, bool] = {}
        """Whether each stream's markers count."""
        self.trend = Trend()
        self._health: Health | None = None
        self._n_alarms = 0
        self.events: deque[NumberedEvent] = deque(maxlen=MAX_EVENTS)
        self.history: deque[Tick] = deque(maxlen=round(HISTORY_S / _HISTORY_STEP_S))
        self._history_step = -1

    @property
    def health(self) -> Health | None:
        """The engine's last word, with every alarm so far."""
        return replace(self._health, n_alarms=self._n_alarms) if self._health else None

    @property
    def is_active(self) -> bool:
        """Whether the engine is still at work."""
        return self.phase is not None and self.phase.phase not in ("ended", "failed")

    @property
    def is_preview(self) -> bool:
        """Whether it only shows the signal."""
        return self.spec is not None and self.spec.preview

    @property
    def fresh_tick(self) -> Tick | None:
        """The newest tick, unless it is stale: a frozen engine must not go on rewarding."""
        tick = self.tick
        phase = self.phase
        if tick is None or tick.features is None:  # there is no input
            return None
        if phase is None or phase.phase != "running":
            return None
        return tick if time.monotonic() - tick.sent_s < STALE_S else None

    def feedback_of(self, tick: Tick | None) -> Feedback:
        """Return a tick's feedback. A preview has none."""
        return tick.feedback if tick and not self.is_preview else NO_FEEDBACK

    def features_of(self, tick: Tick | None) -> dict[str, float]:
        """Return each feature by name, as NaN if the tick lacks it; none in a blinded study."""
        if self.description is None or self.description.blinded:
            return {}
        names = self.description.layout.feature_names
        if tick and tick.features:
            return dict(zip(names, tick.features, strict=True))
        return dict.fromkeys(names, float("nan"))

    def take(self, message: Message) -> None:
        """Note one message from the engine."""
        match message:
            case Tick():
                self.tick = message
                step = int(message.time_s / _HISTORY_STEP_S)
                if step != self._history_step:
                    self._history_step = step
                    self.history.append(message)
            case Checkup():
                self.quality = message.quality
                self._health = message.health
                self._n_alarms = max(self._n_alarms, message.health.n_alarms)
            case NumberedEvent(number, event):
                # The supervisor adds alarms, and a restarted engine counts from what was saved.
                if self.events:
                    number = self.events[-1].number + 1
                self.events.append(NumberedEvent(number, event))
                self._n_alarms += event.alarm
                if isinstance(event, MarkerStreamNews):
                    self.marker_streams = {
                        **self.marker_streams,
                        event.stream: event.counts,
                    }
            case Trend():
                self.trend = message
            case PhaseChange():
                self.phase = message
            case Description():
                self.run = message.run
                self.spec = message.spec
                self.description = message
