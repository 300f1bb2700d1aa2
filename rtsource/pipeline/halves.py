"""A pipeline's stages in two halves: what the feedback waits for, and what can come after it."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rtsource.core.events import Event
from rtsource.core.signal import Floats, Samples
from rtsource.pipeline.cutter import Trigger
from rtsource.pipeline.feature_branches.formulas import Formulas, ordered_formulas
from rtsource.pipeline.front import Batch
from rtsource.pipeline.graph import Lane
from rtsource.pipeline.jobs import Worker
from rtsource.pipeline.needs import branches_giving, needed_features
from rtsource.pipeline.plan import Plan
from rtsource.pipeline.validity import Judgement
from rtsource.pipeline.wiring import WiredBranch, Wiring


class Leftover(NamedTuple):
    """All that the second half needs to catch up on one batch.

    Attributes
    ----------
    samples
        The session's sample count after each of its blocks.
    shared
        The rows and their ends, of each stage that feeds the second half.
    judgement
        What the gate said, if that had changed.
    personal
        The personal values that were in force.
    """

    samples: range
    shared: Sequence[tuple[Samples, Sequence[int]]]
    triggers: Sequence[Trigger]
    judgement: Judgement | None
    personal: Mapping[str, float]

    def with_copies(self) -> "Leftover":
        """Return one that is safe from a stage that writes its next rows over these."""
        return self._replace(shared=[(rows.copy(), ends) for rows, ends in self.shared])


class Halves:
    """Runs the stages, and gathers their newest outputs into a row of features for each block.

    Parameters
    ----------
    inputs
        The features that the feedback reads.

    Attributes
    ----------
    first, second
        The branches that the feedback waits for, and the others.
    """

    def __init__(self, plan: Plan, wiring: Wiring, inputs: Collection[str], worker: Worker) -> None:
        names = wiring.layout.feature_names
        needed = needed_features(plan.config, inputs)
        awaited = branches_giving(needed, wiring.layout, plan.config)
        self._first_branches = [each for each in wiring.branches if each.branch.name in awaited]
        self._second_branches = [
            each for each in wiring.branches if each.branch.name not in awaited
        ]
        first = [node for each in self._first_branches for node in each.path]
        second = [node for each in self._second_branches for node in each.path if node not in first]
        self.first = Lane(first, wiring.signal, worker)
        self.second = Lane(second, wiring.signal, worker)

        formulas = ordered_formulas(plan.config).items()
        self._first_formulas = Formulas({n: f for n, f in formulas if n in needed}, names)
        self._second_formulas = Formulas({n: f for n, f in formulas if n not in needed}, names)

        self._guarded = wiring.guarded
        self._without_blinks = wiring.without_blinks
        self._validity = wiring.validity
        self._newest = np.full(len(names), np.nan)
        self._is_second = np.zeros(len(names), bool)
        for branch in self._second_branches:
            self._is_second[branch.columns] = True

    @property
    def listens(self) -> bool:
        """Whether any stage needs markers."""
        return bool(self.first.listeners or self.second.listeners)

    def run_first(
        self,
        batch: Batch,
        samples: range,
        triggers: Sequence[Trigger],
        personal: Mapping[str, float],
    ) -> tuple[Floats, list[Event]]:
        """Return a new row of features for each block, and what there is to log so far.

        Only the features that the feedback reads are up to date.
        """
        ends = range(samples.step, len(batch.eeg) + 1, samples.step)
        self._guarded.rows = batch.eeg
        self._guarded.ends = ends
        if self._without_blinks:
            self._without_blinks.rows = batch.without_blinks
            self._without_blinks.ends = ends
        for trigger in triggers:
            self.first.mark(*trigger)
        newest, events = self._run(self.first, self._first_branches, samples)
        features = newest * self._validity.mask[np.newaxis]
        if self._first_formulas:
            for row in features:
                self._first_formulas.fill(row, personal)
        return features, events

    def shared(self) -> list[tuple[Samples, Sequence[int]]]:
        """Return what the second half takes over of the newest batch."""
        return [(node.rows, node.ends) for node in self.second.inputs]

    def run_second(self, leftover: Leftover, features: Floats) -> list[Event]:
        """Catch up on a batch, and write the other features into its rows. Return what to log."""
        events: list[Event] = []
        if self._second_branches:
            for node, (rows, ends) in zip(self.second.inputs, leftover.shared, strict=True):
                node.rows = rows
                node.ends = ends
            for trigger in leftover.triggers:
                self.second.mark(*trigger)
            if leftover.judgement:
                self._validity.update(leftover.judgement, self.second.stages)
            newest, events = self._run(self.second, self._second_branches, leftover.samples)
            events += self.second.finish_block(leftover.samples[-1])
            np.multiply(newest, self._validity.mask, out=features, where=self._is_second)
        if self._second_formulas:
            for row in features:
                self._second_formulas.fill(row, leftover.personal)
        return events

    def mark(self, label: str, ago_s: float) -> None:
        """Pass a marker to every stage that listens."""
        self.first.mark(label, ago_s)
        self.second.mark(label, ago_s)

    def reset(self) -> None:
        """Forget past samples, so that nothing spans a gap."""
        self.first.reset()
        self.second.reset()
        self._newest[:] = np.nan

    def _run(
        self, lane: Lane, branches: Sequence[WiredBranch], samples: range
    ) -> tuple[Floats, list[Event]]:
        """Return the branches' newest outputs after each block, and what there is to log so far."""
        if len(samples) == 1:  # as it mostly is live, when every step adds to the latency
            lane.run()
            for branch in branches:
                branch.read(self._newest)
            return self._newest[np.newaxis], []
        events = lane.run_batch(samples)
        table = np.empty((len(samples), len(self._newest)))
        table[:] = self._newest
        for branch in branches:
            branch.read_batch(table)
        self._newest[:] = table[-1]
        return table, events
