"""The one block runner, for live sessions and replays alike."""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple, TypeAlias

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
    StimulusAimed,
)
from rtsource.core.events import Event, at_sample
from rtsource.core.signal import Floats, Samples
from rtsource.pipeline.cutter import Cutter, InputBlocks, Trigger
from rtsource.pipeline.feature_branches.personal import PersonalValues
from rtsource.pipeline.front import Batch, Front
from rtsource.pipeline.graph import Lane
from rtsource.pipeline.halves import Halves, Leftover
from rtsource.pipeline.jobs import Worker
from rtsource.pipeline.judge import Judge
from rtsource.pipeline.layout import Layout
from rtsource.pipeline.plan import Plan
from rtsource.pipeline.stimuli import Stimuli
from rtsource.pipeline.wiring import Wiring
from rtsource.protocol.feedback import Controller, Feedback
from rtsource.protocol.settings import Cue
from rtsource.quality.gate.artifact_gate import ArtifactGate
from rtsource.quality.verdict import LATE, Verdict, is_fault


class Row(NamedTuple):
    """The outputs after one block.

    ``sample`` counts the input so far. ``valid`` says whether the trained feature's input was
    timely and usable. It is false while the feedback is held through an artifact, and so valid.
    Any feature is NaN while it has no trustworthy value.
    """

    sample: int
    feedback: Feedback
    valid: bool
    features: Floats


@dataclass(slots=True)
class Update:
    """A block's row, with what a live session needs to know beside it.

    Attributes
    ----------
    late
        Whether it is too old to be fed back.
    verdict
        On the input of what is trained.
    eeg
        The block in volts and unfiltered, with bad channels replaced.
    stimuli
        Those that must be announced now.
    """

    row: Row
    late: bool
    verdict: Verdict
    eeg: Samples
    stimuli: Sequence[StimulusAimed] = ()


SendFeedback: TypeAlias = Callable[[Sequence[Update]], None]
"""Takes updates whose feedback is final, and whose untrained features are still to come."""


@dataclass(slots=True)
class _HalfDone:
    """A batch that has been through the first half of the stages.

    Attributes
    ----------
    samples
        The sample count after each of its blocks.
    features
        A row for each block.
    events
        Those that are not yet logged, each with its sample.
    ends_front_run
        Whether the front has stopped after it, so that the front's news belong to its last block.
    """

    samples: range
    features: Floats
    verdict: Verdict
    eeg: Samples
    leftover: Leftover
    events: list[Event]
    ends_front_run: bool


class Runner:
    """Takes samples and events, and gives a row of outputs for each block of samples.

    The :class:`Cutter` makes fixed blocks, counted from sample 0 and from each gap. Each goes
    through the :class:`Front`, the :class:`Judge`, the first of the :class:`Halves` and the
    protocol, which gives its feedback. The second half, which the feedback does not need, comes
    after that.

    A long chunk goes that way in batches of many blocks, since most of a block's cost lies in the
    calls themselves. A batch ends wherever a verdict changes or the protocol may begin another of
    its blocks. So its rows and events are the same, bit for bit, as those of single blocks.

    Its methods may be called in any order. Each leaves no block half done.

    Attributes
    ----------
    sample
        The number of samples that have their rows.
    late
        Whether the samples in hand came too late to be fed back.
    listens
        Whether markers can change any output.
    """

    def __init__(
        self,
        plan: Plan,
        worker: Worker,
        make_controller: Callable[[Plan, Layout], Controller] | None = None,
    ) -> None:
        self.plan = plan
        self.wiring = plan.wire()
        self.layout = self.wiring.layout
        self.controller = (make_controller or Plan.make_controller)(plan, self.layout)
        self.sample = 0
        self.late = False

        carried = plan.config.carried
        timeline = self.controller.timeline
        last_stages = [each.path[-1].stage for each in self.wiring.branches]
        self.personal = PersonalValues(last_stages, carried)
        timeline.examine = self.personal.conclude
        if carried and carried.thresholds:
            self.controller.start_from(carried.thresholds)

        self._front = _make_front(plan, self.wiring)
        self._front_lane = Lane(self.wiring.front, self.wiring.signal, worker)
        self._stimuli = None
        if plan.config.stimuli:
            self._stimuli = Stimuli(plan, self.wiring, self.controller)
        self._halves = Halves(plan, self.wiring, self.controller.inputs, worker)
        awaits_cue = any(isinstance(block.until, Cue) for block in timeline.schedule)
        self.listens = awaits_cue or bool(self._front_lane.listeners) or self._halves.listens
        self._cutter = Cutter(plan, self.layout.block_size, reads_triggers=self.listens)
        self._judge = Judge(plan, self.wiring, self._front.gate, self._halves.first.stages)
        self._publishes_quantity = self.layout.features[-1].branch == "feedback"
        names = self.layout.feature_names
        self._input_columns = {name: names.index(name) for name in self.controller.inputs}
        self._events: list[Event] = []
        self._n_begun = 0
        self._follow_timeline()

    @property
    def n_received(self) -> int:
        """The number of samples taken in, those of an unfinished block included."""
        return self.sample + self._cutter.n_waiting

    def push(self, chunk: np.ndarray) -> Iterator[Row]:
        """Take rows of all columns in the source's units, and yield each full block's row.

        The controller and the events keep in step with the rows, but the stages may be seconds
        ahead. So to give the runner an event or other samples in between, cut the chunk there.
        """
        for blocks in self._cutter.cut(chunk):
            rows = self._run_whole([blocks])
            try:
                for row in rows:  # noqa: UP028 - `yield from` would close them
                    yield row
            finally:
                deque(rows, maxlen=0)  # a caller that stops early must leave no block half done

    def push_live(self, chunk: np.ndarray, send_feedback: SendFeedback) -> list[Update]:
        """Like :meth:`push`, but send all of the chunk's feedback before doing the rest."""
        return self._run_feedback_first(list(self._cutter.cut(chunk)), send_feedback)

    def flush_live(self, send_feedback: SendFeedback) -> list[Update]:
        """Like :meth:`push_live`, for the block that is under way, which a gap cuts short."""
        return self._run_feedback_first(self._cutter.flush(), send_feedback)

    def apply(self, event: Event) -> list[Row]:
        """Log an event, and obey it if it is an input. Return the row that a gap cuts short."""
        rows = []
        if isinstance(event, Gap):
            rows = list(self._run_whole(self._cutter.flush()))
        try:
            self._obey(event)
        except ConfigError as error:
            event = CommandRefused(str(error), command_id=event.command_id)
        self._log([event, *self._protocol_events()], self.sample)
        return rows

    def take_events(self) -> list[Event]:
        """Return, and forget, the events since the last call, each with its sample."""
        events = self._events
        self._events = []
        return events

    # Samples

    def _run_whole(self, inputs: Iterable[InputBlocks]) -> Iterator[Row]:
        for batch in self._run_first_half(inputs):
            self._run_second_half(batch)
            last = batch.samples[-1]
            for row in self._run_protocol(batch):
                if row.sample == last:
                    self._prepare_next(batch)
                if batch.events:
                    self._log_until(row.sample, batch)
                yield row

    def _run_feedback_first(
        self, inputs: Sequence[InputBlocks], send_feedback: SendFeedback
    ) -> list[Update]:
        if not inputs:
            return []
        end = self.sample
        for blocks in inputs:
            end += len(blocks.volts)
        waiting = []
        updates = []
        for batch in self._run_first_half(inputs):
            waiting.append(batch)
            size = batch.samples.step
            for number, row in enumerate(self._run_protocol(batch)):
                eeg = batch.eeg[number * size : (number + 1) * size]
                updates.append(Update(row, self.late, batch.verdict, eeg))
                if self._stimuli:
                    updates[-1].stimuli = self._stimuli.newest
            if self.sample < end:
                self._prepare_next(batch)
                batch.leftover = batch.leftover.with_copies()
        send_feedback(updates)
        self._prepare_next(waiting[-1])
        for batch in waiting:
            self._run_second_half(batch)
            self._log_until(self.sample, batch)
        self._front.catch_up()
        return updates

    def _run_first_half(self, inputs: Iterable[InputBlocks]) -> Iterator[_HalfDone]:
        """Yield batch after batch. The protocol must have had each before the next is asked for."""
        for volts, block_size, triggers in inputs:
            for trigger in triggers:
                self._front_lane.mark(*trigger)
            start = 0
            while start < len(volts):
                self._follow_timeline()
                stop = start + self._batch_length(len(volts) - start, block_size)
                batches = self._front.run(volts[start:stop], block_size)
                for batch in batches:
                    yield self._begin(batch, block_size, triggers, is_last=batch is batches[-1])
                    start += len(batch.eeg)

    def _batch_length(self, n_samples: int, block_size: int) -> int:
        """Return how many of these samples the front may take at once, in whole blocks."""
        if n_samples == block_size:
            return block_size
        n_left = self.controller.timeline.fewest_samples_left
        limit = min(n_samples, n_left, self._front.batch_limit)
        return max(math.ceil(limit / block_size), 1) * block_size

    def _begin(
        self, batch: Batch, block_size: int, triggers: Sequence[Trigger], *, is_last: bool
    ) -> _HalfDone:
        judgement = None
        if batch.ruling:
            judgement = self._judge.follow(batch.ruling, batch.bad)
        verdict = self._judge.verdict
        if self.late and not is_fault(verdict):
            verdict = LATE
        samples = range(self.sample + block_size, self.sample + len(batch.eeg) + 1, block_size)
        personal = self.personal.numbers
        features, events = self._halves.run_first(batch, samples, triggers, personal)
        return _HalfDone(
            samples=samples,
            features=features,
            verdict=verdict,
            eeg=batch.eeg,
            leftover=Leftover(samples, self._halves.shared(), triggers, judgement, personal),
            events=events,
            ends_front_run=is_last,
        )

    def _run_protocol(self, batch: _HalfDone) -> Iterator[Row]:
        """Yield each block's row. The last block's events are left to :meth:`_prepare_next`."""
        controller = self.controller
        is_clean, reason = batch.verdict
        block_size = batch.samples.step
        last = batch.samples[-1]
        for number, sample in enumerate(batch.samples):
            features = batch.features[number]
            inputs = {name: features.item(column) for name, column in self._input_columns.items()}
            feedback = controller.update(inputs, block_size, is_clean, reason)
            if self._publishes_quantity:
                features[-1] = controller.quantity
            self.sample = sample
            if self._stimuli:
                self._stimuli.aim(features, sample, batch.verdict, is_late=self.late)
            if sample != last:
                events = self._protocol_events()
                if events:
                    batch.events += at_sample(events, sample)
            yield Row(sample, feedback, is_clean and controller.has_trained(inputs), features)

    def _prepare_next(self, newest: _HalfDone) -> None:
        """Do what the newest feedback did not wait for, but the next depends on."""
        if newest.ends_front_run:
            newest.events += self._front_lane.finish_block(self.sample)
        newest.events += self._halves.first.finish_block(self.sample)
        newest.events += at_sample(self._protocol_events(), self.sample)

    def _run_second_half(self, batch: _HalfDone) -> None:
        batch.events = self._halves.run_second(batch.leftover, batch.features) + batch.events

    def _log_until(self, sample: int, batch: _HalfDone) -> None:
        """Log a batch's events up to this sample, in the order of their blocks."""
        events = sorted(batch.events, key=attrgetter("sample"))
        n_due = bisect_right(events, sample, key=attrgetter("sample"))
        self._events += events[:n_due]
        batch.events = events[n_due:]

    def _follow_timeline(self) -> None:
        """If the protocol has begun another of its blocks, tell those that depend on it."""
        timeline = self.controller.timeline
        if self._n_begun != timeline.n_begun:
            self._n_begun = timeline.n_begun
            self._front.gate.learn()  # what is due was gathered under the block before
            self._judge.begin(self.controller)
            self.personal.begin(timeline.block)

    # Events

    def _obey(self, event: Event) -> None:
        match event:
            case Gap():
                self._front.reset()
                self._halves.reset()
                self.controller.skip(event.n_missing)
                if self._stimuli and not event.n_missing:  # as after a restart
                    self._stimuli.start_afresh(self.sample)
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
                self._hear(event)

    def _hear(self, marker: MarkerHeard) -> None:
        self._follow_timeline()  # a cue may have opened the block to which this marker belongs
        self._front_lane.mark(marker.label, marker.ago_s)
        self._halves.mark(marker.label, marker.ago_s)
        try:
            self.controller.hear(marker.label, marker.stream)
        except ConfigError as error:  # the marker itself must still be logged
            self._log([CommandRefused(str(error))], self.sample)

    def _log_last_thresholds(self) -> None:
        thresholds = self.controller.thresholds()
        is_shown = math.isfinite(self.controller.status().threshold)  # it is not when blinded
        if thresholds and is_shown:
            listed = ", ".join(f"{value:.4g} for {name}" for name, value in thresholds.items())
            event = LastThresholds(f"The last thresholds: {listed}.", by_condition=thresholds)
            self._log([event], self.sample)

    def _protocol_events(self) -> list[Event]:
        events = self.personal.take_events() + self.controller.take_events()
        if self._stimuli:
            events += self._stimuli.take_events()
        return events

    def _log(self, events: Iterable[Event], sample: int) -> None:
        self._events += at_sample(events, sample)


def _make_front(plan: Plan, wiring: Wiring) -> Front:
    cap = plan.cap
    gate = ArtifactGate(cap.eeg, wiring.validity.supports, plan.config.gate, cap.places)
    before_guard = wiring.front[: wiring.front.index(wiring.guarded)]
    return Front(wiring.guard, wiring.blink_remover, gate, [node.stage for node in before_guard])
