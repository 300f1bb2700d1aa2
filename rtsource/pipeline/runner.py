"""The one block runner, for live sessions and replays alike."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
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
)
from rtsource.core.events import Event
from rtsource.core.signal import Floats, Samples
from rtsource.pipeline.cutter import Cutter, InputBlock
from rtsource.pipeline.feature_branches.personal import PersonalValues
from rtsource.pipeline.halves import Halves, Leftover
from rtsource.pipeline.jobs import Worker
from rtsource.pipeline.judge import Judge
from rtsource.pipeline.layout import Layout
from rtsource.pipeline.plan import Plan
from rtsource.protocol.feedback import Controller, Feedback
from rtsource.protocol.settings import Cue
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
    """

    row: Row
    late: bool
    verdict: Verdict
    eeg: Samples


SendFeedback: TypeAlias = Callable[[Sequence[Update]], None]
"""Takes updates whose feedback is final, and whose untrained features are still to come."""


@dataclass(slots=True)
class _HalfDone:
    """A block that has its feedback, and waits for the second half of the stages."""

    update: Update
    leftover: Leftover
    events: Sequence[Event] = ()


class Runner:
    """Takes samples and events, and gives a row of outputs for each block of samples.

    The :class:`Cutter` makes fixed blocks, counted from sample 0 and from each gap. Each goes
    through the front stages, the :class:`Judge`, the first of the :class:`Halves` and the protocol,
    which gives its feedback. The second half, which the feedback does not need, comes after that.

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

        self._halves = Halves(plan, self.wiring, self.controller.inputs, worker)
        awaits_cue = any(isinstance(block.until, Cue) for block in timeline.schedule)
        self.listens = awaits_cue or self._halves.listens
        self._cutter = Cutter(plan, self.layout.block_size, reads_triggers=self.listens)
        self._judge = Judge(plan, self.wiring, self._halves.first.stages)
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
        """Take rows of all columns in the source's units, and yield each full block's row."""
        return map(self._run_whole, self._cutter.cut(chunk))

    def push_live(self, chunk: np.ndarray, send_feedback: SendFeedback) -> list[Update]:
        """Like :meth:`push`, but send all of the chunk's feedback before doing the rest."""
        return self._run_feedback_first(self._cutter.cut(chunk), send_feedback)

    def flush_live(self, send_feedback: SendFeedback) -> list[Update]:
        """Like :meth:`push_live`, for the block that is under way, which a gap cuts short."""
        return self._run_feedback_first(self._cutter.flush(), send_feedback)

    def apply(self, event: Event) -> list[Row]:
        """Log an event, and obey it if it is an input. Return the row that a gap cuts short."""
        rows = []
        if isinstance(event, Gap):
            rows = [self._run_whole(block) for block in self._cutter.flush()]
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

    # One block

    def _run_whole(self, block: InputBlock) -> Row:
        half_done = self._run_to_feedback(block)
        self._prepare_next(half_done)
        return self._run_the_rest(half_done).row

    def _run_feedback_first(
        self, blocks: Iterable[InputBlock], send_feedback: SendFeedback
    ) -> list[Update]:
        waiting: list[_HalfDone] = []
        for block in blocks:
            if waiting:
                self._prepare_next(waiting[-1])
                _copy_samples(waiting[-1])
            waiting.append(self._run_to_feedback(block))
        if not waiting:
            return []
        send_feedback([each.update for each in waiting])
        self._prepare_next(waiting[-1])
        return [self._run_the_rest(each) for each in waiting]

    def _run_to_feedback(self, block: InputBlock) -> _HalfDone:
        controller = self.controller
        n_samples = len(block.volts)
        self._follow_timeline()
        self._halves.run_front(block)
        eeg = self.wiring.guarded.rows
        judgement = self._judge.judge(eeg)
        verdict = self._judge.verdict
        if self.late and not is_fault(verdict):
            verdict = LATE

        personal = self.personal.numbers
        features = self._halves.run_first(block, personal)
        inputs = {name: features.item(column) for name, column in self._input_columns.items()}
        feedback = controller.update(inputs, n_samples, verdict.clean, verdict.reason)
        if self.layout.features[-1].branch == "feedback":
            features[-1] = controller.quantity
        self.sample += n_samples

        is_valid = verdict.clean and controller.has_trained(inputs)
        row = Row(self.sample, feedback, is_valid, features)
        leftover = Leftover(self._halves.shared_rows(), block.triggers, judgement, personal)
        return _HalfDone(Update(row, self.late, verdict, eeg), leftover)

    def _prepare_next(self, newest: _HalfDone) -> None:
        """Do what the newest feedback did not wait for, but the next depends on."""
        self._judge.learn()
        newest.events = self._halves.finish_first(self.sample) + self._protocol_events()

    def _run_the_rest(self, half_done: _HalfDone) -> Update:
        update = half_done.update
        sample = update.row.sample
        self._halves.run_second(half_done.leftover, update.eeg, update.row.features)
        events = self._halves.second.finish_block(sample)
        if events or half_done.events:
            self._log([*events, *half_done.events], sample)
        return update

    def _follow_timeline(self) -> None:
        """If the protocol has begun another of its blocks, tell those that depend on it."""
        timeline = self.controller.timeline
        if self._n_begun != timeline.n_begun:
            self._n_begun = timeline.n_begun
            self._judge.begin(self.controller)
            self.personal.begin(timeline.block)

    # Events

    def _obey(self, event: Event) -> None:
        match event:
            case Gap():
                self._halves.reset()
                self._judge.reset()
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
                self._hear(event)

    def _hear(self, marker: MarkerHeard) -> None:
        self._follow_timeline()  # a cue may have opened the block to which this marker belongs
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
        return self.personal.take_events() + self.controller.take_events()

    def _log(self, events: Iterable[Event], sample: int) -> None:
        self._events += [replace(event, sample=sample) for event in events]


def _copy_samples(half_done: _HalfDone) -> None:
    """Keep a block's samples safe, since a stage may write its next rows over them."""
    half_done.update.eeg = half_done.update.eeg.copy()
    copies = [rows.copy() for rows in half_done.leftover.shared_rows]
    half_done.leftover = half_done.leftover._replace(shared_rows=copies)
