"""The part of a study's report about its scores: which are there, missing, or corrected."""

import math
from collections.abc import Sequence

import numpy as np

from rtsource.report.page import Page
from rtsource.study.flow import ALL, Course, by_group
from rtsource.study.report.wording import counted, figure_text, rounded, unbroken
from rtsource.study.scoring.analysis import Analysis
from rtsource.study.scoring.comparison import ArmComparison
from rtsource.study.scoring.outcomes import clinical_outcomes
from rtsource.study.study import Study


def add_scores(
    page: Page, study: Study, courses: Sequence[Course], analysis: Analysis | None
) -> None:
    """Add each arm's scores at each time point, and how much the missing ones could matter."""
    outcomes = clinical_outcomes(study)
    if not outcomes:
        return
    groups = by_group(study, courses)
    if len(groups) > 1:
        del groups[ALL]
    rows = []
    missing: dict[str, dict[str, dict[str, int]]] = {}
    for outcome in outcomes:
        scale = _largest_score(courses, outcome)
        for time_point in study.clinical.time_points:
            key = (outcome, time_point)
            counts = {
                name: sum(key not in course.person.scores for course in group)
                for name, group in groups.items()
            }
            missing.setdefault(outcome, {})[time_point] = counts
            cells = [_summary(group, key, scale=scale) for group in groups.values()]
            rows.append([outcome, unbroken(time_point), *cells])
    page.results["missing"] = missing
    page.heading("Scores, and those that are missing")
    heads = [f"{name} (n = {len(group)})" for name, group in groups.items()]
    page.table(["Outcome", "Time", *heads], rows)
    page.paragraph("Each cell has the mean and the standard deviation, and how many are missing.")
    if analysis:
        _add_sensitivity(page, analysis)
    _add_corrections(page, courses)


def _largest_score(courses: Sequence[Course], outcome: str) -> float:
    scores = [
        abs(value)
        for course in courses
        for (name, _), value in course.person.scores.items()
        if name == outcome
    ]
    return max(scores, default=math.nan)


def _summary(group: Sequence[Course], key: tuple[str, str], *, scale: float) -> str:
    scores = [course.person.scores[key] for course in group if key in course.person.scores]
    n_missing = len(group) - len(scores)
    if not scores:
        return unbroken(f"{n_missing} missing")
    sd = float(np.std(scores, ddof=1)) if len(scores) > 1 else math.nan
    text = f"{rounded(float(np.mean(scores)), scale=scale)} ({rounded(sd, scale=scale)})"
    if n_missing:
        text += f", {n_missing} missing"
    return unbroken(text)


def _add_sensitivity(page: Page, analysis: Analysis) -> None:
    comparisons = analysis.exploratory or analysis.comparisons
    weighed = [each for each in comparisons if each.extremes]
    if not weighed:
        return
    page.paragraph(
        "The analysis takes those who have no score to be like the others of their arm, given the "
        "covariates. They may not be. “At the extremes” is how far the difference could go, if "
        "everybody missing from one arm had the lowest score that was seen, and everybody missing "
        "from the other the highest. The tipping point is how far those missing from one arm "
        "would have to be from their expected scores, for the interval to reach 0."
    )
    rows = [
        [
            each.outcome,
            unbroken(" − ".join(each.arms)),
            unbroken(", ".join(map(str, each.missing))),
            figure_text(each.difference, each),
            unbroken(" to ".join(figure_text(value, each) for value in each.extremes or ())),
            _tipping_point(each),
        ]
        for each in weighed
    ]
    columns = ["Outcome", "Arms", "Missing", "Difference", "At the extremes", "Tipping point"]
    page.table(columns, rows)


def _tipping_point(found: ArmComparison) -> str:
    if found.tipping_point is None:
        return "–" if found.differs else "no difference to tip"
    arm, shift = found.tipping_point
    side = "higher" if shift > 0 else "lower"
    return f"{figure_text(abs(shift), found)} {side} in {arm}"


def _add_corrections(page: Page, courses: Sequence[Course]) -> None:
    rows = [
        [
            unbroken(f"{change.entered:%Y-%m-%d %H:%M}"),
            course.person.id,
            change.outcome,
            change.time_point,
            f"{change.old:g}",
            "removed" if change.new is None else f"{change.new:g}",
            change.note or None,
        ]
        for course in courses
        for change in course.person.score_changes
        if change.old is not None
    ]
    keys = ("time", "participant", "outcome", "time_point", "from", "to", "reason")
    page.results["corrections"] = [dict(zip(keys, row, strict=True)) for row in rows]
    if rows:
        page.paragraph(f"The log has {counted(len(rows), 'correction')} of a score.")
        page.table(["When", "Participant", "Outcome", "Time", "From", "To", "Reason"], rows)
