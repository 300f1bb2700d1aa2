"""Computing a session's trained features again, with another fit of the personal values.

A band or a filter that is fitted again is another feature, and its size says nothing about the
last one's. Every session keeps its raw EEG, so all can be scored with one fit.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtsource.config.feature_tables import feature_tables, taking_personal_values
from rtsource.core.signal import Floats, Signal
from rtsource.core.stage import Conditions
from rtsource.features.derivation import AwaitingValues
from rtsource.features.settings import FittedValues
from rtsource.pipeline.branch import Branch, Cap
from rtsource.pipeline.feature_branches.planning import plan_tables
from rtsource.pipeline.offline import StageLine
from rtsource.pipeline.plan import make_cap
from rtsource.pipeline.preprocess import preprocessing_steps
from rtsource.quality.guard.repair import Interpolator
from rtsource.results.eeg import SessionEeg
from rtsource.results.trace import Trace
from rtsource.results.trained import describe_trained
from rtsource.store.reader import RecordedSession

_LONGEST_STRETCH_S = 20.0


class _Stretch(NamedTuple):
    """Samples throughout which the gate and the channel guard said the same."""

    start: int
    stop: int
    conditions: Conditions
    follows_gap: bool


def score_again(session: RecordedSession, trace: Trace, personal: FittedValues) -> Trace:
    """Return the trace with the trained features that these personal values give.

    The features' own stages run over the raw EEG. Which moments were clean, and which channels
    were bad, is taken from the record.
    """
    protocol = trace.protocol
    record = session.record
    eeg = SessionEeg(session, trace)
    cap = make_cap(record.header.name, record.channel_map, eeg.positions, protocol)
    names = set(taking_personal_values(protocol)) & trace.features.keys()
    wanted = {table.branch: table.name for table in feature_tables(protocol) if table.name in names}
    branches, _ = plan_tables(cap, protocol, known_mistakes=())
    stretches = list(_stretches(eeg, trace))

    changed = {}
    for branch in branches:
        if branch.name in wanted:
            course = _run_branch(session, cap, branch, personal, stretches)
            places = eeg.row_ends * len(course) // max(eeg.n_samples, 1) - 1
            changed[wanted[branch.name]] = course[places.clip(0, len(course) - 1)]

    features = dict(trace.features)
    for block in protocol.scored_blocks():
        formula = block.feature or protocol.feedback.feature
        trained = describe_trained(formula, protocol, record.layout, personal)
        features = trained.with_measured(features, changed)
    return replace(trace, features=features)


def _stretches(eeg: SessionEeg, trace: Trace) -> Iterator[_Stretch]:
    is_valid = trace.columns["input_valid"] > 0
    changes = eeg.row_ends[np.flatnonzero(np.diff(is_valid))]
    edges = {0, eeg.n_samples, *changes.tolist(), *eeg.breaks, *eeg.fault_edges()}
    edges.update(range(0, eeg.n_samples, round(_LONGEST_STRETCH_S * eeg.sfreq)))
    for start, stop in pairwise(sorted(edge for edge in edges if edge <= eeg.n_samples)):
        row = min(int(np.searchsorted(eeg.row_ends, start, "right")), len(is_valid) - 1)
        (is_good,) = eeg.is_good(np.array([start]), stop - start)
        bad = frozenset(name for name, good in zip(eeg.channels, is_good, strict=True) if not good)
        conditions = Conditions(clean=bool(is_valid[row]), bad_channels=bad)
        yield _Stretch(start, stop, conditions, follows_gap=start in eeg.breaks)


def _run_branch(
    session: RecordedSession,
    cap: Cap,
    branch: Branch,
    personal: FittedValues,
    stretches: list[_Stretch],
) -> Floats:
    """Return the branch's one feature, at its stage's own rate."""
    channel_map = session.record.channel_map
    signal = Signal(cap.eeg.sfreq, (*cap.eeg.channels, *cap.other_channels))
    columns = [channel_map.names.index(name) for name in signal.channels]
    to_volts = np.take(channel_map.to_volts, columns)
    preprocessing = StageLine(signal, preprocessing_steps(signal, branch.preprocessing))
    interpolator = Interpolator(cap.eeg.channels, cap.places)
    stage = branch.make_stage(preprocessing.output)
    assert isinstance(stage, AwaitingValues)
    stage.personalise(personal)

    course = [np.empty(0)]
    for stretch in stretches:
        rows = session.read(stretch.start, stretch.stop)
        volts = np.nan_to_num(rows[:, columns] * to_volts, posinf=0.0, neginf=0.0)
        is_bad = np.isin(cap.eeg.channels, list(stretch.conditions.bad_channels))
        if is_bad.any() and not is_bad.all():
            eeg = volts[:, : len(is_bad)]
            eeg[:, is_bad] = eeg @ interpolator.weights(is_bad, ~is_bad).T
        if stretch.follows_gap:
            preprocessing.lane.reset()
            stage.reset()
        stage.observe(stretch.conditions)
        samples = preprocessing.process(volts)
        if len(samples):
            course.append(stage.process(np.ascontiguousarray(samples))[:, 0].copy())
    return np.concatenate(course)
