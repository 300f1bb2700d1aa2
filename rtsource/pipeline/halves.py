"""A pipeline's stages in two halves: what the feedback waits for, and what can come after it."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rtsource.config.feature_tables import taking_personal_values, with_inputs
from rtsource.core.events import Event
from rtsource.core.signal import Floats, Samples
from rtsource.pipeline.cutter import InputBlock, Trigger
from rtsource.pipeline.feature_branches.formulas import Formulas, ordered_formulas
from rtsource.pipeline.graph import Lane
from rtsource.pipeline.jobs import Worker
from rtsource.pipeline.plan import Plan
from rtsource.pipeline.validity import Judgement
from rtsource.pipeline.wiring import Wiring


class Leftover(NamedTuple):
    """All that the second half needs to catch up on one block.

    Attributes
    ----------
    shared_rows
        What each stage that feeds the second half gave for the block.
    judgement
        What the gate said, if that had changed.
    personal
        The personal values that were in force.
    """

    shared_rows: Sequence[Samples]
    triggers: Sequence[Trigger]
    judgement: Judgement | None
    personal: Mapping[str, float]


class Halves:
    """Runs the stages, and gathers their newest outputs into a row of features.

    Parameters
    ----------
    inputs
        The features that the feedback reads.

    Attributes
    ----------
    front
        The stages before the gate, which every branch shares.
    first, second
        The branches that the feedback waits for, and the others.
    """

    def __init__(self, plan: Plan, wiring: Wiring, inputs: Collection[str], worker: Worker) -> None:
        names = wiring.layout.feature_names
        needed = _needed_features(plan, inputs)
        awaited = {each.branch for each in wiring.layout.features if each.name in needed}
        awaited |= {f"personal_{name}" for name in plan.config.personal}
        self._first_branches = [each for each in wiring.branches if each.branch.name in awaited]
        self._second_branches = [
            each for each in wiring.branches if each.branch.name not in awaited
        ]
        first = [node for each in self._first_branches for node in each.path]
        second = [node for each in self._second_branches for node in each.path if node not in first]
        self.front = Lane(wiring.front, wiring.signal, worker)
        self.first = Lane(first, wiring.signal, worker)
        self.second = Lane(second, wiring.signal, worker)

        formulas = ordered_formulas(plan.config).items()
        self._first_formulas = Formulas({n: f for n, f in formulas if n in needed}, names)
        self._second_formulas = Formulas({n: f for n, f in formulas if n not in needed}, names)

        self._validity = wiring.validity
        self._newest = np.full(len(names), np.nan)
        self._is_second = np.zeros(len(names), bool)
        for branch in self._second_branches:
            self._is_second[branch.columns] = True

    @property
    def listens(self) -> bool:
        """Whether any stage needs markers."""
        return any(lane.listeners for lane in (self.front, self.first, self.second))

    def run_front(self, block: InputBlock) -> None:
        """Pass a block through the stages before the gate."""
        for trigger in block.triggers:
            self.front.mark(*trigger)
            self.first.mark(*trigger)
        self.front.run(block.volts)

    def run_first(self, block: InputBlock, personal: Mapping[str, float]) -> Floats:
        """Return a new row of features, in which those that the feedback reads are up to date."""
        self.first.run(block.volts)
        for branch in self._first_branches:
            branch.read(self._newest)
        features = self._newest * self._validity.mask
        if self._first_formulas:
            self._first_formulas.fill(features, personal)
        return features

    def shared_rows(self) -> list[Samples]:
        """Return what the second half takes over of the newest block."""
        return [node.rows for node in self.second.inputs]

    def finish_first(self, sample: int) -> list[Event]:
        """Tend the jobs of the front and the first half, and return what they have to log."""
        return self.front.finish_block(sample) + self.first.finish_block(sample)

    def run_second(self, leftover: Leftover, eeg: Samples, features: Floats) -> None:
        """Catch up on a block, and write the other features into its row."""
        for node, rows in zip(self.second.inputs, leftover.shared_rows, strict=True):
            node.rows = rows
        for trigger in leftover.triggers:
            self.second.mark(*trigger)
        if leftover.judgement:
            self._validity.update(leftover.judgement, self.second.stages)
        self.second.run(eeg)
        for branch in self._second_branches:
            branch.read(self._newest)
        np.multiply(self._newest, self._validity.mask, out=features, where=self._is_second)
        if self._second_formulas:
            self._second_formulas.fill(features, leftover.personal)

    def mark(self, label: str, ago_s: float) -> None:
        """Pass a marker to every stage that listens."""
        for lane in (self.front, self.first, self.second):
            lane.mark(label, ago_s)

    def reset(self) -> None:
        """Forget past samples, so that nothing spans a gap."""
        for lane in (self.front, self.first, self.second):
            lane.reset()
        self._newest[:] = np.nan


def _needed_features(plan: Plan, inputs: Collection[str]) -> set[str]:
    """Return the features that the feedback must wait for."""
    # A personal value applies from one block on, so what takes one cannot lag behind.
    personal = taking_personal_values(plan.config)
    return with_inputs(plan.config, [*inputs, *personal])
