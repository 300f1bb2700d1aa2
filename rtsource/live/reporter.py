"""Where a session's results go: the outlets, the recording and the parent process."""

import math

import numpy as np

from rtsource.core.events import Event
from rtsource.io.session_writer import SessionWriter
from rtsource.live.intake import Stretch
from rtsource.live.messages import Phase, PhaseChange, Tick
from rtsource.live.outlets import Outlets
from rtsource.live.telemetry import FrameMaker, Sender
from rtsource.lsl.library import local_clock
from rtsource.pipeline.recorded import record_update
from rtsource.pipeline.runner import Runner, Update
from rtsource.protocol.feedback import NO_FEEDBACK, Feedback

_HEARTBEAT_AFTER_S = 0.35
_HEARTBEAT_EVERY_S = 0.025
_UNWATCHED_S = 0.09


class Reporter:
    """Passes on all that a runner gives. A preview has neither outlets nor a writer.

    Attributes
    ----------
    last_published, last_heartbeat
        When a computed row last went out, and when invalid feedback did in its place.
    """

    def __init__(
        self,
        runner: Runner,
        outlets: Outlets | None,
        writer: SessionWriter | None,
        sender: Sender,
        *,
        blinded: bool,
    ) -> None:
        self._runner, self._outlets, self._writer, self._sender = runner, outlets, writer, sender
        self._frames = FrameMaker(runner, blinded=blinded)
        self._phase: Phase = "starting"
        self._features = np.empty(0)
        self._tick: tuple[float, Feedback] | None = None
        self._latency_s = math.nan
        self.last_heartbeat = self._last_flush = 0.0
        self.last_published = local_clock()

    def feedback(self, feedback: Feedback, stamp: float, arrival: float) -> None:
        """Publish feedback, at once."""
        if self._outlets:
            self._outlets.send_feedback(feedback, stamp)
        self.last_published = local_clock()
        self._latency_s = self.last_published - arrival
        self._tick = stamp, feedback

    def update(self, update: Update, stamp: float, published: bool) -> None:
        """Record an update, and publish its features if its feedback was."""
        if self._outlets and published:
            self._outlets.send_features(update.valid, update.features, stamp)
        self.events(stamp, published)
        if self._writer:
            record_update(self._writer, update, stamp, published)
        self._features = update.features
        self._frames.add_block()

    def samples(self, stretch: Stretch) -> None:
        """Record input."""
        if self._writer:
            self._writer.add_samples(*stretch)

    def events(self, stamp: float, timely: bool = True) -> None:
        """Pass on the runner's events. A reward that is not timely is only recorded."""
        for event in self._runner.take_events():
            self._frames.n_gaps += event.kind == "gap"
            self._frames.n_alarms += event.alarm
            if self._writer:
                self._writer.add_event(event)
            if timely or event.kind not in ("reward", "chime"):
                self._sender.put(event)
                if self._outlets:
                    self._outlets.send_event(event, event.data.get("stamp", stamp))

    def heartbeat(self, now: float) -> None:
        """Keep sending invalid feedback while no row goes out."""
        is_quiet = now - self.last_published > _HEARTBEAT_AFTER_S
        if is_quiet and now - self.last_heartbeat > _HEARTBEAT_EVERY_S:
            self.send_invalid(now)

    def send_invalid(self, now: float) -> None:
        """Publish that nothing is known now."""
        self.last_heartbeat, self._tick = now, (now, NO_FEEDBACK)
        if self._outlets:
            self._outlets.send_heartbeat(now)
        if self._writer:
            self._writer.add_heartbeat(now)

    def latency_events(self) -> list[Event]:
        """Return the summary of the session's latency, if any feedback went out."""
        return self._frames.latencies.summary()

    def disk_events(self) -> list[Event]:
        """Return the recorder's news."""
        return self._writer.take_events() if self._writer else []

    def flush(self, now: float, phase: Phase, text: str, *, watched: bool) -> None:
        """Tell the parent how things stand. Of several ticks, it gets the newest."""
        runner, sender = self._runner, self._sender
        if not math.isnan(self._latency_s):
            self._frames.latencies.add(self._latency_s)
            self._latency_s = math.nan
        if not watched and now - self._last_flush < _UNWATCHED_S:
            return
        self._last_flush = now
        if phase != self._phase:
            self._phase = phase
            sender.put(PhaseChange(phase, text))
        if self._tick:
            sender.put(
                Tick(runner.sample / runner.layout.sfreq, *self._tick, runner.controller.status())
            )
            self._tick = None
        recording = self._writer is not None and self._writer.healthy
        if frame := self._frames.frame(now, self._features, recording=recording, watched=watched):
            sender.put(frame)
        sender.flush()
