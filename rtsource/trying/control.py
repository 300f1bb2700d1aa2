"""How much a control condition follows the real feature. The more it does, the less it controls."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from rtsource.core.signal import Floats
from rtsource.trying.course import Course

_STEP_S = 0.25
_FEWEST_MOMENTS = 20


class Tape(NamedTuple):
    """A person's trained feature and shown value in feedback blocks, four times a second."""

    feature: Floats
    value: Floats


def tape_of(course: Course, feature: str | dict[str, float]) -> Tape:
    """Return what a yoked sham needs of a course."""
    every = max(round(_STEP_S / course.step_s), 1)
    rows = np.flatnonzero(course.in_feedback)[::every]
    return Tape(course.series(feature)[rows], np.where(course.valid, course.value, np.nan)[rows])


def yoked_correlations(tapes: Sequence[Tape]) -> list[float]:
    """Return how each person's feature correlates with the feedback of the next person.

    A lone person gets their own feedback from half a session later.
    """
    correlations = []
    for number, own in enumerate(tapes):
        donated = tapes[(number + 1) % len(tapes)].value
        if len(tapes) == 1:
            donated = np.roll(donated, len(donated) // 2)
        correlations.append(rank_correlation(own.feature, np.resize(donated, len(own.feature))))
    return correlations


def control_correlation(course: Course, feature: str | dict[str, float], control: str) -> float:
    """Return how a control feature correlates with the trained one, in the feedback blocks."""
    rows = course.in_feedback
    return rank_correlation(course.series(feature)[rows], course.series(control)[rows])


def control_share(
    plain: Course, planted: Course, feature: str | dict[str, float], control: str
) -> float:
    """Return how far a planted change moves a control feature, as a share of the trained one's.

    Each move is measured against that feature's own spread.
    """
    trained_move = _move(plain, planted, feature)
    if not trained_move:
        return math.nan
    return _move(plain, planted, control) / trained_move


def rank_correlation(first: Floats, second: Floats) -> float:
    """Return Spearman's correlation over the moments that both have, or NaN for too few."""
    has_both = np.isfinite(first) & np.isfinite(second)
    if has_both.sum() < _FEWEST_MOMENTS:
        return math.nan
    if not (np.ptp(first[has_both]) and np.ptp(second[has_both])):
        return math.nan
    return float(stats.spearmanr(first[has_both], second[has_both]).statistic)


def _move(plain: Course, planted: Course, feature: str | dict[str, float]) -> float:
    """Return the typical size of a feature's change, in its interquartile ranges."""
    before = plain.series(feature)[plain.in_feedback]
    change = planted.series(feature)[plain.in_feedback] - before
    has_both = np.isfinite(change)
    if has_both.sum() < _FEWEST_MOMENTS or not stats.iqr(before[has_both]):
        return math.nan
    return float(np.median(np.abs(change[has_both])) / stats.iqr(before[has_both]))
