"""The part of a study's report that checks its blinding."""

from collections.abc import Sequence

from rtsource.report.page import Page
from rtsource.study.flow import Course
from rtsource.study.study import Study


def add_guesses(page: Page, study: Study, courses: Sequence[Course]) -> None:
    """Add what participants and operators took the arms for, and the strategies that were used."""
    page.heading("Guesses and strategies")
    rows = [row for by in ("participant", "operator") for row in _tallies(study, courses, by)]
    if not rows:
        page.paragraph("Nobody's guess of the arm has been recorded.")
        return
    page.table(["Guessed by", "Arm", "Said real", "Said sham", "Unsure", "Bang's index"], rows)
    page.paragraph(
        "Each person's last guess. Bang's index is the share of right guesses minus that of wrong "
        "ones: 0 is chance, and 1 means that the arm was obvious."
    )
    told = [
        [course.person.id, after_session, guess.by, guess.strategies]
        for course in courses
        for after_session, guess in course.person.guesses
        if guess.strategies
    ]
    if told:
        page.table(["Participant", "After session", "Told by", "Strategies"], told)


def _tallies(study: Study, courses: Sequence[Course], by: str) -> list[list[object]]:
    """Return a row for each arm, or one for everybody while the study is blinded."""
    kinds = {arm.name: arm.kind for arm in study.record.design.arms}
    answers: dict[str, list[str]] = {arm: [] for arm in ("", *kinds)}
    for course in courses:
        own = [guess.arm for _, guess in course.person.guesses if guess.by == by]
        answers[course.arm] += own[-1:]
    rows: list[list[object]] = []
    for arm, said in answers.items():
        if not said:
            continue
        n_real = said.count("real")
        n_sham = said.count("sham")
        index = None
        if arm:
            lead = n_real - n_sham if kinds[arm] == "real" else n_sham - n_real
            index = lead / len(said)
        rows.append([by, arm or "all", n_real, n_sham, said.count("unsure"), index])
    return rows
