"""What a reader must know before the results: each departure from a study's plain course."""

from collections.abc import Iterator, Sequence

from rtsource.core.errors import list_some
from rtsource.study.ledger.entries import Entry
from rtsource.study.report.wording import counted
from rtsource.study.scoring.dataset import PersonResult
from rtsource.study.study import Study
from rtsource.study.upkeep.erasure import remains_of


def departures(study: Study, people: Sequence[PersonResult]) -> list[str]:
    """Return a sentence or two about each."""
    texts = [*_caveats(people), *_versions(people)]
    texts += filter(None, map(_of_entry, study.log))
    texts += _of_people(study)
    if not study.record.simulated:
        texts += _simulated_sessions(people)
    return list(dict.fromkeys(texts))


def _caveats(people: Sequence[PersonResult]) -> Iterator[str]:
    for person in people:
        for session in person.sessions:
            caveats = (estimator["caveat"] for estimator in session.record.layout["estimators"])
            yield from filter(None, caveats)


def _versions(people: Sequence[PersonResult]) -> Iterator[str]:
    used = {session.record.versions["rtsource"] for each in people for session in each.sessions}
    if len(used) > 1:
        yield (
            f"The sessions were held with rtsource {' and '.join(sorted(used))}, whose handling of "
            "artifacts may differ. State this with the results."
        )


def _simulated_sessions(people: Sequence[PersonResult]) -> Iterator[str]:
    names = [
        f"session {session.number} of {each.person.id}"
        for each in people
        for session in each.sessions
        if session.record.header.simulated
    ]
    if names:
        yield f"The EEG of {list_some(names)} is simulated, and is in the results all the same."


def _of_entry(entry: Entry) -> str:
    date = entry["time"][:10]
    reason = entry.get("reason", "")
    match entry["kind"]:
        case "participant_unblinded":
            return f"{entry['participant']} was unblinded on {date}. {reason}".strip()
        case "unblinded" if entry["sessions_left"]:
            left = counted(entry["sessions_left"], "session")
            return f"It was unblinded with {left} to go. {reason}"
        case "version_accepted":
            return (
                f"From {date} on, rtsource {entry['version']} computed the feedback, differently "
                f"from before. {reason}"
            )
        case "repaired":
            return f"On {date} the log was repaired. {reason}"
        case "merged":
            return _of_merge(entry)
        case "erased" if entry["renewed"]:
            return (
                f"Erasing {entry['participant']} on {date} gave new hashes to entries that an "
                "earlier rtsource had written. A hash of the log that was published before then "
                "no longer matches."
            )
    return ""


def _of_merge(entry: Entry) -> str:
    text = (
        f"The study was changed in two places. On {entry['time'][:10]}, the log took in "
        f"{counted(entry['n_entries'], 'entry', 'entries')} from {entry['file']!r}."
    )
    if entry["n_damaged"]:
        text += f" {counted(entry['n_damaged'], 'line')} of that could not be read."
    return text


def _of_people(study: Study) -> Iterator[str]:
    for person in study.participants.values():
        if person.drawn_after is not None:
            yield (
                f"{person.id} was enrolled on another machine, while this one gave the same place "
                "away. They keep the arm that they drew there, outside the balanced blocks."
            )
        known = [
            f"{change.outcome} ({change.time_point})"
            for change in person.score_changes
            if change.after_own_unblinding and not change.after_unblinding
        ]
        if known:
            scores = list_some(dict.fromkeys(known))
            yield f"Scores of {person.id} came after their own arm was unblinded: {scores}."
        remains = remains_of(study, person) if person.erased else []
        if remains:
            yield (
                f"{person.id} was erased, but data of theirs may lie in "
                f"{list_some(path.name for path in remains)}. Erase them again."
            )
