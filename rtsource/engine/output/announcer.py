"""Telling everybody, in time, when each stimulus is due."""

import math
import time
from collections import deque
from collections.abc import Iterable, Mapping

import numpy as np

from rtsource.core.event_catalogue import (
    ClockJumped,
    Gap,
    StimuliLate,
    StimulusAimed,
    StimulusAnnounced,
)
from rtsource.core.events import Event
from rtsource.core.timing import dejitter
from rtsource.engine.links.hub import Hub
from rtsource.engine.links.messages import Stimulus
from rtsource.engine.output.outlets import Outlets
from rtsource.features.kinds.stimulus import StimulusKind
from rtsource.lsl.library import local_clock
from rtsource.pipeline.layout import Layout
from rtsource.pipeline.runner import Update

_STAMPS_KEPT_S = 10.0
_RECENT_STIMULI = 20
_TOO_MANY_LATE = 4
_ALARM_EVERY_S = 60.0
_LATE_TEXT = (
    "Many stimuli are dropped, because the EEG arrives after their moment has passed. Have the "
    "amplifier send shorter chunks, or raise the stimulus's ahead_s."
)


class LateStimuli:
    """Raises an alarm, at most once a minute, while many of the recent stimuli are too late."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._were_late: deque[bool] = deque(maxlen=_RECENT_STIMULI)
        self._alarmed_at = -math.inf

    def count(self, *, n_timely: int, n_late: int, now: float) -> list[Event]:
        """Take some more stimuli, and return the alarm if it is due."""
        self._were_late.extend([False] * n_timely + [True] * n_late)
        is_trouble = n_late and sum(self._were_late) >= _TOO_MANY_LATE
        if not is_trouble or now < self._alarmed_at + _ALARM_EVERY_S:
            return []
        self._alarmed_at = now
        return [StimuliLate(self._text, alarm=True)]


class Announcer:
    """Puts the stimuli that a runner aims on the clock, and sends them out.

    A stimulus whose moment has passed is dropped, since it would hit another phase. Only new
    blocks come here, so what a restarted engine replays is never announced again.
    """

    def __init__(
        self, tables: Mapping[str, StimulusKind], layout: Layout, outlets: Outlets, hub: Hub
    ) -> None:
        self._tables = tables
        self._sfreq = layout.sfreq
        self._outlets = outlets
        self._hub = hub
        n_blocks = round(_STAMPS_KEPT_S * layout.sfreq / layout.block_size)
        self._stamps: deque[float] = deque(maxlen=n_blocks)
        self._late = LateStimuli(_LATE_TEXT)
        self._events: list[Event] = []

    def announce(self, blocks: Iterable[tuple[Update, float]]) -> None:
        """Take new blocks, each with the stamp of its last sample."""
        for block, stamp in blocks:
            self._stamps.append(stamp)
            if block.stimuli and not block.late:
                # A stamp's jitter would become an error of the phase.
                even_stamp = dejitter(np.array(self._stamps)).item(-1)
                origin = even_stamp - (block.row.sample - 1) / self._sfreq
                for aimed in block.stimuli:
                    self._send(aimed, due=origin + aimed.aimed_s - aimed.delay_s)

    def hear(self, events: Iterable[Event]) -> None:
        """Forget the stamps from before a break."""
        if any(isinstance(event, Gap | ClockJumped) for event in events):
            self._stamps.clear()

    def take_events(self) -> list[Event]:
        """Return, and forget, the events since the last call."""
        events = self._events
        self._events = []
        return events

    def _send(self, aimed: StimulusAimed, due: float) -> None:
        now = local_clock()
        notice_s = due - now
        if notice_s <= 0:
            self._events += self._late.count(n_timely=0, n_late=1, now=now)
            return
        stimulus = Stimulus(
            name=aimed.name,
            stamp=due,
            due_s=time.perf_counter() + notice_s,
            aimed_s=aimed.aimed_s,
            play=self._tables[aimed.name].play,
        )
        self._outlets.send_stimulus(stimulus)
        self._hub.tell(stimulus)
        self._hub.flush()
        self._late.count(n_timely=1, n_late=0, now=now)
        announced = StimulusAnnounced(
            f"Stimulus {aimed.name} was announced {1000 * notice_s:.0f} ms before it was due.",
            name=aimed.name,
            aimed_s=aimed.aimed_s,
            notice_s=round(notice_s, 4),
        )
        self._events.append(announced)
