"""A session's results, block by block."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtsource.core.signal import Floats
from rtsource.protocol.formula import Formula
from rtsource.session.results.trace import Span, Trace

N_PARTS = 5
"""A lone feedback block is cut into this many, to show learning within it."""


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
        number of rewards.
    feature
        The participant's own trained feature.
    success
        Its change from the latest baseline, or with none from the first feedback segment, in
        pooled standard deviations. It is positive in the direction that is trained.
    """

    name: str
    kind: str
    rows: slice
    start_s: float
    duration_s: float
    clean: float
    value: float
    rewarded: float
    rewards: int
    feature: MeanAndSd
    success: float


def own_feature(trace: Trace) -> Floats:
    """Return the trained feature at each clean update; NaN elsewhere, and if it is sealed."""
    feedback = trace.protocol.feedback
    formula, feature = Formula(feedback.feature), np.full(len(trace.time_s), np.nan)
    if not set(formula.inputs) <= set(trace.features):
        return feature
    clean = {name: np.where(trace.clean, column, np.nan) for name, column in trace.features.items()}
    for span in trace.spans:
        columns = {name: column[span.rows] for name, column in clean.items()}
        if feedback.standardize and span.kind == "baseline":
            formula.standardize(columns)
        feature[span.rows] = formula.series(columns)
    return feature


def measure_segments(trace: Trace) -> list[Segment]:
    """Return the segments in order. A baseline that had to start again is left out."""
    feature, sign = own_feature(trace), direction_sign(trace)
    onsets = np.diff(trace.columns["reward"], prepend=0) > 0
    reference: MeanAndSd | None = None
    segments = []
    for span in _cut(trace):
        rows, moments = span.rows, _moments(feature[span.rows])
        is_reference = span.kind == "baseline" or (span.kind == "feedback" and reference is None)
        reference = moments if is_reference else reference
        is_scored = span.kind in ("feedback", "transfer") and not is_reference
        shown, running = trace.columns["valid"][rows] > 0, trace.running[rows]
        segments.append(
            Segment(
                name=span.name,
                kind=span.kind,
                rows=rows,
                start_s=float(trace.time_s[rows.start] - trace.step_s[rows.start]),
                duration_s=float(trace.step_s[rows] @ running),
                clean=mean(trace.clean[rows][running]),
                value=mean(trace.columns["value"][rows][shown]),
                rewarded=mean(trace.columns["reward"][rows][shown]),
                rewards=int(onsets[rows].sum()),
                feature=moments,
                success=sign * moments.change_from(reference)
                if is_scored and reference
                else math.nan,
            )
        )
    return segments


def direction_sign(trace: Trace) -> int:
    """Return 1 if the feature is trained up, and -1 if down."""
    return 1 if trace.protocol.feedback.direction == "up" else -1


def mean(values: np.ndarray | list[float]) -> float:
    """Return the mean of the finite values, or NaN if there are none."""
    finite = np.asarray(values, float)[np.isfinite(values)]
    return float(finite.mean()) if len(finite) else math.nan


def _moments(values: Floats) -> MeanAndSd:
    finite = values[np.isfinite(values)]
    return MeanAndSd(float(finite.mean()), float(finite.std())) if len(finite) > 1 else MeanAndSd()


def _cut(trace: Trace) -> Iterator[Span]:
    is_lone = sum(period.kind == "feedback" for period in trace.protocol.periods) <= 1
    for span in trace.spans:
        if span.kind == "feedback" and is_lone:
            edges = np.linspace(span.rows.start, span.rows.stop, N_PARTS + 1).astype(int).tolist()
            for part, (start, stop) in enumerate(pairwise(edges), 1):
                if stop > start:
                    name = f"{span.name} {part}/{N_PARTS}"
                    yield Span(span.index, span.kind, name, slice(start, stop))
        elif not span.abandoned:
            yield span
