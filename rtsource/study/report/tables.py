"""The tidy tables that travel inside a study's report."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from rtsource.report.page import Page
from rtsource.results.pages.page import SEGMENT_COLUMNS, segment_rows
from rtsource.study.report import safety
from rtsource.study.report.flow import EXCLUSION_COLUMNS, exclusion_rows
from rtsource.study.report.learners import QUESTIONS
from rtsource.study.scoring.analysis import Analysis
from rtsource.study.scoring.comparison import ArmComparison
from rtsource.study.scoring.dataset import OUTCOMES, PersonResult
from rtsource.study.scoring.outcomes import Measure, clinical_outcomes
from rtsource.study.study import Study

_OF_SESSION = [name for name in OUTCOMES if name != "slope_between"]
_KEYS = ("participant", "arm", "session")
_OF_COMPARISON = ("difference", "low", "high", "g", "p", "p_corrected", "p_over_outcomes", "better")


def add_tables(
    page: Page, study: Study, people: Sequence[PersonResult], analysis: Analysis | None
) -> None:
    """Add a link that saves each table. They join by their column ``participant``."""
    page.heading("Tables and figures")
    if not study.arms_are_known:
        page.paragraph("Cells that would reveal an arm are empty until the study is unblinded.")
        people = [_without_feedback(each) for each in people]
    _add_participants(page, study, people)
    _add_sessions(page, people)
    scores = [
        [each.person.id, each.arm, outcome, time_point, value]
        for each in people
        for (outcome, time_point), value in each.person.scores.items()
    ]
    page.download("scores.csv", ["participant", "arm", "outcome", "time", "score"], scores)
    guesses = [
        [each.person.id, each.arm, after, guess.by, guess.arm, guess.confidence, guess.strategies]
        for each in people
        for after, guess in each.person.guesses
    ]
    columns = ["participant", "arm", "after_session", "by", "guess", "confidence", "strategies"]
    page.download("guesses.csv", columns, guesses)
    events = safety.adverse_event_rows([each.course for each in people])
    page.download("adverse_events.csv", safety.COLUMNS, events)
    page.download("exclusions.csv", EXCLUSION_COLUMNS, exclusion_rows(study, people))
    if analysis:
        rows = [_comparison_row("planned", each) for each in analysis.comparisons]
        rows += [_comparison_row("added later", each) for each in analysis.exploratory]
        page.download("comparisons.csv", ["analysis", "outcome", "arms", *_OF_COMPARISON], rows)
    page.offer_drawings()


def _without_feedback(person: PersonResult) -> PersonResult:
    """One person's feedback, set beside the others', hints at their arm."""
    blank: dict[str, Any] = {"value": math.nan, "rewarded": math.nan, "rewards": None}
    sessions = [
        replace(session, segments=[replace(segment, **blank) for segment in session.segments])
        for session in person.sessions
    ]
    return replace(person, sessions=sessions)


def _add_participants(page: Page, study: Study, people: Sequence[PersonResult]) -> None:
    measures = [Measure(name) for name in OUTCOMES]
    for outcome in clinical_outcomes(study):
        measures += [Measure(outcome, time_point) for time_point in study.clinical.time_points]
    columns = ["participant", "arm", "sessions", "ended_early"]
    columns += [measure.name for measure in measures]
    columns += ["withdrawn", "erased"]
    columns += [f"stratum_{factor}" for factor in study.record.design.strata]
    columns += list(QUESTIONS)
    rows = [
        [
            each.person.id,
            each.arm,
            len(each.sessions),
            len(each.left_out),
            *(each.outcome(measure.outcome, measure.time_point) for measure in measures),
            each.person.withdrawn,
            each.person.erased,
            *each.person.stratum.values(),
            *_verdicts(each),
        ]
        for each in people
    ]
    page.download("participants.csv", columns, rows)


def _verdicts(person: PersonResult) -> list[str]:
    if not (person.arm and person.sessions):
        return [""] * len(QUESTIONS)
    return [verdict_of(person.scored) for verdict_of in QUESTIONS.values()]


def _add_sessions(page: Page, people: Sequence[PersonResult]) -> None:
    sessions: list[list[Any]] = []
    blocks: list[list[Any]] = []
    for each in people:
        for session in each.sessions:
            keys = [each.person.id, each.arm, session.number]
            alone = replace(each, sessions=[session])
            outcomes = [alone.outcome(name) for name in _OF_SESSION]
            sessions.append([*keys, session.record.started, *outcomes, session.setup])
            for row, gain in zip(segment_rows(session.segments), session.gains, strict=True):
                blocks.append([*keys, *row, gain])
    page.download("sessions.csv", [*_KEYS, "started", *_OF_SESSION, "setup"], sessions)
    page.download("blocks.csv", [*_KEYS, *SEGMENT_COLUMNS, "gain"], blocks)


def _comparison_row(analysis: str, found: ArmComparison) -> list[Any]:
    figures = [getattr(found, name) for name in _OF_COMPARISON]
    return [analysis, found.outcome, " - ".join(found.arms), *figures]
