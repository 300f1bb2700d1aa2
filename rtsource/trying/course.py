"""What a runner gave over some EEG, as columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rtsource.core.events import Event
from rtsource.core.signal import Floats
from rtsource.pipeline.runner import Row, Runner
from rtsource.protocol.formula import Formula
from rtsource.protocol.timeline import ScheduledBlock
from rtsource.quality.verdict import TENSION, VERDICTS

FINISHED = ScheduledBlock("rest", "after the protocol", 0.0)
"""Stands for the time after the last block."""


@dataclass(frozen=True)
class Span:
    """One run of one protocol block: its rows, and its samples from ``start`` up to ``stop``."""

    block: ScheduledBlock
    rows: slice
    start: int
    stop: int


@dataclass(frozen=True)
class Course:
    """One entry for each update.

    Attributes
    ----------
    sample
        How many samples had come by then.
    value, level, reward, valid
        The feedback.
    has_input
        Whether the input of what is trained could be used.
    lost_to
        Why an update did not count as clean time; empty if it did.
    """

    sfreq: float
    sample: NDArray[np.intp]
    value: Floats
    level: NDArray[np.intp]
    reward: NDArray[np.bool_]
    valid: NDArray[np.bool_]
    has_input: NDArray[np.bool_]
    lost_to: NDArray[np.str_]
    features: Mapping[str, Floats]
    spans: tuple[Span, ...]

    @cached_property
    def time_s(self) -> Floats:
        """The time of each update in the recording."""
        return self.sample / self.sfreq

    @cached_property
    def step_s(self) -> float:
        """The usual time from one update to the next."""
        return float(np.median(np.diff(self.time_s)))

    @property
    def feedback_spans(self) -> list[Span]:
        """Those of the feedback blocks."""
        return [span for span in self.spans if span.block.kind == "feedback"]

    @cached_property
    def in_feedback(self) -> NDArray[np.bool_]:
        """Whether each update lies in a feedback block."""
        return self.within(self.feedback_spans)

    @cached_property
    def is_clean(self) -> NDArray[np.bool_]:
        """Whether a report would count each update's features."""
        return self.has_input & (self.lost_to != VERDICTS[TENSION].reason)

    def within(self, spans: Sequence[Span]) -> NDArray[np.bool_]:
        """Return whether each update lies in one of these spans."""
        is_within = np.zeros(len(self.sample), bool)
        for span in spans:
            is_within[span.rows] = True
        return is_within

    def series(self, feature: str | Mapping[str, float]) -> Floats:
        """Return a ``feature`` key's value at each update. It is NaN where that is not clean."""
        formula = Formula(feature)
        baselines = [span for span in self.spans if span.block.kind == "baseline"]
        if formula.has_z and baselines:
            rows = self.is_clean & self.within(baselines[:1])
            formula.take_baseline({name: self.features[name][rows] for name in formula.inputs})
        return np.where(self.is_clean, formula.series(self.features), np.nan)

    def part(self, start: int, stop: int) -> "Course":
        """Return the updates of the samples from ``start`` up to ``stop``."""
        first, last = np.searchsorted(self.sample, [start, stop], "right").tolist()
        spans = []
        for span in self.spans:
            own = slice(max(span.rows.start, first) - first, min(span.rows.stop, last) - first)
            if own.stop > own.start:
                spans.append(Span(span.block, own, max(span.start, start), min(span.stop, stop)))
        rows = slice(first, last)
        return Course(
            sfreq=self.sfreq,
            sample=self.sample[rows],
            value=self.value[rows],
            level=self.level[rows],
            reward=self.reward[rows],
            valid=self.valid[rows],
            has_input=self.has_input[rows],
            lost_to=self.lost_to[rows],
            features={name: column[rows] for name, column in self.features.items()},
            spans=tuple(spans),
        )


class Follower:
    """Feeds a runner, and keeps what it gives.

    Attributes
    ----------
    feedback_s
        How much of the time so far lay in feedback blocks.
    """

    def __init__(self, runner: Runner) -> None:
        self.runner = runner
        self.feedback_s = 0.0
        self._first_sample = runner.sample
        self._rows: list[Row] = []
        self._lost_to: list[str] = []
        self._n_begun = -1
        self._first_rows: list[int] = []
        self._blocks: list[ScheduledBlock] = []
        self._note_block()

    def take(self, step: Event | np.ndarray) -> None:
        """Give the runner an event, or a chunk of samples."""
        runner = self.runner
        rows = runner.apply(step) if isinstance(step, Event) else runner.push(step)
        before = runner.sample
        for row in rows:
            if self._blocks[-1].kind == "feedback":
                self.feedback_s += (row.sample - before) / runner.layout.sfreq
            before = row.sample
            self._rows.append(row)
            self._lost_to.append(runner.controller.lost_to)
            self._note_block()
        self._note_block()

    def share_lost_to(self, cause: str) -> float:
        """Return the share of the updates so far that did not count as clean for this reason."""
        return self._lost_to.count(cause) / len(self._lost_to)

    def course(self) -> Course:
        """Return all that it has given so far."""
        layout = self.runner.layout
        sample = np.array([row.sample for row in self._rows])
        value, level, reward, valid = np.array([row.feedback for row in self._rows]).T
        features = np.array([row.features for row in self._rows]).T
        starts = [self._first_sample, *sample.tolist()]
        last_rows = [*self._first_rows[1:], len(sample)]
        spans = [
            Span(block, slice(first, last), starts[first], starts[last])
            for block, first, last in zip(self._blocks, self._first_rows, last_rows, strict=True)
            if last > first
        ]
        return Course(
            sfreq=layout.sfreq,
            sample=sample,
            value=value,
            level=level.astype(np.intp),
            reward=reward > 0,
            valid=valid > 0,
            has_input=np.array([row.valid for row in self._rows]),
            lost_to=np.array(self._lost_to),
            features=dict(zip(layout.feature_names, features, strict=True)),
            spans=tuple(spans),
        )

    def _note_block(self) -> None:
        timeline = self.runner.controller.timeline
        if timeline.n_begun == self._n_begun:
            return
        self._n_begun = timeline.n_begun
        self._first_rows.append(len(self._rows))
        self._blocks.append(FINISHED if timeline.finished else timeline.block)
