"""The engine's loop: pull a chunk, process it, publish, and attend to the rest."""

import math
import time
from collections.abc import Iterable, Sequence
from typing import Any

from rtsource.core.events import Event
from rtsource.live.intake import Intake, Pull, Stretch
from rtsource.live.messages import Phase
from rtsource.live.orders import Orders
from rtsource.live.reporter import Reporter
from rtsource.live.request import SessionRequest
from rtsource.live.source import Source
from rtsource.lsl.library import local_clock
from rtsource.lsl.markers import MAX_LABEL_CHARACTERS, MarkerListener, Received
from rtsource.pipeline.runner import Runner
from rtsource.protocol.feedback import Feedback

POLL_S = 0.03
_STALLED_S = 1.5
_ORPHAN_PATIENCE_S = 60.0
_MARKER_CLOCK_S = 5.0
_LINGER_S = 0.15  # an outlet that is closed at once loses its last samples


class Loop:
    """One running session. ``first_pulls`` are those by which the stream was judged."""

    def __init__(
        self,
        request: SessionRequest,
        orders: Orders,
        source: Source,
        intake: Intake,
        markers: MarkerListener,
        runner: Runner,
        reporter: Reporter,
        first_pulls: Sequence[Pull],
    ) -> None:
        self._request, self._orders, self._source, self._intake = request, orders, source, intake
        self._markers, self._runner, self._reporter = markers, runner, reporter
        self._first_pulls = list(first_pulls)
        self._ends_at = first_pulls[0].arrival + (request.seconds or math.inf)
        self._arrival = first_pulls[0].arrival
        self._stalled, self._catching_up = False, True
        # The stamps of the samples in hand, the first one's number, and the newest row's stamp.
        self._stamps, self._first = first_pulls[0].stamps, 0
        self._stamp, self._published = self._arrival, False
        runner.on_feedback = self._publish

    def run(self) -> str:
        """Run to the end, and return why it came."""
        self._apply(Event("start", "The session began."))
        while self._first_pulls:
            self._take(self._first_pulls.pop(0))
        self._catching_up = False
        reason = ""
        while not reason:
            reason = self._reason_to_end()  # before the pull, which then takes the last samples
            pulled = self._source.pull(POLL_S)
            if isinstance(pulled, Pull):
                self._take(pulled)
            elif pulled:
                self._change_connection(pulled)
            self._attend(local_clock())
        self._process(self._intake.settle(local_clock()))
        self._take_orders()
        for event in (*self._reporter.latency_events(), Event("end", reason)):
            self._apply(event)
        self._reporter.send_invalid(local_clock())
        time.sleep(_LINGER_S)
        return reason

    def _take(self, pull: Pull) -> None:
        self._arrival = pull.arrival
        self._process(self._intake.take(pull))

    def _process(self, items: Iterable[Stretch | Event]) -> None:
        runner, reporter = self._runner, self._reporter
        for item in items:
            if isinstance(item, Event):
                self._apply(item)
                continue
            self._stamps, self._first = item.local, runner.n_received
            recorded = False
            for update in runner.push(item.rows):
                if not recorded:  # after the first feedback, but before the first row
                    reporter.samples(item)
                    recorded = True
                reporter.update(update, self._stamp, self._published)
            if not recorded:
                reporter.samples(item)

    def _publish(self, sample: int, feedback: Feedback) -> None:
        self._stamp, now = self._stamps.item(sample - self._first - 1), local_clock()
        is_old = self._catching_up or self._runner.late or self._intake.is_stale(self._stamp, now)
        # After a stall, the stream of rows resumes with the newest, so that stamps keep rising.
        is_newest = self._first + len(self._stamps) - sample < self._runner.layout.block_size
        is_overtaken = self._stamp < self._reporter.last_heartbeat and not is_newest
        self._published = not is_old and (not is_overtaken or self._intake.has_long_chunks)
        if self._published:
            self._reporter.feedback(feedback, self._stamp, self._arrival)
        else:
            self._reporter.heartbeat(now)

    def _apply(self, event: Event) -> None:
        for update in self._runner.apply(event):
            self._reporter.update(update, self._stamp, self._published)
        self._reporter.events(local_clock())

    def _change_connection(self, event: Event) -> None:
        self._process(self._intake.settle(local_clock()))
        if event.kind == "stream_back":
            self._intake.reconnect()
        self._apply(event)

    def _attend(self, now: float) -> None:
        reporter = self._reporter
        reporter.heartbeat(now)
        stalled = now - reporter.last_published > _STALLED_S and not self._source.lost
        if stalled and not self._stalled:
            self._process(self._intake.settle(now))
            self._apply(Event("stream_stalled", _STALLED_TEXT, alarm=True))
        self._stalled = stalled
        self._take_orders()
        for event in reporter.disk_events():
            self._apply(event)
        reporter.flush(now, *self._phase(), watched=self._orders.watched)

    def _phase(self) -> tuple[Phase, str]:
        if self._source.lost:
            return "searching", f"Searching for stream {self._source.header.name!r}."
        return ("stalled", _STALLED_TEXT) if self._stalled else ("running", "")

    def _take_orders(self) -> None:
        for marker in self._markers.take():
            self._apply(self._marker(marker.label, marker.stream, self._local_stamp(marker)))
        while not self._orders.commands.empty():
            self._apply(self._command(*self._orders.commands.get()))

    def _command(self, name: str, value: Any) -> Event:
        if name == "marker":
            return self._marker(str(value)[:MAX_LABEL_CHARACTERS], "operator", local_clock())
        text = name if value is None else f"{name} {value}"
        return Event("command", text, {"name": name, "value": value})

    def _marker(self, label: str, stream: str, stamp: float) -> Event:
        runner = self._runner
        n_waiting = runner.n_received - runner.sample
        next_block = self._stamps.item(-1) + (1 - n_waiting) / runner.layout.sfreq
        data = {"label": label, "stream": stream, "stamp": stamp, "ago_s": next_block - stamp}
        return Event("marker", label, data)

    def _local_stamp(self, marker: Received) -> float:
        """A marker may be stamped on the LSL clock, on the amplifier's own, or on neither."""
        for stamp in (marker.stamp, marker.stamp + self._intake.offset):
            if abs(stamp - marker.arrival) < _MARKER_CLOCK_S:
                return float(stamp)
        return marker.arrival

    def _reason_to_end(self) -> str:
        now = local_clock()
        if self._orders.stopped:
            return "Stopped by the operator."
        if self._runner.controller.finished and not self._request.preview:
            return "The protocol is complete."
        if now >= self._ends_at:
            return f"The {self._request.seconds:g} seconds are over."
        unattended = self._request.preview or now - self._arrival > _ORPHAN_PATIENCE_S
        if self._orders.orphaned and unattended:
            return "Both the server and the stream have gone."
        return ""


_STALLED_TEXT = "No timely samples are arriving. Check the amplifier and its connection."
