"""The one block runner, for live sessions and replays alike."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rtsource.core.errors import ConfigError
from rtsource.core.events import Event
from rtsource.core.ring import RingBuffer
from rtsource.core.signal import Floats, Samples
from rtsource.io.triggers import TriggerReader
from rtsource.pipeline.graph import Node
from rtsource.pipeline.jobs import Jobs
from rtsource.pipeline.layout import Layout
from rtsource.pipeline.plan import Plan
from rtsource.protocol.feedback import Controller, Feedback
from rtsource.quality.gate import ArtifactGate
from rtsource.quality.verdict import LATE, OPEN_EYES, Verdict

INPUT_EVENTS = ("gap", "late", "timely", "command", "marker")
"""With the samples, events of these kinds decide every output."""


class Update(NamedTuple):
    """The outputs after one block.

    ``sample`` counts the input so far. ``valid`` says whether the trained feature's input was
    timely and usable. Any feature is NaN while it has no trustworthy value.
    """

    sample: int
    feedback: Feedback
    valid: bool
    features: Floats


OnFeedback = Callable[[int, Feedback], None]


class Runner:
    """Cuts input into fixed blocks, and passes each through the stages and the protocol.

    Blocks count from sample 0 and from each gap, so the size of the chunks changes no output.

    Attributes
    ----------
    sample
        The number of samples processed.
    verdict
        On the last block's input to the trained feature.
    late
        Whether the samples in hand came too late to be fed back.
    on_feedback
        Called with each block's feedback, before the stages that it does not depend on run.
    """

    def __init__(
        self, plan: Plan, jobs: Jobs, make_controller: Callable[[Layout], Controller] | None = None
    ) -> None:
        self.plan = plan
        self.wiring = wiring = plan.wire(jobs)
        self.layout = wiring.layout
        self.controller = (make_controller or plan.make_controller)(self.layout)
        self.sample = 0
        self.verdict = Verdict()
        self.on_feedback: OnFeedback = lambda sample, feedback: None

        names = self.layout.feature_names
        self._features = np.full(len(names), np.nan)
        self._inputs = [(name, names.index(name)) for name in self.controller.inputs]
        self._trained = [names.index(name) for name in self.controller.trained]
        needed = {self.layout.features[column].branch for _, column in self._inputs}
        self._first = [tap for tap in wiring.taps if tap.branch.name in needed]
        self.later = [tap for tap in wiring.taps if tap.branch.name not in needed]
        done = wiring.front
        self._first_nodes = _new_nodes([node for tap in self._first for node in tap.path], done)
        self.later_nodes = _new_nodes(wiring.graph.nodes, done + self._first_nodes)

        self._ring = RingBuffer(len(plan.channel_map.names), self.layout.block_size)
        self._columns = np.array(plan.columns, np.intp)
        self._to_volts = np.array(plan.channel_map.to_volts)[self._columns]
        self._triggers = TriggerReader(plan.channel_map) if wiring.graph.listens else None
        cap = plan.cap
        self._gate = ArtifactGate(cap.eeg, wiring.validity.supports, plan.config.gate, cap.places)
        self._on_input = Verdict()
        self._follow_block()
        self.late = False
        self._events: list[Event] = []

    @property
    def n_received(self) -> int:
        """The number of samples taken in, those of an unfinished block included."""
        return self.sample + self._ring.n_waiting

    @property
    def eeg(self) -> Samples:
        """The last block's EEG in volts, unfiltered, with bad channels replaced."""
        return self.wiring.front[-1].rows[:, : len(self.plan.cap.eeg.channels)]

    def push(self, chunk: np.ndarray) -> Iterator[Update]:
        """Take rows of all columns in the source's units, and yield an update for each block."""
        for block in self._ring.blocks(chunk):
            yield self._process(block)

    def apply(self, event: Event) -> Iterator[Update]:
        """Log an event, and act on it if it is one of :data:`INPUT_EVENTS`.

        A gap first ends the block that is under way, which gives an update.
        """
        if event.kind == "gap" and self._ring.n_waiting:
            yield self._process(self._ring.flush())
        try:
            self._act(event.kind, event.data)
        except ConfigError as error:
            event = Event("command_refused", str(error))
        self._log([event, *self.controller.take_events()])

    def take_events(self) -> list[Event]:
        """Return, and forget, the events since the last call, each with its sample."""
        events, self._events = self._events, []
        return events

    def _act(self, kind: str, data: Any) -> None:
        if kind == "gap":
            self.wiring.graph.reset()
            self._gate.reset()
            self._features[:] = np.nan
            self.controller.skip(data["n_missing"])
        elif kind in ("late", "timely"):
            self.late = kind == "late"
        elif kind == "command":
            self.controller.command(data["name"], data["value"])
        elif kind == "marker":
            self.wiring.graph.mark(data["label"], data["ago_s"])

    def _process(self, block: Samples) -> Update:
        wiring, graph, controller = self.wiring, self.wiring.graph, self.controller
        if self._triggers:
            for row, code in self._triggers.onsets(block):
                graph.mark(code, -row / self.layout.sfreq)
        volts = block.take(self._columns, axis=1)
        volts *= self._to_volts
        graph.run(wiring.front, volts)
        if self._judge():
            self._spread_verdicts()
        self.verdict = LATE if self.late and self._on_input.clean else self._on_input
        clean, reason = self.verdict

        graph.run(self._first_nodes, volts)
        for tap in self._first:
            tap.read(self._features)
        inputs = wiring.validity.trusted_values(self._features, self._inputs)
        feedback = controller.update(inputs, len(block), clean, reason)
        self.sample += len(block)
        self.on_feedback(self.sample, feedback)

        graph.run(self.later_nodes, volts)
        for tap in self.later:
            tap.read(self._features)
        self._gate.learn()
        graph.tend_jobs(self.sample)
        if events := graph.take_events() + controller.take_events():
            self._log(events)
        valid = clean and controller.has_trained(inputs)
        return Update(self.sample, feedback, valid, self._features * wiring.validity.mask)

    def _judge(self) -> bool:
        """Pass the block through the gate, and return whether the conditions have changed."""
        guard, timeline = self.wiring.guard, self.controller.timeline
        began = self._n_begun != timeline.n_begun
        if began:
            self._follow_block()
        return self._gate.judge(self.wiring.front[-1].rows, guard.bad, guard.reason) or began

    def _follow_block(self) -> None:
        gate, timeline = self._gate, self.controller.timeline
        self._n_begun, gate.watches_eyes = timeline.n_begun, timeline.period.eyes_closed
        if not gate.watches_eyes:
            gate.eyes.reset()
        # Muscle that is in a baseline is in its threshold too, so it then earns nothing.
        if timeline.is_repeat and timeline.period.kind == "baseline":
            gate.accept_muscle()

    def _spread_verdicts(self) -> None:
        gate, validity = self._gate, self.wiring.validity
        validity.update(gate.verdicts, self.wiring.guard.bad, self.controller.calibrating)
        verdict = validity.verdict_on(self._trained)
        self._on_input = OPEN_EYES if gate.eyes.are_open else verdict

    def _log(self, events: list[Event]) -> None:
        self._events += [replace(event, sample=self.sample) for event in events]


def _new_nodes(nodes: list[Node], done: list[Node]) -> list[Node]:
    return [node for node in dict.fromkeys(nodes) if node not in done]
