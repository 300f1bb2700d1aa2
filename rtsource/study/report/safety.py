"""The part of a study's report about adverse events."""

from collections.abc import Sequence

from rtsource.report.page import Page
from rtsource.study.flow import Course, by_group
from rtsource.study.study import Study

COLUMNS = ("participant", "arm", "recorded", "serious", "text")


def adverse_event_rows(courses: Sequence[Course]) -> list[list[object]]:
    """Return a row of :data:`COLUMNS` for each event."""
    return [
        [course.person.id, course.arm, event.date, event.serious, event.text]
        for course in courses
        for event in course.person.adverse_events
    ]


def add_adverse_events(page: Page, study: Study, courses: Sequence[Course]) -> None:
    """Count the events in each arm, and list them."""
    rows = adverse_event_rows(courses)
    page.results["adverse_events"] = [dict(zip(COLUMNS, row, strict=True)) for row in rows]
    page.heading("Adverse events")
    if not rows:
        page.paragraph("None was recorded. The log cannot say whether anybody was asked.")
        return
    groups = by_group(study, courses)
    people = []
    events = []
    serious = []
    for group in groups.values():
        own = [course.person.adverse_events for course in group]
        people.append(f"{sum(map(bool, own))} of {len(group)}")
        events.append(str(sum(map(len, own))))
        serious.append(str(sum(bool(event.serious) for each in own for event in each)))
    page.table(
        ["", *groups],
        [["People with any", *people], ["Events", *events], ["Of them, serious", *serious]],
    )
    shown = [[who, arm or None, *rest] for who, arm, *rest in rows]
    page.table(["Participant", "Arm", "Recorded", "Serious", "What happened"], shown)
