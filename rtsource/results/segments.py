"""A session's results, block by block."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtsource.core.signal import Floats
from rtsource.protocol.formula import Formula
from rtsource.protocol.settings import SCORED_KINDS
from rtsource.protocol.timeline import ScheduledBlock
from rtsource.results.trace import Span, Trace

N_PARTS = 5
"""A lone feedback block is cut into this many, to show learning within it."""

_SIGNS = {"up": 1, "down": -1}


class MeanAndSd(NamedTuple):
    """A feature's mean and standard deviation over clean data; NaN if there is none."""

    mean: float = math.nan
    sd: float = math.nan

    def change_from(self, reference: "MeanAndSd") -> float:
        """Return the difference of the means, over the pooled standard deviation."""
        pooled = math.sqrt((self.sd**2 + reference.sd**2) / 2)
        return (self.mean - reference.mean) / pooled if pooled > 0 else math.nan


@dataclass(frozen=True)
class Segment:
    """One block, or one part of a lone feedback block.

    Attributes
    ----------
    duration_s, clean
        The time outside pauses, and the share of it with clean input.
    value, rewarded, rewards
        Of the feedback as it was shown: its mean, the share of its time with a reward, and the
        number of rewards. None is known while they are sealed.
    trained, direction
        What the block trains. One that trains nothing has those of the protocol's first trial.
    feature, reference
        The participant's own trained feature, here and in the latest baseline; with no baseline,
        in its first feedback segment. A trial that counts from the moments before it has its
        change from those, and a reference of no change.
    success
        The difference of those two, in pooled standard deviations and in the block's direction.
    """

    name: str
    kind: str
    rows: slice
    start_s: float
    duration_s: float
    clean: float
    value: float
    rewarded: float
    rewards: int | None
    trained: str
    direction: str
    feature: MeanAndSd
    reference: MeanAndSd
    success: float

    def change_from(self, reference: MeanAndSd) -> float:
        """Return its distance from a reference, scaled and signed as its success is."""
        return _SIGNS[self.direction] * self.feature.change_from(reference)


def own_feature(trace: Trace) -> Floats:
    """Return what each block trains at each clean update; NaN elsewhere, and if it is sealed."""
    return _as_scored(trace, _all_trained(trace))


def measure_segments(trace: Trace) -> list[Segment]:
    """Return the segments in order. A baseline that had to start again is left out."""
    courses = _all_trained(trace)
    feature = _as_scored(trace, courses)
    first_trial = trace.protocol.scored_blocks()[0]
    reward_onsets = np.diff(trace.columns["reward"], prepend=0) > 0
    references: dict[str, MeanAndSd] = {}
    segments = []
    for name, span in _cut(trace):
        rows = span.rows
        is_scored = span.kind in SCORED_KINDS
        block = span.scheduled if is_scored else first_trial
        label = _label(trace, block)
        is_change = is_scored and bool(block.against_s)

        lacks_reference = math.isnan(references.get(label, MeanAndSd()).sd)
        if span.kind == "baseline":
            references = {each: _moments(course[rows]) for each, course in courses.items()}
        elif span.kind == "feedback" and lacks_reference and not is_change:
            references[label] = _moments(feature[rows])
            is_scored = False
        reference = references.get(label, MeanAndSd())
        if is_change:
            spread = references.get(label) or _moments(courses[label])
            reference = MeanAndSd(0.0, spread.sd)

        is_shown = trace.columns["valid"][rows] > 0
        is_running = trace.running[rows]
        is_sealed = np.isnan(trace.columns["reward"][rows]).any()
        segment = Segment(
            name=name,
            kind=span.kind,
            rows=rows,
            start_s=float(trace.time_s[rows.start] - trace.step_s[rows.start]),
            duration_s=float(trace.step_s[rows] @ is_running),
            clean=mean(trace.clean[rows][is_running]),
            value=mean(trace.columns["value"][rows][is_shown]),
            rewarded=mean(trace.columns["reward"][rows][is_shown]),
            rewards=None if is_sealed else int(reward_onsets[rows].sum()),
            trained=f"change in {label}" if is_change else label,
            direction=block.direction or trace.protocol.feedback.direction,
            feature=_moments(feature[rows]),
            reference=reference,
            success=math.nan,
        )
        if is_scored:
            segment = replace(segment, success=segment.change_from(reference))
        segments.append(segment)
    return segments


def slope(values: Sequence[float]) -> float:
    """Return the least-squares change for each step, over the values that are finite."""
    steps = np.flatnonzero(np.isfinite(values))
    if len(steps) < 2:
        return math.nan
    return float(np.polyfit(steps, np.take(values, steps), 1)[0])


def mean(values: np.ndarray | list[float]) -> float:
    """Return the mean of the finite values, or NaN if there are none."""
    finite = np.asarray(values, float)[np.isfinite(values)]
    return float(finite.mean()) if len(finite) else math.nan


def _moments(values: Floats) -> MeanAndSd:
    finite = values[np.isfinite(values)]
    if len(finite) < 2:
        return MeanAndSd()
    return MeanAndSd(float(finite.mean()), float(finite.std()))


def _cut(trace: Trace) -> Iterator[tuple[str, Span]]:
    """Yield each segment's name and rows."""
    feedback = [block for block in trace.protocol.schedule if block.kind == "feedback"]
    is_lone = len(feedback) <= 1 and not any(block.against_s for block in feedback)
    for span in trace.spans:
        name = span.scheduled.name
        if span.kind == "feedback" and is_lone:
            edges = np.linspace(span.rows.start, span.rows.stop, N_PARTS + 1).astype(int).tolist()
            for part, (start, stop) in enumerate(pairwise(edges), 1):
                if stop > start:
                    yield (
                        f"{name} {part}/{N_PARTS}",
                        Span(span.index, span.scheduled, slice(start, stop)),
                    )
        elif not span.abandoned:
            yield name, span


def _label(trace: Trace, block: ScheduledBlock) -> str:
    return Formula(block.feature or trace.protocol.feedback.feature).label


def _all_trained(trace: Trace) -> dict[str, Floats]:
    """Return the whole course of each quantity that any block trains, by its label."""
    usual = trace.protocol.feedback
    clean = {name: np.where(trace.clean, column, np.nan) for name, column in trace.features.items()}
    courses = {}
    for block in trace.protocol.scored_blocks():
        formula = Formula(block.feature or usual.feature)
        course = np.full(len(trace.time_s), np.nan)
        courses[formula.label] = course
        if not set(formula.inputs) <= set(clean):  # they are sealed
            continue
        for span in trace.spans:
            columns = {name: clean[name][span.rows] for name in formula.inputs}
            if span.kind == "baseline":
                formula.take_baseline(columns, standardize=usual.standardize)
            course[span.rows] = formula.series(columns)
    return courses


def _as_scored(trace: Trace, courses: dict[str, Floats]) -> Floats:
    """Return each block's own quantity. A trial with ``against_s`` counts from before it."""
    feature = np.full(len(trace.time_s), np.nan)
    first_trial = trace.protocol.scored_blocks()[0]
    before = slice(0, 0)
    for span in trace.spans:
        block = span.scheduled if span.kind in SCORED_KINDS else first_trial
        course = courses[_label(trace, block)]
        feature[span.rows] = course[span.rows]
        if span.scheduled.against_s:
            n_wanted = round(span.scheduled.against_s / trace.step_s.max())
            last = course[before][np.isfinite(course[before])][-n_wanted:]
            feature[span.rows] -= mean(last) if 2 * len(last) >= n_wanted else math.nan
        if span.missing_s > trace.step_s[span.rows].sum():  # the little that is left is no measure
            feature[span.rows] = np.nan
        before = span.rows
    return feature
