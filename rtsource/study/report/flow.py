"""The part of a study's report that accounts for every person and every session."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rtsource.report.page import Page, literal, new_figure
from rtsource.study.flow import by_group, count_flow
from rtsource.study.ledger.design import FEEDBACK_OUTCOMES
from rtsource.study.report.figures import RULE, add_drawing
from rtsource.study.scoring.dataset import PersonResult
from rtsource.study.scoring.outcomes import has_primary_outcome, primary_outcome
from rtsource.study.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EXCLUSION_COLUMNS = ("participant", "session", "folder", "reason")


def add_flow(page: Page, study: Study, people: Sequence[PersonResult]) -> None:
    """Add the counts by arm, and the reason for each who or which is missing from the results."""
    courses = [each.course for each in people]
    groups = by_group(study, courses)
    analysed = {each.person.id for each in people if not _why_not_analysed(study, each)}
    flow = {}
    for what, counts in count_flow(study, courses).items():
        if what == "Sessions begun":  # this ends the rows about people
            flow["Analysed"] = [
                sum(course.person.id in analysed for course in group) for group in groups.values()
            ]
        flow[what] = counts
    page.heading("Flow of participants")
    if study.arms_are_known and people:
        caption = "The flow of participants. The study does not record who was screened."
        add_drawing(page, study, "flow", _flow_figure(flow, list(groups)), caption)
    page.table(["", *groups], ([what, *counts] for what, counts in flow.items()))
    page.paragraph(
        f"Everybody who has a value of {primary_outcome(study)} is analysed in the arm that they "
        "drew, whether or not they finished."
    )
    factors = study.record.design.strata
    if factors and people:
        strata = [
            Counter(", ".join(course.person.stratum.values()) for course in group)
            for group in groups.values()
        ]
        rows = ([name, *(group[name] for group in strata)] for name in sorted(strata[0]))
        page.table([f"Stratum ({', '.join(factors)})", *groups], rows)
    reasons = exclusion_rows(study, people)
    page.results["flow"] = {what: counts[0] for what, counts in flow.items()}
    page.results["exclusions"] = reasons
    if reasons:
        page.table(["Participant", "Session", "Folder", "Reason"], reasons)


def exclusion_rows(study: Study, people: Sequence[PersonResult]) -> list[list[object]]:
    """Return a row of :data:`EXCLUSION_COLUMNS` for each person or session that is missing."""
    rows: list[list[object]] = []
    for each in people:
        person = each.person
        if person.withdrawn:
            rows.append([person.id, None, None, f"withdrew: {person.withdrawn}"])
        why = _why_not_analysed(study, each)
        if why:
            rows.append([person.id, None, None, f"not analysed: {why}"])
        rows += [[person.id, *left_out] for left_out in each.left_out]
    return rows


def _why_not_analysed(study: Study, each: PersonResult) -> str:
    """Return "" for somebody who is in the primary analysis, or will be once it is unblinded."""
    primary = primary_outcome(study)
    if each.person.erased:
        return f"erased: {each.person.erased}"
    if primary not in FEEDBACK_OUTCOMES:
        return "" if has_primary_outcome(each.person, primary) else f"no value of {primary}"
    if not each.sessions:
        return "no session counts"
    if study.arms_are_known and not math.isfinite(each.outcome(primary)):
        return f"no value of {primary}"
    return ""


def _flow_figure(flow: Mapping[str, Sequence[int]], groups: Sequence[str]) -> "Figure":
    """Draw a box for everybody, and below it a column of boxes for each arm."""
    arms = groups[1:]
    figure, ax = new_figure(width=max(5.0, 2.5 * len(arms)), height=4.2)
    ax.set(xlim=(-0.5, len(arms) - 0.5), ylim=(-0.3, 3.3))
    ax.set_axis_off()
    top = _box(ax, ((len(arms) - 1) / 2, 3.0), [f"Randomised (n = {flow['Randomised'][0]})"])
    for column, arm in enumerate(arms):
        n = {what: counts[column + 1] for what, counts in flow.items()}
        stages = {
            2.0: [
                f"Allocated to {arm} (n = {n['Randomised']})",
                f"Began a session: {n['Began a session']}",
            ],
            1.0: [
                f"Completed all sessions: {n['Completed all sessions']}",
                f"Withdrew: {n['Withdrew']}",
                f"Data erased: {n['Erased']}",
            ],
            0.0: [
                f"Analysed (n = {n['Analysed']})",
                f"No primary outcome: {n['Randomised'] - n['Analysed']}",
            ],
        }
        above = top
        for height, lines in stages.items():
            box = _box(ax, (column, height), lines)
            ax.annotate(
                "",
                xy=box.get_position(),
                xytext=above.get_position(),
                arrowprops={
                    "arrowstyle": "->",
                    "color": RULE,
                    "patchA": above.get_bbox_patch(),
                    "patchB": box.get_bbox_patch(),
                },
            )
            above = box
    return figure


def _box(ax: Any, centre: tuple[float, float], lines: Sequence[str]) -> Any:
    frame = {"boxstyle": "round,pad=0.6", "facecolor": "white", "edgecolor": RULE}
    text = literal("\n".join(lines))
    return ax.text(*centre, text, ha="center", va="center", fontsize=9, bbox=frame)
