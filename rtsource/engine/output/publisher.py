"""Where a session's results go: the outlets, the recording and the linked processes."""

from collections.abc import Collection, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import TypeAlias

from rtsource.core.event_catalogue import ChimeRang, MarkerHeard, RewardEarned
from rtsource.core.events import Event
from rtsource.engine.input.intake import Chunk
from rtsource.engine.output.announcer import Announcer
from rtsource.engine.output.outlets import Outlets
from rtsource.engine.output.telemetry import Telemetry
from rtsource.engine.record.keeper import Keeper
from rtsource.engine.record.recorded import record_update
from rtsource.lsl.library import local_clock
from rtsource.pipeline.runner import Update
from rtsource.store.format import CodeResult

Stamped: TypeAlias = tuple[Update, float]

_HEARTBEAT_AFTER_S = 0.35
_HEARTBEAT_EVERY_S = 0.025


class Publisher:
    """Passes on all that a runner gives. A preview has neither outlets nor a keeper.

    Attributes
    ----------
    last_published, last_heartbeat
        When a computed row last went out, and when invalid feedback did in its place.
    """

    def __init__(
        self,
        outlets: Outlets | None,
        keeper: Keeper | None,
        telemetry: Telemetry,
        announcer: Announcer | None = None,
    ) -> None:
        self._outlets = outlets
        self._announcer = announcer
        self._keeper = keeper
        self._telemetry = telemetry
        self._writer = keeper.writer if keeper else None
        now = local_clock()
        self.last_heartbeat = now
        self.last_published = now
        self._last_row = now

    @property
    def is_recording(self) -> bool:
        """Whether the session is being saved."""
        return self._writer is not None and self._writer.healthy

    def feedback(self, blocks: Collection[Stamped], arrival: float) -> None:
        """Publish the feedback of a chunk's blocks in one push, but for those that are late."""
        timely = [(block.row.feedback, stamp) for block, stamp in blocks if not block.late]
        if timely:
            if self._outlets:
                self._outlets.send_feedback(timely)
            self.last_published = local_clock()
            self._last_row = self.last_published
            self._telemetry.latency_s = self.last_published - arrival
        if self._announcer:
            self._announcer.announce(blocks)

    def features(self, block: Update, stamp: float) -> None:
        """Publish a complete block's features, unless it is late."""
        if block.late:
            self.heartbeat(local_clock())
        elif self._outlets:
            self._outlets.send_features(block.row.valid, block.row.features, stamp)

    def recording_together(self) -> AbstractContextManager[object]:
        """Return a block within which all that is recorded reaches the disk in one go."""
        return self._writer.together() if self._writer else nullcontext()

    def record(
        self, chunk: Chunk | None, blocks: Iterable[Stamped], code_results: Sequence[CodeResult]
    ) -> None:
        """Record input and its complete blocks, and pass those to the linked processes."""
        if self._writer:
            self._writer.add_code_results(code_results)
        if self._writer and chunk:
            self._writer.add_samples(*chunk)
        for block, stamp in blocks:
            if self._writer:
                record_update(self._writer, block.row, stamp, not block.late)
            self._telemetry.add_block(block, stamp)

    def events(self, events: Sequence[Event], stamp: float, *, late: bool = False) -> None:
        """Pass on events that happened together. A reward that is late is only recorded."""
        if self._announcer:
            self._announcer.hear(events)
        if self._writer:
            with self._writer.together():
                for event in events:
                    self._writer.add_event(event)
        for event in events:
            self._telemetry.add_event(event)
            if not self._outlets or not self._is_published(event, late=late):
                continue
            if isinstance(event, MarkerHeard) and event.stamp is not None:
                self._outlets.send_event(event, event.stamp)
            else:
                self._outlets.send_event(event, stamp)

    def _is_published(self, event: Event, *, late: bool) -> bool:
        if isinstance(event, RewardEarned | ChimeRang):  # even a blinded display needs these
            return not late
        return self._telemetry.is_shown(event)

    def heartbeat(self, now: float) -> None:
        """Keep sending invalid feedback while no row goes out."""
        is_quiet = now - self._last_row > _HEARTBEAT_AFTER_S
        if is_quiet and now - self.last_heartbeat > _HEARTBEAT_EVERY_S:
            self.send_invalid(now)

    def send_invalid(self, now: float) -> None:
        """Publish that nothing is known now."""
        self.last_heartbeat = now
        self._telemetry.add_silence(now)
        if self._outlets:
            self._outlets.send_heartbeat(now)
        if self._writer:
            self._writer.add_heartbeat(now)

    def watch_delivery(self, now: float) -> None:
        """Log where the feedback arrives, and what the participant's display has shown."""
        if self._outlets:
            events = self._telemetry.delivery_events(now, self._outlets)
            if events:
                self.events(events, now)

    def disk_events(self) -> list[Event]:
        """Return the recorder's news."""
        if self._keeper and self._keeper.follow():
            self._telemetry.move(self._keeper.folder)
        return self._writer.take_events() if self._writer else []

    def close(self) -> None:
        """Close the recording, and tell where it is if it had to be rescued."""
        if self._writer:
            self._writer.close()
        for event in self.disk_events():
            self._telemetry.add_event(event)
