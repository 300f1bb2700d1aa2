"""The engine's loop. :meth:`Loop.run` and :meth:`Loop._process` are a sample's whole way."""

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from rtsource.core.events import Event
from rtsource.core.signal import Samples
from rtsource.lsl.library import local_clock
from rtsource.lsl.markers import MAX_LABEL_CHARACTERS, MarkerListener, Received
from rtsource.pipeline.runner import Runner
from rtsource.session.engine.connection import StreamConnection
from rtsource.session.engine.control import Command, Control
from rtsource.session.engine.intake import Chunk, Intake, Pull
from rtsource.session.engine.lateness import START, Lateness
from rtsource.session.engine.publisher import Publisher
from rtsource.session.engine.telemetry import Telemetry
from rtsource.session.messages import Phase
from rtsource.session.spec import SessionSpec

POLL_S = 0.03
_STALLED_S = 1.5
_ORPHAN_PATIENCE_S = 60.0
_MARKER_CLOCK_S = 5.0
_LINGER_S = 0.15  # an outlet that is closed at once loses its last samples
_STALLED_TEXT = "No timely samples are arriving. Check the amplifier and its connection."


@dataclass
class Loop:
    """One running session."""

    spec: SessionSpec
    control: Control
    connection: StreamConnection
    markers: MarkerListener
    intake: Intake
    runner: Runner
    publisher: Publisher
    telemetry: Telemetry

    def run(self, first_pulls: Sequence[Pull]) -> str:
        """Run to the end, from the pulls by which the stream was judged. Return why it came."""
        intake, layout = self.intake, self.runner.layout
        self._lateness = Lateness(intake, layout.sfreq, layout.block_size)
        self._ends_at = first_pulls[0].arrival + (self.spec.seconds or math.inf)
        self._arrival, self._stalled = first_pulls[-1].arrival, False
        self._stamp = first_pulls[0].arrival  # of the newest sample that the runner has
        self._apply(START)
        self._take([item for pull in first_pulls for item in intake.take(pull)])
        reason = ""
        while not reason:
            reason = self._reason_to_end()  # before the pull, which then takes the last samples
            pulled = self.connection.pull(POLL_S)
            if isinstance(pulled, Pull):
                self._arrival = pulled.arrival
                self._take(intake.take(pulled))
            elif pulled:
                self._change_connection(pulled)
            self._attend(local_clock())
        self._take(intake.settle())
        self._take_commands()
        for event in (*self.telemetry.latencies.summary(), Event("end", reason)):
            self._apply(event)
        self.publisher.send_invalid(local_clock())
        time.sleep(_LINGER_S)
        return reason

    def _take(self, items: Iterable[Chunk | Event]) -> None:
        for item in items:
            if isinstance(item, Event):
                self._apply(item)
                continue
            rest: Chunk | None = item
            while rest:
                now, heartbeat = local_clock(), self.publisher.last_heartbeat
                change, chunk, rest = self._lateness.split(rest, now, heartbeat)
                if change:
                    self._apply(change)
                self._process(self.runner.cut(chunk.rows), chunk)

    def _process(self, blocks: Iterable[Samples], chunk: Chunk | None) -> None:
        """All of a chunk's feedback goes out before any of the branches that it can do without."""
        runner, publisher, first = self.runner, self.publisher, self.runner.n_received
        fed = {}
        for block in map(runner.feed, blocks):
            end = block.row.sample
            fed[end] = block, chunk.local.item(end - first - 1) if chunk else self._stamp
        publisher.feedback(fed.values(), self._arrival)
        for block, stamp in fed.values():
            runner.complete(block)
            publisher.features(block, stamp)
        publisher.record(chunk, fed.values())
        for event in runner.take_events():
            publisher.event(event, fed[event.sample][1], late=runner.late)
        self._stamp = chunk.local.item(-1) if chunk else self._stamp

    def _apply(self, event: Event) -> None:
        if event.kind == "gap":
            self._process(self.runner.cut_short(), None)
        self.runner.act(event)
        for logged in self.runner.take_events():
            self.publisher.event(logged, local_clock())

    def _change_connection(self, event: Event) -> None:
        self._take(self.intake.settle())
        if event.kind == "stream_back":
            self.intake.reconnect()
        self._apply(event)

    def _attend(self, now: float) -> None:
        publisher = self.publisher
        publisher.heartbeat(now)
        stalled = now - publisher.last_published > _STALLED_S and not self.connection.lost
        if stalled and not self._stalled:
            self._take(self.intake.settle())
            self._apply(Event("stream_stalled", _STALLED_TEXT, alarm=True))
        self._stalled = stalled
        self._take_commands()
        for event in publisher.disk_events():
            self._apply(event)
        self.telemetry.flush(now, *self._phase(), recording=publisher.is_recording)

    def _phase(self) -> tuple[Phase, str]:
        if self.connection.lost:
            return "searching", f"Searching for stream {self.connection.header.name!r}."
        return ("stalled", _STALLED_TEXT) if self._stalled else ("running", "")

    def _take_commands(self) -> None:
        for marker in self.markers.take():
            self._apply(self._marker(marker.label, marker.stream, self._local_stamp(marker)))
        while not self.control.commands.empty():
            self._apply(self._command(self.control.commands.get()))

    def _command(self, command: Command) -> Event:
        name, value, sent_s = command
        if name == "marker":
            stamp = local_clock() - (time.monotonic() - sent_s)
            return self._marker(str(value)[:MAX_LABEL_CHARACTERS], "operator", stamp)
        text = name if value is None else f"{name} {value}"
        return Event("command", text, {"name": name, "value": value})

    def _marker(self, label: str, stream: str, stamp: float) -> Event:
        runner = self.runner
        n_waiting = runner.n_received - runner.sample
        next_block = self._stamp + (1 - n_waiting) / runner.layout.sfreq
        data = {"label": label, "stream": stream, "stamp": stamp, "ago_s": next_block - stamp}
        return Event("marker", label, data)

    def _local_stamp(self, marker: Received) -> float:
        """A marker may be stamped on the LSL clock, on the amplifier's own, or on neither."""
        for stamp in (marker.stamp, marker.stamp + self.intake.offset):
            if abs(stamp - marker.arrival) < _MARKER_CLOCK_S:
                return float(stamp)
        return marker.arrival

    def _reason_to_end(self) -> str:
        now, spec = local_clock(), self.spec
        if self.control.stopped:
            return "Stopped by the operator."
        if self.runner.controller.finished and not spec.preview:
            return "The protocol is complete."
        if now >= self._ends_at:
            return f"The {spec.seconds:g} seconds are over."
        unattended = spec.preview or now - self._arrival > _ORPHAN_PATIENCE_S
        if self.control.orphaned and unattended and not self.telemetry.is_watched:
            return "Both the server and the stream have gone."
        return ""
