"""The engine's loop. :meth:`Loop.run` and :meth:`Loop._process` are a sample's whole way."""

import logging
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from rtsource.core.errors import RtsourceError
from rtsource.core.event_catalogue import (
    Gap,
    NamesakeIgnored,
    SessionEnded,
    StageFailed,
    StreamBack,
    StreamRefused,
    StreamStalled,
)
from rtsource.core.events import Event
from rtsource.core.stage import Reporting
from rtsource.engine.dispatch import Dispatcher
from rtsource.engine.input.connection import Connection
from rtsource.engine.input.intake import Chunk, Intake, Pull
from rtsource.engine.input.lateness import Lateness
from rtsource.engine.input.markers import Markers
from rtsource.engine.input.pauses import Pauses
from rtsource.engine.links.control import Control
from rtsource.engine.links.messages import Phase
from rtsource.engine.output.publisher import Publisher, Stamped
from rtsource.engine.output.telemetry import Telemetry
from rtsource.engine.record.jobs import LiveJobs
from rtsource.engine.restart.checkpoint import Checkpoints
from rtsource.engine.sitting.ending import Ending
from rtsource.lsl.clock import STALE_S
from rtsource.lsl.library import local_clock
from rtsource.pipeline.runner import Runner, Update

POLL_S = 0.03
_STALLED_S = 0.8
_LINGER_S = 0.15  # an outlet that is closed at once loses its last samples
_STALLED_TEXT = "No samples are arriving in time. Check the amplifier and its connection."


@dataclass
class Loop:
    """One running session.

    Attributes
    ----------
    checkpoints
        None in a preview.
    reporters
        The parts beside the runner whose events are logged.
    opening, first_pulls
        What comes first: events, and in a new session the pulls by which its stream was judged.
    """

    control: Control
    dispatcher: Dispatcher
    ending: Ending
    connection: Connection
    markers: Markers
    intake: Intake
    runner: Runner
    jobs: LiveJobs
    checkpoints: Checkpoints | None
    publisher: Publisher
    telemetry: Telemetry
    reporters: Sequence[Reporting]
    opening: Sequence[Event]
    first_pulls: Sequence[Pull] = ()

    def run(self) -> str:
        """Run to the end, and return why it came. Even a fault ends the outlets and the log."""
        layout = self.runner.layout
        self._lateness = Lateness(self.intake, layout.sfreq, layout.block_size)
        self._pauses = Pauses(layout.sfreq)
        self._stalled = False
        self._goes_on = not self.first_pulls
        self._arrival = local_clock()  # of the newest chunk
        self._stamp = self.intake.newest  # of the newest sample that the runner has had
        if self.first_pulls:
            self._stamp = self.first_pulls[0].arrival
            self._arrival = self.first_pulls[-1].arrival
        try:
            reason = self._run()
        except Exception as error:
            logging.getLogger(__name__).exception("Processing failed.")
            reason = f"Processing failed ({error!r}). The session has ended, and is saved."
            if self.checkpoints:
                self.checkpoints.remove()
            sample = self.runner.sample
            for event in (StageFailed(reason, alarm=True), SessionEnded(reason)):
                self.publisher.events([replace(event, sample=sample)], local_clock())
            raise RtsourceError(f"{reason} Please report this.") from error
        finally:
            self.publisher.send_invalid(local_clock())
            self.telemetry.flush(local_clock(), *self._phase(), recording=True)
            time.sleep(_LINGER_S)
            self.publisher.close()
        return reason

    def _run(self) -> str:
        if self._goes_on:
            self._take_commands()  # these came meanwhile, as did the alarm of an engine's death
        self._take(self.opening)
        self._take_first_pulls()
        end = None
        while end is None:
            end = self.ending.due()  # before the pull, which then takes the last samples
            pulled = self.connection.pull(POLL_S)
            self._take_commands()  # a pause that has arrived holds for these samples too
            if isinstance(pulled, Event):
                self._change_connection(pulled)
            elif pulled and self.ending.admit_samples():
                self._arrival = pulled.arrival
                self._take(self.intake.take(pulled))
            self._attend(local_clock())
            # This falls due as a block ends, so the next block is as far off as it can be.
            if self.checkpoints and self.checkpoints.is_due:
                self.checkpoints.take()
        self._take(self.intake.settle())
        self._take_markers()
        self._take_commands()
        for event in (*self.telemetry.latencies.summary(), end):
            self._apply(event)
        if self.checkpoints and not end.can_go_on:
            self.checkpoints.remove()
        return end.text

    def _take_first_pulls(self) -> None:
        """Process the samples by which the stream was judged. All of them count as late."""
        for pull in self.first_pulls:
            for item in self.intake.take(pull):
                if isinstance(item, Event):
                    self._apply(item)
                else:
                    self._process(item, local_clock())

    def _take(self, items: Iterable[Chunk | Event]) -> None:
        for item in items:
            if isinstance(item, Event):
                self._apply(item)
                continue
            rest: Chunk | None = item
            while rest:
                now = local_clock()
                heartbeat = self.publisher.last_heartbeat
                change, chunk, rest = self._lateness.split(rest, now, heartbeat)
                if change:
                    self._apply(change)
                self._process(chunk, now)
                if rest:  # a backlog is no freeze
                    self.telemetry.flush(now, *self._phase(), recording=self.publisher.is_recording)

    def _process(self, chunk: Chunk | None, judged_at: float) -> None:
        """Publish a chunk's outputs, or with None those of the block that a gap cuts short.

        All of the feedback goes out before any of the branches that it can do without.
        """
        runner = self.runner
        publisher = self.publisher
        first = runner.n_received
        fed: dict[int, Stamped] = {}
        late = False

        def send_feedback(updates: Sequence[Update]) -> None:
            nonlocal late
            late = runner.late or local_clock() - judged_at > STALE_S  # the process stood still
            for update in updates:
                end = update.row.sample
                update.late = late
                fed[end] = update, chunk.local.item(end - first - 1) if chunk else self._stamp
            publisher.feedback(fed.values(), self._arrival)

        self.jobs.is_late = runner.late
        if chunk:
            runner.push_live(chunk.rows, send_feedback)
        else:
            runner.flush_live(send_feedback)
        for update, stamp in fed.values():
            publisher.features(update, stamp)
        with publisher.recording_together():
            publisher.record(chunk, fed.values(), self.jobs.take_code_results())
            for event in runner.take_events():
                _, stamp = fed[event.sample]
                publisher.events([event], stamp, late=late)
        if chunk:
            self._stamp = chunk.local.item(-1)

    def _apply(self, event: Event) -> list[Event]:
        """Act on an event between two blocks, and return all that this has logged."""
        if isinstance(event, Gap):
            event = self._pauses.shorten(event, self._stamp)
            if self._goes_on:  # a session that was cut off goes on where it was
                self._goes_on = False
                event = replace(event, n_missing=0)
            self._process(None, self._stamp)
        self.runner.apply(event)
        logged = self.runner.take_events()
        now = local_clock()
        for each in logged:
            self._pauses.hear(each, now)
        self.publisher.events(logged, now)
        return logged

    def _change_connection(self, event: Event) -> None:
        if not isinstance(event, NamesakeIgnored | StreamRefused):
            self._take(self.intake.settle())
        if isinstance(event, StreamBack):
            self.intake.reconnect()
            self.publisher.last_published = local_clock()  # it has not stalled yet
        self._apply(event)

    def _attend(self, now: float) -> None:
        publisher = self.publisher
        publisher.heartbeat(now)
        patience_s = max(_STALLED_S, 1.5 * self.intake.timing.burst_s)
        stalled = now - publisher.last_published > patience_s and not self.connection.lost
        if stalled and not self._stalled:
            self._take(self.intake.settle())
            self._apply(StreamStalled(_STALLED_TEXT, alarm=True))
        self._stalled = stalled
        self._take_markers()
        self._take_commands()
        self.dispatcher.acknowledge_saved()
        for event in publisher.disk_events():
            self._apply(event)
        for reporter in self.reporters:
            for event in reporter.take_events():
                self._apply(event)
        publisher.watch_delivery(now)
        self.telemetry.flush(now, *self._phase(), recording=publisher.is_recording)

    def _phase(self) -> tuple[Phase, str]:
        if self.connection.lost:
            return "searching", f"Searching for stream {self.connection.header.name!r}."
        if self._stalled:
            return "stalled", _STALLED_TEXT
        return "running", ""

    def _take_markers(self) -> None:
        for event in self.markers.take(self.intake.offset, self._next_block()):
            self._apply(event)

    def _take_commands(self) -> None:
        orders = self.control.orders
        while not orders.empty():
            self.dispatcher.dispatch(orders.get(), self._next_block(), self._apply)

    def _next_block(self) -> float:
        runner = self.runner
        return self._stamp + (1 - runner.n_received + runner.sample) / runner.layout.sfreq
