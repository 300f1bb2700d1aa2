"""Many sessions of one person, made from the course of their feature, and scored as a study does.

Replaying EEG for each session of thousands of studies would take days. So the feature is computed
once over the recording, and a session is that course from some starting point on, laid under the
protocol's blocks. The effect is planted once too, in the EEG of one stretch. How it changed each
feature's level and spread there is then applied in the feedback blocks of every session.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, stats

from rtsource.config.feature_tables import with_inputs
from rtsource.config.schema import Config
from rtsource.core.signal import Floats
from rtsource.protocol.timeline import ENDLESS
from rtsource.protocol.trials import condition_of
from rtsource.results.segments import MeanAndSd, Segment, mean, measure_segments
from rtsource.results.trace import Span, Trace
from rtsource.study.scoring.outcomes import regulation_outcome_of
from rtsource.trying.playback import Playback

_STEP_S = 0.25
_LONG_ARTIFACT_STEPS = 40
_MOST_OF_THE_COURSE = 0.5
_PLANTED_S = 90.0
_LEAST_CLEAN_S = 10.0


class Scores(NamedTuple):
    """The outcome of one person's sessions, without the effect and with it.

    Each is ``(n_sessions, n_sessions)``. The entry ``[first, other]`` is the outcome of the session
    ``other`` in a course that began with the session ``first``. That matters to a protocol with no
    baseline, whose sessions are all measured against the start of the first.
    """

    unchanged: Floats
    changed: Floats


class _Line(NamedTuple):
    """What the effect makes of a feature."""

    slope: float
    offset: float


def score_sessions(playback: Playback, effect: float, n_sessions: int) -> Scores | None:
    """Return the scores of sessions that start at evenly spread moments; None without clean EEG."""
    course = _clean_course(playback)
    if not course:
        return None
    lines = _effect_on_features(playback, effect, list(course))
    n_rows = len(next(iter(course.values())))
    empty = _empty_trace(playback.config, n_rows)
    n_lagging = round((playback.stated_delay_s + playback.tail_s) / _STEP_S)
    unchanged = []
    changed = []
    for start in _starts(n_rows, len(empty.time_s), n_sessions):
        rows = (start + np.arange(len(empty.time_s))) % n_rows
        features = {name: column[rows] for name, column in course.items()}
        unchanged.append(_feedback_segments(empty, features))
        with_effect = _with_effect(features, empty.spans, lines, n_lagging)
        changed.append(_feedback_segments(empty, with_effect))
    return Scores(_outcomes(playback.config, unchanged), _outcomes(playback.config, changed))


def _starts(n_rows: int, n_in_session: int, n_sessions: int) -> list[int]:
    """Return the row at which each session starts.

    Going on from the end of the course to its start makes a jump of any drift, which adds noise. So
    that is done only if sessions would otherwise be too much alike.
    """
    if n_in_session <= _MOST_OF_THE_COURSE * n_rows:
        starts = np.linspace(0, n_rows - n_in_session, n_sessions)
    else:
        starts = np.linspace(0, n_rows, n_sessions, endpoint=False)
    return [int(start) for start in starts]


def _clean_course(playback: Playback) -> dict[str, Floats]:
    """Return the trained features four times a second, as a loop. They are NaN where not clean."""
    plain = playback.plain
    config = playback.config
    names = with_inputs(config, config.trained_features) & plain.features.keys()
    calibrations = [span for span in plain.spans if span.block.kind == "calibration"]
    is_usable = plain.is_clean & ~plain.within(calibrations)
    if is_usable.sum() * plain.step_s < _LEAST_CLEAN_S:
        return {}
    start_s = plain.time_s[is_usable][0]
    stop_s = min(start_s + playback.recording.duration_s, plain.time_s[-1])
    rows = np.searchsorted(plain.time_s, np.arange(start_s, stop_s, _STEP_S))
    # A session waits out a long artifact, where a baseline that fell into one would be noise.
    is_in_long_artifact = ndimage.binary_opening(~is_usable[rows], np.ones(_LONG_ARTIFACT_STEPS))
    rows = rows[~is_in_long_artifact]
    if any(block.against_s for block in config.schedule):
        # A slow potential drifts, and the loop's jump back to its start would pass for a change.
        rows = np.concatenate([rows, rows[::-1]])
    return {name: np.where(is_usable, plain.features[name], np.nan)[rows] for name in names}


def _effect_on_features(
    playback: Playback, effect: float, names: Sequence[str]
) -> dict[str, dict[str, _Line]]:
    """Return what the effect does to each feature, by the condition of the feedback block."""
    first_direction = playback.feedback_in(playback.config.scored_blocks()[0]).direction
    stretch = playback.stretch(_PLANTED_S)
    plain = stretch.plain
    planted = stretch.play(stretch.planted(effect if first_direction == "up" else 1 / effect))
    settling_s = 2 * (playback.stated_delay_s + playback.tail_s)
    rows_of_condition: dict[str, list[int]] = {}
    for span in plain.feedback_spans:
        n_rows = span.rows.stop - span.rows.start
        n_settling = min(round(settling_s / plain.step_s), n_rows // 2)
        rows = rows_of_condition.setdefault(condition_of(span.block), [])
        rows += range(span.rows.start + n_settling, span.rows.stop)

    is_clean = plain.is_clean & planted.is_clean
    lines = {}
    for condition, rows in rows_of_condition.items():
        clean_rows = np.compress(is_clean[rows], rows)
        lines[condition] = {
            name: _line_between(
                plain.features[name][clean_rows], planted.features[name][clean_rows]
            )
            for name in names
        }
    return lines


def _line_between(before: Floats, after: Floats) -> _Line:
    """Return the line that gives one series the level and the spread of the other."""
    has_both = np.isfinite(before) & np.isfinite(after)
    if has_both.sum() < 2:
        return _Line(math.nan, math.nan)
    before = before[has_both]
    after = after[has_both]
    # Here and there the gate judges the two runs differently, so all of this is by ranks.
    slope = stats.iqr(after) / stats.iqr(before) if stats.iqr(before) else 1.0
    return _Line(slope, float(np.median(after - slope * before)))


def _with_effect(
    features: Mapping[str, Floats],
    spans: Sequence[Span],
    lines: Mapping[str, Mapping[str, _Line]],
    n_lagging: int,
) -> dict[str, Floats]:
    """Apply the effect in each feedback block, as late as the feature is."""
    changed = {name: column.copy() for name, column in features.items()}
    for span in spans:
        if span.kind != "feedback":
            continue
        rows = slice(span.rows.start + n_lagging, span.rows.stop + n_lagging)
        of_block = lines.get(condition_of(span.scheduled), {})
        for name, column in changed.items():
            slope, offset = of_block.get(name, _Line(math.nan, math.nan))
            column[rows] = slope * features[name][rows] + offset
    return changed


def _empty_trace(config: Config, n_endless: int) -> Trace:
    """Return the trace of a whole session, without features. With no blocks, it has these rows."""
    spans = []
    start = 0
    for index, block in enumerate(config.schedule or [ENDLESS]):
        n_rows = n_endless if block is ENDLESS else max(round(block.duration_s / _STEP_S), 1)
        spans.append(Span(index, block, slice(start, start + n_rows)))
        start += n_rows
    nothing = np.zeros(start)
    return Trace(
        protocol=config,
        columns={"value": nothing, "reward": nothing, "valid": nothing, "input_valid": nothing + 1},
        features={},
        time_s=_STEP_S * np.arange(1, start + 1, dtype=np.float64),
        step_s=np.full(start, _STEP_S),
        running=np.ones(start, bool),
        tense=np.zeros(start, bool),
        spans=tuple(spans),
    )


def _feedback_segments(empty: Trace, features: Mapping[str, Floats]) -> list[Segment]:
    segments = measure_segments(replace(empty, features=features))
    return [segment for segment in segments if segment.kind == "feedback"]


def _outcomes(config: Config, sessions: Sequence[Sequence[Segment]]) -> Floats:
    """Return the study's primary outcome of each session, after each first session."""
    if regulation_outcome_of(config) == "success":
        successes = [mean([segment.success for segment in session]) for session in sessions]
        return np.tile(successes, (len(sessions), 1))
    gains = np.empty((len(sessions), len(sessions)))
    for row, first in enumerate(sessions):
        references: dict[str, MeanAndSd] = {}
        for segment in first:
            if math.isfinite(segment.reference.sd):
                references.setdefault(segment.trained, segment.reference)
        for column, session in enumerate(sessions):
            changes = [
                each.change_from(references.get(each.trained, MeanAndSd())) for each in session
            ]
            gains[row, column] = mean(changes)
    return gains
