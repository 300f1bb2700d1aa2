"""How much feedback there is, how much of it is rewarded, and how often it breaks off."""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from rtsource.trying.course import Course

END = 0.1
"""The values this near to 0 or 1 are at an end of the scale."""


@dataclass(frozen=True)
class Steadiness:
    """One person's feedback. A figure is NaN if there was no feedback to take it from.

    Attributes
    ----------
    valid
        The share of the time in feedback blocks that had feedback.
    rewarded, at_an_end
        Shares of that valid time.
    breaks_per_min
        How often the feedback turned invalid, or its value sank to 0, within a feedback block.
    span
        How much of the scale the middle 80% of the values cover.
    lost_to
        For each cause, the share of the time in which it kept anything from being earned. Without
        any feedback block, that is of all the time.
    """

    valid: float = 0.0
    rewarded: float = math.nan
    breaks_per_min: float = math.nan
    at_an_end: float = math.nan
    span: float = math.nan
    lost_to: dict[str, float] = field(default_factory=dict)


def measure_steadiness(course: Course, *, is_stepped: bool) -> Steadiness:
    """Measure a course. If its value ``is_stepped``, the lowest step is a value like any other."""
    in_feedback = course.in_feedback
    causes = course.lost_to[in_feedback] if in_feedback.any() else course.lost_to
    counts = Counter(causes[causes != ""].tolist())
    lost_to = {cause: count / len(causes) for cause, count in counts.most_common()}
    if not course.valid.any():
        return Steadiness(lost_to=lost_to)

    is_shown = course.valid
    if not is_stepped:
        is_shown = is_shown & (course.value > 0)
    n_breaks = 0
    for span in course.feedback_spans:
        own = is_shown[span.rows]
        n_breaks += int(np.sum(own[:-1] & ~own[1:]))
    minutes = in_feedback.sum() * course.step_s / 60
    values = course.value[course.valid]
    return Steadiness(
        valid=float(course.valid[in_feedback].mean()),
        rewarded=float(course.reward[course.valid].mean()),
        breaks_per_min=float(n_breaks / minutes),
        at_an_end=float(np.mean((values < END) | (values > 1 - END))),
        span=float(np.ptp(np.percentile(values, [10, 90]))),
        lost_to=lost_to,
    )
