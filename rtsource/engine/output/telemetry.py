"""What the engine shows linked processes. The loop gathers it, and sends it when idle."""

import logging
import math
import queue
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtsource.core.event_catalogue import ChimeRang, Gap, RewardEarned
from rtsource.core.events import Event
from rtsource.core.signal import Singles
from rtsource.core.stage import Imaging
from rtsource.engine.links.hub import Hub
from rtsource.engine.links.messages import (
    Checkup,
    Description,
    Health,
    NumberedEvent,
    Phase,
    PhaseChange,
    Tick,
)
from rtsource.engine.output.latencies import Latencies
from rtsource.engine.output.views import Frame, SignalViews
from rtsource.pipeline.runner import Runner, Update
from rtsource.protocol.feedback import NO_FEEDBACK

_UNWATCHED_TICK_S = 0.09
_FRAME_S = 0.05
_CHECKUP_S = 0.2
_MOST_FRAMES = 20


def imaging_stages(runner: Runner) -> dict[str, Imaging]:
    """Return the stages that have a cortex map, by estimator."""
    last = {each.branch.name: each.path[-1].stage for each in runner.wiring.branches}
    return {name: stage for name, stage in last.items() if isinstance(stage, Imaging)}


class Telemetry:
    """Turns blocks and events into messages. Of several blocks, only the newest makes a tick.

    Attributes
    ----------
    latency_s
        That of the newest feedback, from its chunk's arrival, until it is counted.
    """

    def __init__(self, hub: Hub, runner: Runner, description: Description) -> None:
        self._hub = hub
        self._runner = runner
        self._description = description
        self.latencies = Latencies()
        self.latency_s = math.nan
        self._imaging = {} if description.blinded else imaging_stages(runner)
        self._phase: Phase = "starting"
        self._newest: tuple[float, float, Update | None] | None = None
        self._eeg: deque[Singles] = deque(maxlen=round(2 / runner.plan.config.stream.block_s))
        self._frames: queue.Queue[Frame] = queue.Queue(_MOST_FRAMES)
        self._draws = False
        self._n_events = self._n_gaps = self._n_alarms = 0
        self._tick_due = self._frame_due = self._checkup_due = 0.0
        hub.announce(description)
        threading.Thread(target=self._draw, name="views", daemon=True).start()

    @property
    def is_watched(self) -> bool:
        """Whether any process is linked."""
        return self._hub.is_linked

    def add_block(self, block: Update, stamp: float) -> None:
        """Note a complete block."""
        if not block.late:
            self._newest = stamp, time.monotonic(), block
        if self._draws:
            self._eeg.append(block.eeg.astype(np.float32))

    def add_silence(self, now: float) -> None:
        """Note that invalid feedback has gone out, for lack of input."""
        self._newest = now, time.monotonic(), None

    def is_shown(self, event: Event) -> bool:
        """Return whether an event may be seen outside the record."""
        is_hidden = event.is_sealed and self._description.blinded
        return not (is_hidden or event.is_only_recorded)

    def add_event(self, event: Event, *, is_new: bool = True) -> None:
        """Number an event, and queue it. Rewards and chimes are counted by the status instead."""
        if isinstance(event, RewardEarned | ChimeRang) or not self.is_shown(event):
            return
        self._n_events += 1
        self._n_gaps += isinstance(event, Gap)
        self._n_alarms += event.alarm
        self._hub.announce(NumberedEvent(self._n_events, event), is_log=True, is_new=is_new)

    def move(self, folder: Path) -> None:
        """Tell where the session is recorded now."""
        self._description = replace(self._description, folder=folder)
        self._hub.announce(self._description)

    def flush(self, now: float, phase: Phase, text: str, *, recording: bool) -> None:
        """Send what is due."""
        hub = self._hub
        checkup = None
        if not math.isnan(self.latency_s):
            self.latencies.add(self.latency_s)
            self.latency_s = math.nan
        if self._newest and (now >= self._tick_due or hub.wants("ticks")):
            hub.show(tick := self._tick(*self._newest))
            self._newest = None
            if now >= self._tick_due:
                self._tick_due = now + _UNWATCHED_TICK_S
                hub.remember(tick)
        if phase != self._phase:
            self._phase = phase
            hub.announce(PhaseChange(phase, text))
        if now >= self._frame_due:
            self._frame_due = max(now, self._frame_due + _FRAME_S)
            self._draws = hub.wants("signals")
            if now >= self._checkup_due:
                self._checkup_due = now + _CHECKUP_S - _FRAME_S / 2
                hub.show(checkup := self._checkup(recording))
            if self._eeg:
                self._queue_frame(checkup)
        hub.flush()

    def _tick(self, stamp: float, sent_s: float, block: Update | None) -> Tick:
        runner = self._runner
        when = (runner.sample / runner.layout.sfreq, stamp, sent_s)
        status = runner.controller.status()
        if block is None:
            return Tick(*when, NO_FEEDBACK, status)
        features = [] if self._description.blinded else block.row.features.tolist()
        artifact = "" if block.verdict.clean else block.verdict.reason
        return Tick(*when, block.row.feedback, status, features, artifact)

    def _checkup(self, recording: bool) -> Checkup:
        runner = self._runner
        median, p99 = self.latencies.recent_ms()
        health = Health(runner.sample, self._n_gaps, self._n_alarms, median, p99, recording)
        return Checkup(runner.wiring.guard.quality(), health)

    def _queue_frame(self, checkup: Checkup | None) -> None:
        runner = self._runner
        eeg = np.concatenate(self._eeg)[:, : len(runner.plan.cap.eeg.channels)]
        self._eeg.clear()
        snapshots = {name: stage.snapshot() for name, stage in self._imaging.items() if checkup}
        quality = checkup.quality if checkup else {}
        with suppress(queue.Full):
            self._frames.put_nowait(
                Frame(runner.sample / runner.layout.sfreq, eeg, quality, snapshots)
            )

    def _draw(self) -> None:
        views = None
        while frame := self._frames.get():
            try:
                mappers = {name: stage.mapper for name, stage in self._imaging.items()}
                views = views or SignalViews(self._description, mappers)
                if message := views.take(frame):
                    self._hub.show(message, "signals")
                    self._hub.flush()
            except Exception:  # a picture that cannot be made must not stop the others
                logging.getLogger(__name__).exception("A frame could not be drawn.")
