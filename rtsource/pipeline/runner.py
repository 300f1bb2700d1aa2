"""The one block runner, for live sessions and replays alike."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rtsource.core.errors import ConfigError
from rtsource.core.event_catalogue import (
    CommandGiven,
    CommandRefused,
    Gap,
    LastThresholds,
    MarkedBad,
    MarkerHeard,
    SamplesLate,
    SamplesTimely,
    SessionEnded,
    SessionStarted,
)
from rtsource.core.events import Event
from rtsource.core.ring import RingBuffer
from rtsource.core.signal import Floats, Samples
from rtsource.io.channels.triggers import TriggerReader
from rtsource.pipeline.feature_kinds.formulas import Formulas, ordered_formulas
from rtsource.pipeline.feature_kinds.personal import PersonalValues
from rtsource.pipeline.feature_mistakes import inputs_of, tables, with_inputs
from rtsource.pipeline.graph import Lane
from rtsource.pipeline.jobs import Worker
from rtsource.pipeline.layout import Layout
from rtsource.pipeline.plan import Plan
from rtsource.pipeline.validity import Judgement
from rtsource.protocol.feedback import Controller, Feedback
from rtsource.protocol.settings import Cue
from rtsource.quality.gate.artifact_gate import ArtifactGate
from rtsource.quality.verdict import LATE, OPEN_EYES, Verdict


class Row(NamedTuple):
    """The outputs after one block.

    ``sample`` counts the input so far. ``valid`` says whether the trained feature's input was
    timely and usable. Any feature is NaN while it has no trustworthy value.
    """

    sample: int
    feedback: Feedback
    valid: bool
    features: Floats


@dataclass(slots=True)
class Block:
    """A block that has its feedback, and all that the other branches need to catch up on it.

    ``eeg`` is in volts and unfiltered, with bad channels replaced.
    """

    row: Row
    late: bool
    verdict: Verdict
    eeg: Samples
    inputs: list[Samples]
    judgement: Judgement | None
    triggers: Sequence[tuple[str, float]]
    personal: Mapping[str, float]
    events: list[Event]


class Runner:
    """Cuts input into fixed blocks, and passes each through the stages and the protocol.

    Blocks count from sample 0 and from each gap, so the size of the chunks changes no output. A
    block goes through in two halves: :meth:`feed` runs what the feedback depends on, and
    :meth:`complete` the rest. Several may be fed before they are completed, in the same order, but
    all must be complete before an event is applied.

    Attributes
    ----------
    sample
        The number of samples fed.
    late
        Whether the samples in hand came too late to be fed back.
    """

    def __init__(
        self,
        plan: Plan,
        worker: Worker,
        make_controller: Callable[[Plan, Layout], Controller] | None = None,
    ) -> None:
        self.plan = plan
        self.wiring = wiring = plan.wire()
        self.layout = wiring.layout
        self.controller = (make_controller or Plan.make_controller)(plan, self.layout)
        self.sample = 0
        self.late = False

        names = self.layout.feature_names
        self._features = np.full(len(names), np.nan)
        self._inputs = [(name, names.index(name)) for name in self.controller.inputs]
        self._divide_features()
        stages = [each.path[-1].stage for each in wiring.branches]
        self.personal = PersonalValues(stages, plan.config.carried)
        self.controller.timeline.examine = self.personal.conclude
        if plan.config.carried and plan.config.carried.thresholds:
            self.controller.start_from(plan.config.carried.thresholds)
        first = [node for each in self._first_branches for node in each.path]
        later = [node for each in self._later_branches for node in each.path if node not in first]
        self._lanes = self.front, self.first, self.later = [
            Lane(nodes, wiring.signal, worker) for nodes in (wiring.front, first, later)
        ]
        awaits_cue = any(isinstance(p.until, Cue) for p in self.controller.timeline.periods)
        self.listens = awaits_cue or any(lane.listeners for lane in self._lanes)

        self._ring = RingBuffer(len(plan.channel_map.names), self.layout.block_size)
        self._columns = np.array(plan.columns, np.intp)
        self._to_volts = np.array(plan.channel_map.to_volts)[self._columns]
        self._triggers = TriggerReader(plan.channel_map) if self.listens else None
        cap = plan.cap
        self._gate = ArtifactGate(cap.eeg, wiring.validity.supports, plan.config.gate, cap.places)
        self._on_input = Verdict()
        self._began = True
        self._follow_period()
        self._unsettled: Block | None = None
        self._events: list[Event] = []

    @property
    def n_received(self) -> int:
        """The number of samples taken in, those of an unfinished block included."""
        return self.sample + self._ring.n_waiting

    def cut(self, chunk: np.ndarray) -> Iterator[Samples]:
        """Take rows of all columns in the source's units, and yield each block to be fed."""
        return self._ring.blocks(chunk)

    def feed(self, samples: Samples) -> Block:
        """Return a block with its feedback, by guard, gate, trained branches and protocol."""
        wiring = self.wiring
        controller = self.controller
        if waiting := self._settle():  # a stage may write its next rows over these
            waiting.eeg, waiting.inputs = waiting.eeg.copy(), [r.copy() for r in waiting.inputs]
        if self._n_begun != controller.timeline.n_begun:
            self._follow_period()
        triggers = self._hear_triggers(samples) if self._triggers else ()
        volts = samples.take(self._columns, axis=1)
        volts *= self._to_volts
        self.front.run(volts)
        eeg = wiring.front[-1].rows
        judgement = self._judge(eeg)
        verdict = LATE if self.late and self._on_input.clean else self._on_input

        self.first.run(volts)
        for branch in self._first_branches:
            branch.read(self._features)
        features = self._features * wiring.validity.mask
        personal = self.personal.numbers
        if self._first_formulas:
            self._first_formulas.fill(features, personal)
        inputs = {name: features.item(column) for name, column in self._inputs}
        feedback = controller.update(inputs, len(samples), *verdict)
        if self._quantity_column is not None:
            features[self._quantity_column] = controller.quantity
        self.sample += len(samples)

        row = Row(self.sample, feedback, verdict.clean and controller.has_trained(inputs), features)
        shared = [node.rows for node in self.later.inputs]
        self._unsettled = Block(
            row, self.late, verdict, eeg, shared, judgement, triggers, personal, []
        )
        return self._unsettled

    def complete(self, block: Block) -> Row:
        """Run the other branches on the oldest block that lacks them, and return its outputs."""
        later = self.later
        validity = self.wiring.validity
        row = block.row
        for node, rows in zip(later.inputs, block.inputs, strict=True):
            node.rows = rows
        for trigger in block.triggers:
            later.mark(*trigger)
        if block.judgement:
            validity.update(block.judgement, later.stages)
        later.run(block.eeg)
        for branch in self._later_branches:
            branch.read(self._features)
        np.multiply(self._features, validity.mask, out=row.features, where=self._is_later)
        if self._later_formulas:
            self._later_formulas.fill(row.features, block.personal)
        if block is self._unsettled:
            self._settle()
        if events := later.finish_block(row.sample) + block.events:
            self._log(events, row.sample)
        return row

    def push(self, chunk: np.ndarray) -> Iterator[Row]:
        """Feed and complete each block of a chunk in turn."""
        for samples in self.cut(chunk):
            yield self.complete(self.feed(samples))

    def cut_short(self) -> Iterator[Samples]:
        """Yield the block that is under way, if any. A gap ends it, so it must be fed first."""
        if self._ring.n_waiting:
            yield self._ring.flush()

    def apply(self, event: Event) -> Iterator[Row]:
        """Like :meth:`act`, but first yield the row of the block that a gap ends."""
        for samples in self.cut_short() if isinstance(event, Gap) else ():
            yield self.complete(self.feed(samples))
        self.act(event)

    def act(self, event: Event) -> None:
        """Log an event, and obey it if it is an input."""
        try:
            self._obey(event)
        except ConfigError as error:
            event = CommandRefused(str(error))
        self._log([event, *self._protocol_events()], self.sample)

    def take_events(self) -> list[Event]:
        """Return, and forget, the events since the last call, each with its sample."""
        events = self._events
        self._events = []
        return events

    def _divide_features(self) -> None:
        """Settle what the feedback must wait for, and what can come after it."""
        config = self.plan.config
        features = self.layout.features
        names = self.layout.feature_names
        # A personal value applies from one block on, so what takes one cannot lag behind.
        personal = [name for _, name, t in tables(config) if t.band_hz or t.weights if inputs_of(t)]
        needed = with_inputs(config, [*self.controller.inputs, *personal])
        first = {each.branch for each in features if each.name in needed}
        first |= {f"personal_{name}" for name in config.personal}
        self._first_branches = [each for each in self.wiring.branches if each.branch.name in first]
        self._later_branches = [
            each for each in self.wiring.branches if each.branch.name not in first
        ]
        self._is_later = np.zeros(len(names), bool)
        for branch in self._later_branches:
            self._is_later[branch.columns] = True
        formulas = ordered_formulas(config)
        self._first_formulas, self._later_formulas = (
            Formulas({n: f for n, f in formulas.items() if (n in needed) == is_first}, names)
            for is_first in (True, False)
        )
        self._measured = set(names) - formulas.keys()
        self._quantity_column = len(names) - 1 if features[-1].branch == "feedback" else None

    def _hear_marker(self, label: str, stream: str | None) -> None:
        try:
            self.controller.hear(label, stream)
        except ConfigError as error:  # the marker itself must still be logged
            self._log([CommandRefused(str(error))], self.sample)

    def _protocol_events(self) -> list[Event]:
        return self.personal.take_events() + self.controller.take_events()

    def _obey(self, event: Event) -> None:
        match event:
            case Gap():
                for lane in self._lanes:
                    lane.reset()
                self._gate.reset()
                self._features[:] = np.nan
                self.controller.skip(event.n_missing)
            case SessionStarted():
                self.late = bool(event.late)
            case SamplesLate():
                self.late = True
            case SamplesTimely():
                self.late = False
            case CommandGiven():
                self.controller.command(event.name, event.value)
            case SessionEnded():
                self._log_last_thresholds()
            case MarkedBad():
                self.wiring.guard.take_marks(event)
            case MarkerHeard():
                if self._n_begun != self.controller.timeline.n_begun:  # a cue may open the block
                    self._follow_period()
                for lane in self._lanes:
                    lane.mark(event.label, event.ago_s)
                self._hear_marker(event.label, event.stream)

    def _log_last_thresholds(self) -> None:
        thresholds = self.controller.thresholds()
        is_shown = math.isfinite(self.controller.status().threshold)  # it is not when blinded
        if thresholds and is_shown:
            listed = ", ".join(f"{value:.4g} for {name}" for name, value in thresholds.items())
            event = LastThresholds(f"The last thresholds: {listed}.", by_condition=thresholds)
            self._log([event], self.sample)

    def _hear_triggers(self, samples: Samples) -> list[tuple[str, float]]:
        assert self._triggers
        found = [(code, -row / self.layout.sfreq) for row, code in self._triggers.onsets(samples)]
        for trigger in found:
            self.front.mark(*trigger)
            self.first.mark(*trigger)
        return found

    def _judge(self, eeg: Samples) -> Judgement | None:
        """Pass the block through the gate, and return what it says if that has changed."""
        gate = self._gate
        guard = self.wiring.guard
        validity = self.wiring.validity
        began = self._began
        self._began = False
        if not (gate.judge(eeg, guard.bad, guard.reason) or began):
            return None
        judgement = Judgement(gate.verdicts, guard.bad, self.controller.calibrating)
        validity.update(judgement, self.first.stages)
        self._on_input = OPEN_EYES if gate.eyes.are_open else validity.verdict_on(self._trained)
        return judgement

    def _follow_period(self) -> None:
        gate = self._gate
        timeline = self.controller.timeline
        self._n_begun = timeline.n_begun
        gate.watches_eyes = timeline.period.eyes_closed
        trained = with_inputs(self.plan.config, self.controller.trained) & self._measured
        self._trained = sorted(map(self.layout.feature_names.index, trained))
        self.personal.begin(timeline.period)
        self._began = True
        if not gate.watches_eyes:
            gate.eyes.reset()
        # Muscle that is in a baseline is in its threshold too, so it then earns nothing.
        if timeline.is_repeat and timeline.period.kind == "baseline":
            gate.accept_muscle()

    def _settle(self) -> Block | None:
        """Do what the newest feedback did not wait for, but the next depends on."""
        block = self._unsettled
        self._unsettled = None
        if block:
            self._gate.learn()
            events = self.front.finish_block(self.sample) + self.first.finish_block(self.sample)
            block.events = events + self._protocol_events()
        return block

    def _log(self, events: list[Event], sample: int) -> None:
        self._events += [replace(event, sample=sample) for event in events]
