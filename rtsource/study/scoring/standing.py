"""Whether a study's result is confirmatory.

It is, only if the primary outcome, its direction and its data were all fixed before the study was
unblinded. Whoever knows the arms can steer a result without meaning to. Unblinding single people
does not decide this, and the report lists it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from rtsource.core.errors import list_some
from rtsource.study.ledger.design import AFTER, BEFORE, FEEDBACK_OUTCOMES, spelt_as_in
from rtsource.study.ledger.entries import Entry
from rtsource.study.ledger.unblinding import after_unblinding
from rtsource.study.scoring.outcomes import clinical_outcomes, primary_outcome
from rtsource.study.study import Study


class LateChange(NamedTuple):
    """Something that was done once the study was unblinded, and whether it ends its standing."""

    text: str
    is_decisive: bool


@dataclass(frozen=True)
class Standing:
    """What a study's result may claim.

    Attributes
    ----------
    obstacles
        Each reason for which it is not confirmatory, as a clause.
    late_changes
        A sentence about each thing that changed after the unblinding.
    """

    obstacles: list[str]
    late_changes: list[str]

    @property
    def is_confirmatory(self) -> bool:
        """Whether nothing stands in the way."""
        return not self.obstacles


def standing_of(study: Study) -> Standing:
    """Return what the log shows to have been fixed in time."""
    changes = [*_late_scores(study), *_other_late_changes(study)]
    obstacles = list(_obstacles_in_design(study))
    if any(change.is_decisive for change in changes):
        obstacles.append("what it rests on changed after the study was unblinded")
    return Standing(obstacles, list(dict.fromkeys(change.text for change in changes)))


def _obstacles_in_design(study: Study) -> Iterator[str]:
    design = study.record.design
    primary = primary_outcome(study)
    if len(design.arms) == 1:
        yield "the study has one arm"
    elif design.open_label:
        yield "the study is open-label, so the arms were known while the data came in"
    elif not study.unblinded:
        yield "the study has not been unblinded"
    if _needs_direction(study) and clinical_outcomes(study)[primary] is None:
        yield f"nobody fixed which way {primary} is better"


def _needs_direction(study: Study) -> bool:
    """Earlier formats had no directions. Their own test asks only whether the arms differ."""
    return study.record.format_version >= 3 and primary_outcome(study) not in FEEDBACK_OUTCOMES


def _late_scores(study: Study) -> Iterator[LateChange]:
    primary = primary_outcome(study)
    # The test of an earlier format does not read the score before.
    decisive = (BEFORE, AFTER) if study.record.format_version >= 3 else (AFTER,)
    people: dict[tuple[str, str, str, str], list[str]] = {}
    for person in study.participants.values():
        for change in person.score_changes:
            if not change.after_unblinding:
                continue
            if change.old is None:
                verb = "entered"
            elif change.new is None:
                verb = "removed"
            else:
                verb = "replaced"
            key = (f"{change.entered:%Y-%m-%d}", change.outcome, change.time_point, verb)
            people.setdefault(key, []).append(person.id)
    for (date, outcome, time_point, verb), ids in people.items():
        what = f"{outcome} ({time_point}) was {verb} for {list_some(dict.fromkeys(ids))}"
        yield LateChange(
            text=_sentence(date, what),
            is_decisive=outcome == primary and time_point in decisive,
        )


def _other_late_changes(study: Study) -> Iterator[LateChange]:
    for index in sorted(after_unblinding(study.log)):
        entry = study.log[index]
        change = _describe(study, entry)
        if change:
            yield change._replace(text=_sentence(entry["time"][:10], change.text))


def _describe(study: Study, entry: Entry) -> LateChange | None:
    who = entry.get("participant")
    primary = primary_outcome(study)
    match entry["kind"]:
        case "excluded":
            return LateChange(f"the session {entry['folder']} was excluded", True)
        case "erased":
            return LateChange(f"{who} was erased", entry["had_primary"])
        case "enrolled":
            return LateChange(f"{who} was enrolled", True)
        case "session":
            text = f"session {entry['number']} of {who} was added"
            return LateChange(text, primary in FEEDBACK_OUTCOMES)
        case "declared":
            names = [*entry["outcomes"], *entry["follow_ups"]]
            is_of_primary = spelt_as_in(primary, entry["outcomes"]) is not None
            text = f"the plan for {list_some(names)} was declared"
            return LateChange(text, is_of_primary and _needs_direction(study))
        case "adverse_event":
            return LateChange(f"an adverse event of {who} was recorded", False)
        case "withdrawn":
            return LateChange(f"the withdrawal of {who} was recorded", False)
        case "guess":
            return LateChange(f"a guess of the arm of {who} was recorded", False)
    return None


def _sentence(date: str, what: str) -> str:
    return f"On {date}, after the study was unblinded, {what}."
