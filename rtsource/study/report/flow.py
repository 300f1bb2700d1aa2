"""Every person and every session accounted for, as in a CONSORT flow."""

import math
from collections import Counter
from collections.abc import Callable, Sequence

from rtsource.report.page import Page
from rtsource.study.scoring.dataset import PersonResult, primary_outcome
from rtsource.study.study import Study


def add_flow(page: Page, study: Study, people: Sequence[PersonResult]) -> None:
    """Add the counts by arm, and the reason for each who or which is missing from the results."""
    design = study.record.design
    primary = primary_outcome(study)
    arms = [arm.name for arm in design.arms if study.arms_are_known]
    counts: dict[str, Callable[[PersonResult], int]] = {
        "Randomised": lambda each: 1,
        "Of them, past the planned number": lambda each: each.person.place >= design.participants,
        "Began a session": lambda each: bool(each.sessions or each.left_out),
        "Completed all sessions": lambda each: len(each.sessions) >= design.sessions,
        "Withdrew": lambda each: bool(each.person.withdrawn),
        "Analysed": lambda each: not _not_analysed(each, primary, study.arms_are_known),
        "Sessions begun": lambda each: len(each.sessions) + len(each.left_out),
        "Sessions left out": lambda each: len(each.left_out),
        "Sessions analysed": lambda each: len(each.sessions),
    }
    groups = [people, *([each for each in people if each.arm == arm] for arm in arms)]
    flow = {what: [sum(map(count, group)) for group in groups] for what, count in counts.items()}
    page.heading("Flow of participants")
    page.table(["", "All", *arms], ([what, *numbers] for what, numbers in flow.items()))
    page.paragraph("Everybody is analysed in the arm that they drew, whether or not they finished.")
    if design.strata:
        strata = [Counter(", ".join(p.person.stratum.values()) for p in group) for group in groups]
        rows = ([name, *(group[name] for group in strata)] for name in sorted(strata[0]))
        page.table([f"Stratum ({', '.join(design.strata)})", "All", *arms], rows)
    reasons: list[list[object]] = []
    for each in people:
        who = each.person.id
        why = _not_analysed(each, primary, study.arms_are_known)
        reasons += [[who, None, None, f"withdrew: {each.person.withdrawn}"]] * bool(
            each.person.withdrawn
        )
        reasons += [[who, None, None, f"not analysed: {why}"]] * bool(why)
        reasons += [[who, *left_out] for left_out in each.left_out]
    page.results |= {
        "flow": {what: numbers[0] for what, numbers in flow.items()},
        "exclusions": reasons,
    }
    if reasons:
        page.table(["Participant", "Session", "Folder", "Reason"], reasons)
    page.download("exclusions.csv", ["participant", "session", "folder", "reason"], reasons)


def _not_analysed(each: PersonResult, primary: str, is_known: bool) -> str:
    if is_known and math.isfinite(each.outcome(primary)):
        return ""
    return "no session counts" if not each.sessions else f"no value of {primary}" * is_known
