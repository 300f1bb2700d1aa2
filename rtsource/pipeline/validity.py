"""From the gate's verdicts on supports to the validity of each feature and each stage."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rtsource.core.signal import Floats
from rtsource.core.stage import Conditions, Observing, Stage
from rtsource.core.support import Support
from rtsource.pipeline.branch import Branch
from rtsource.quality.verdict import BAD_ELECTRODES, Verdict, conditions_under, worst


class Judgement(NamedTuple):
    """The gate's verdict on each support, the bad channels, and whether this is a calibration."""

    verdicts: Sequence[Verdict]
    bad: frozenset[str]
    calibrating: bool


class _Group(NamedTuple):
    """Features that listen to the same supports."""

    branch: Branch
    stage: Stage
    supports: tuple[int, ...]
    columns: np.ndarray


@dataclass
class _Observer:
    stage: Observing
    supports: slice
    conditions: Conditions


class Validity:
    """Knows which supports each feature and each stage listens to.

    Attributes
    ----------
    supports
        Those of all branches, for the gate to judge.
    mask
        For each feature, 1, or NaN while it has no trustworthy value.
    """

    def __init__(self) -> None:
        self.supports: list[Support] = []
        self.mask: Floats = np.empty(0)
        self._groups: list[_Group] = []
        self._group_of: list[int] = []
        self._observers: list[_Observer] = []
        self._verdicts: list[Verdict] = []

    def add(self, branch: Branch, stages: Sequence[Stage], *, blinks_removed: bool) -> None:
        """Add a branch, whose last stage gives the next features."""
        *cleaners, last = stages
        whole = Support(branch.preprocessing.channels)
        supports = branch.supports or (whole,)
        place = self._add_supports(branch, supports, blinks_removed)
        by_supports: dict[tuple[int, ...], list[int]] = {}
        for column, name in enumerate(last.output.channels, len(self.mask)):
            speaking = (n for n, s in enumerate(supports) if not s.features or name in s.features)
            by_supports.setdefault(tuple(place.start + n for n in speaking), []).append(column)
        self.mask = np.ones(len(self.mask) + len(last.output.channels))
        self._group_of += [0] * len(last.output.channels)
        for numbers, columns in by_supports.items():
            for column in columns:
                self._group_of[column] = len(self._groups)
            self._groups.append(_Group(branch, last, numbers, np.array(columns, np.intp)))
            self._verdicts.append(Verdict())

        if isinstance(last, Observing):
            self._observers.append(_Observer(last, place, Conditions()))
        for stage in cleaners:  # they learn from the whole cap, and branches may share them
            if isinstance(stage, Observing) and all(o.stage is not stage for o in self._observers):
                place = self._add_supports(branch, [whole], blinks_removed)
                self._observers.append(_Observer(stage, place, Conditions()))

    def add_unjudged(self, n_features: int) -> None:
        """Add features that are made of others, and so are NaN whenever those are."""
        self.mask = np.ones(len(self.mask) + n_features)

    def update(self, judgement: Judgement, stages: Sequence[object]) -> None:
        """Tell these stages what has changed for them, and renew the mask of their features."""
        verdicts, bad, calibrating = judgement
        told = set(map(id, stages))
        for observer in (each for each in self._observers if id(each.stage) in told):
            conditions = conditions_under(verdicts[observer.supports], bad, calibrating)
            if conditions != observer.conditions:
                observer.conditions = conditions
                observer.stage.observe(conditions)
        for number, (branch, stage, supports, columns) in enumerate(self._groups):
            if id(stage) not in told:
                continue
            is_deaf = bool(branch.needs) and bad.issuperset(branch.needs)
            verdict = BAD_ELECTRODES if is_deaf else worst(verdicts[n] for n in supports)
            if verdict != self._verdicts[number]:
                self._verdicts[number] = verdict
                trusted = verdict.clean or (branch.mends and not is_deaf)
                self.mask[columns] = 1.0 if trusted else math.nan

    def verdict_on(self, columns: Iterable[int]) -> Verdict:
        """Return the verdict on the input of all these features."""
        return worst(self._verdicts[self._group_of[column]] for column in columns)

    def _add_supports(
        self, branch: Branch, supports: Sequence[Support], blinks_removed: bool
    ) -> slice:
        first = len(self.supports)
        for support in supports:
            behind = support.behind(branch.preprocessing)
            self.supports.append(replace(behind, blinks_removed=blinks_removed))
        return slice(first, len(self.supports))
