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
from pydantic import ValidationError

from rtsource.core.event_catalogue import (
    ChimeRang,
    Gap,
    PersonalValueSet,
    RewardEarned,
    SessionResumed,
    StreamBack,
    StreamChanged,
    StreamRefused,
)
from rtsource.core.events import Event
from rtsource.core.signal import Singles
from rtsource.core.stage import Imaging
from rtsource.engine.links.display_reports import Audience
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
from rtsource.engine.output.delivery import DeliveryWatch
from rtsource.engine.output.focus import Focus
from rtsource.engine.output.latencies import Latencies
from rtsource.engine.output.outlets import Outlets
from rtsource.engine.output.tally import Tally
from rtsource.engine.output.views import Frame, SignalViews
from rtsource.features.settings import PersonalValue
from rtsource.pipeline.runner import Runner, Update
from rtsource.protocol.feedback import NO_FEEDBACK
from rtsource.store.bookmark import SessionTail

_UNWATCHED_TICK_S = 0.09
_FRAME_S = 0.05
_CHECKUP_S = 0.2
_DELIVERY_S = 0.1
_TREND_S = 2.0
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
        config = runner.plan.config
        self._focus = Focus(config, runner.layout, description.trained)
        self._description = replace(
            description,
            feedback=config.feedback,
            display=config.display,
            senses=config.senses,
            trained_channels=self._focus.electrodes(),
        )
        self._personal: dict[str, PersonalValue] = {}
        self._bands = self._focus.bands(self._personal)
        self.tally = Tally(
            runner.layout,
            config.feedback.feature,
            blinded=description.blinded,
            has_stimuli=bool(config.stimuli),
        )
        self._delivery = DeliveryWatch()
        self._stream_refusal = ""
        self.latencies = Latencies()
        self.latency_s = math.nan
        self._imaging = {} if description.blinded else imaging_stages(runner)
        self._phase = PhaseChange("starting")
        self._newest: tuple[float, float, Update | None] | None = None
        self._eeg: deque[Singles] = deque(maxlen=round(2 / runner.plan.config.stream.block_s))
        self._frames: queue.Queue[Frame] = queue.Queue(_MOST_FRAMES)
        self._draws = False
        self._n_events = 0
        self._n_gaps = 0
        self._n_alarms = 0
        self._tick_due = 0.0
        self._frame_due = 0.0
        self._checkup_due = 0.0
        self._trend_due = 0.0
        self._delivery_due = 0.0
        hub.audiences.clear()  # an earlier engine has had them
        hub.announce(self._description)
        threading.Thread(target=self._draw, name="views", daemon=True).start()

    def add_block(self, block: Update, stamp: float) -> None:
        """Note a complete block."""
        if not block.late:
            self._newest = stamp, time.monotonic(), block
        row = block.row
        self.tally.add_row(
            sample=row.sample,
            is_clean=row.valid and not block.late,
            is_fed=bool(row.feedback.valid),
            reward=bool(row.feedback.reward),
            features=row.features,
        )
        if self._draws:
            self._eeg.append(block.eeg.astype(np.float32))

    def add_silence(self, now: float) -> None:
        """Note that invalid feedback has gone out, for lack of input."""
        self._newest = now, time.monotonic(), None

    def is_shown(self, event: Event) -> bool:
        """Return whether an event may be seen outside the record."""
        is_hidden = event.is_sealed and self._description.blinded
        return not (is_hidden or event.is_only_recorded)

    def add_event(self, event: Event) -> None:
        """Take an event of the running session."""
        self.tally.add_event(event)
        self._log(event, is_new=True)

    def catch_up(self, session: SessionTail, tally: Tally | None, *, is_new: bool) -> None:
        """Take what an earlier engine recorded, and the tally of its checkpoint if it has one.

        ``is_new`` is false if listeners have had its events.
        """
        if tally:
            self.tally = tally
        self.tally.catch_up(session)
        for event in session.events:
            self._log(event, is_new=is_new, is_past=True)

    def delivery_events(self, now: float, outlets: Outlets) -> list[Event]:
        """Return what has changed among the feedback's receivers, and what the display showed."""
        if now < self._delivery_due:
            return []
        self._delivery_due = now + _DELIVERY_S
        events = []
        audiences = self._hub.audiences
        while audiences:
            with suppress(ValidationError):  # no report is worth a session
                events += self._delivery.hear(Audience.model_validate(audiences.popleft()), now)
        others = outlets.receivers()
        if self._hub.wants("feedback"):
            others = (*others, "python")
        status = self._runner.controller.status()
        events += self._delivery.check(
            now,
            others,
            is_running=self._phase.phase == "running" and not (status.paused or status.finished),
            is_feeding=status.block.kind == "feedback",
        )
        return [replace(event, sample=self._runner.sample) for event in events]

    def _log(self, event: Event, *, is_new: bool, is_past: bool = False) -> None:
        """Number an event, and queue it. Rewards and chimes are counted by the status instead."""
        if isinstance(event, RewardEarned | ChimeRang) or not self.is_shown(event):
            return
        match event:
            case PersonalValueSet():
                self._personal[event.name] = event.value
                self._bands = self._focus.bands(self._personal)
            case StreamChanged() | StreamRefused():
                self._stream_refusal = event.text
            case StreamBack() | SessionResumed():
                self._stream_refusal = ""
        self._n_events += 1
        self._n_gaps += isinstance(event, Gap)
        self._n_alarms += event.alarm
        numbered = NumberedEvent(self._n_events, event, is_past)
        self._hub.announce(numbered, is_log=True, is_new=is_new)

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
            tick = self._tick(*self._newest)
            hub.show(tick)
            self._newest = None
            if now >= self._tick_due:
                self._tick_due = now + _UNWATCHED_TICK_S
                hub.remember(tick)
        if phase == "searching" and self._stream_refusal:
            text = self._stream_refusal
        if (phase, text) != (self._phase.phase, self._phase.text):
            self._phase = PhaseChange(phase, text)
            hub.announce(self._phase)
        if now >= self._trend_due and hub.is_linked and not self._description.blinded:
            self._trend_due = now + _TREND_S
            hub.show(self.tally.trend())
        if now >= self._frame_due:
            self._frame_due = max(now, self._frame_due + _FRAME_S)
            self._draws = hub.wants("signals")
            if now >= self._checkup_due:
                self._checkup_due = now + _CHECKUP_S - _FRAME_S / 2
                checkup = self._checkup(recording)
                hub.show(checkup)
            if self._eeg:
                self._queue_frame(checkup)
        hub.flush()

    def _tick(self, stamp: float, sent_s: float, block: Update | None) -> Tick:
        runner = self._runner
        tick = Tick(
            time_s=runner.sample / runner.layout.sfreq,
            stamp=stamp,
            sent_s=sent_s,
            feedback=NO_FEEDBACK,
            status=runner.controller.status(),
            score=self.tally.score(),
        )
        if block is None:
            return tick
        return replace(
            tick,
            feedback=block.row.feedback,
            features=[] if self._description.blinded else block.row.features.tolist(),
            artifact="" if block.verdict.clean else block.verdict.reason,
        )

    def _checkup(self, recording: bool) -> Checkup:
        runner = self._runner
        median, p99 = self.latencies.recent_ms()
        health = Health(
            n_samples=runner.sample,
            n_gaps=self._n_gaps,
            n_alarms=self._n_alarms,
            latency_median_ms=median,
            latency_p99_ms=p99,
            recording=recording,
            delivery=self._delivery.delivery,
        )
        return Checkup(runner.wiring.guard.quality(), health)

    def _queue_frame(self, checkup: Checkup | None) -> None:
        runner = self._runner
        eeg = np.concatenate(self._eeg)[:, : len(runner.plan.cap.eeg.channels)]
        self._eeg.clear()
        snapshots = {name: stage.snapshot() for name, stage in self._imaging.items() if checkup}
        quality = checkup.quality if checkup else {}
        frame = Frame(
            time_s=runner.sample / runner.layout.sfreq,
            eeg=eeg,
            quality=quality,
            snapshots=snapshots,
            bands=self._bands,
        )
        with suppress(queue.Full):
            self._frames.put_nowait(frame)

    def _draw(self) -> None:
        views = None
        while True:
            frame = self._frames.get()
            try:
                mappers = {name: stage.mapper for name, stage in self._imaging.items()}
                views = views or SignalViews(self._description, mappers)
                message = views.take(frame)
                if message:
                    self._hub.show(message, "signals")
                    self._hub.flush()
            except Exception:  # a picture that cannot be made must not stop the others
                logging.getLogger(__name__).exception("A frame could not be drawn.")
