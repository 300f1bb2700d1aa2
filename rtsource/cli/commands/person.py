"""``rtsource person``: one person's course, outside any study."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import rtsource
from rtsource.interface import options
from rtsource.interface.commands import Commands
from rtsource.interface.flags import spell_flags
from rtsource.interface.printing import print_result, print_table, printable, progress_bar

Folder = Annotated[
    Path, Argument(metavar="FOLDER", help="The folder of sessions, such as rtsource-sessions.")
]
Code = Annotated[str, Argument(metavar="ID", help="The participant's code, such as P01.")]
SessionName = Annotated[
    Path, Argument(metavar="SESSION", help="The session's folder, or its name.")
]
Date = Annotated[str | None, Option(metavar="YYYY-MM-DD", help="The date. By default it is today.")]


def add_commands(commands: Commands) -> None:
    commands.add_group("person", "One person's course: their visits, next visit and progress.")
    commands.add("person list", list_people)
    others = (add, show, progress, note, score, remove_entry, rename, exclude, include, erase)
    for command in others:
        commands.add(f"person {command.__name__.replace('_', '-')}", command)


def list_people(folder: Folder, as_json: options.AsJson = False) -> None:
    """List everybody who has a session, a note or a score in a folder of sessions."""
    people = rtsource.person_list(folder)
    if as_json:
        print_result({"people": people}, as_json=True)
        return
    counts = ("trainings", "assessments", "scores", "notes")
    rows = [
        [
            person["participant"] + (" (simulated)" if person["simulated"] else ""),
            *(person[f"n_{name}"] for name in counts),
            (person["last_started"] or "")[:10],
            person["protocol"],
        ]
        for person in people
    ]
    print_table(["participant", *counts, "last came", "protocol"], rows)


def add(folder: Folder, participant: Code) -> None:
    """Enter a new person, so that notes and scores can come before their first session."""
    rtsource.person_add(folder, participant)


def show(
    folder: Folder,
    participant: Code,
    config: Annotated[
        str | None,
        Option(metavar="FILE_OR_PRESET", help="Plan the next visit with this protocol instead."),
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Print a person's visits, assessments, scores and notes, and their next visit's settings."""
    with progress_bar() as report_progress:
        course = rtsource.person_show(folder, participant, config=config, progress=report_progress)
    if as_json:
        print_result(course, as_json=True)
        return
    sessions = [*course["visits"], *course["assessments"]]
    if any(session["simulated"] for session in sessions):
        print("This course has simulated EEG.")
    if course["visits"]:
        columns = ["visit", "session", "stage", "percentile", "rewarded", "regulation"]
        print_table(columns, map(_visit_row, course["visits"]))
    lines = [f"Assessment: {each['id']}" for each in course["assessments"]]
    lines += [f"Left out {each['id']}: {each['left_out']}" for each in sessions if each["left_out"]]
    for entry in course["scores"]:
        lines.append(f"Score {entry['id']}, {entry['date']}: {entry['name']} {entry['value']:g}")
    for entry in course["notes"]:
        lines.append(f"Note {entry['id']}, {entry['date']}: {entry['text']}")
    lines += map(spell_flags, course["problems"])
    for line in [*lines, _describe_next(course["next_visit"])]:
        print(printable(line))


def progress(
    folder: Annotated[
        Path,
        Argument(metavar="FOLDER", help="The folder of sessions, or a study that is not blinded."),
    ],
    participant: Code,
    out: Annotated[Path, Option("--out", metavar="FILE", help="The HTML file to write.")],
    as_json: options.AsJson = False,
) -> None:
    """Write the progress page: one printable sheet in plain words, for the participant."""
    with progress_bar() as report_progress:
        findings = rtsource.person_progress(folder, participant, out=out, progress=report_progress)
    if not as_json:
        findings = {key: findings[key] for key in ("answer", "page")}
    print_result(findings, as_json=as_json)


def note(
    folder: Folder,
    participant: Code,
    text: Annotated[str, Option("--text", metavar="TEXT", help="The note.")],
    date: Date = None,
    as_json: options.AsJson = False,
) -> None:
    """Write a note about a person."""
    print_result(rtsource.person_note(folder, participant, text=text, date=date), as_json=as_json)


def score(
    folder: Folder,
    participant: Code,
    name: Annotated[str, Option("--name", metavar="NAME", help="What was measured, such as HADS.")],
    value: Annotated[float, Option(metavar="N", help="The score.")],
    date: Date = None,
    as_json: options.AsJson = False,
) -> None:
    """Enter a person's score from outside, such as a questionnaire's."""
    entered = rtsource.person_score(folder, participant, name=name, value=value, date=date)
    print_result(entered, as_json=as_json)


def remove_entry(
    folder: Folder,
    participant: Code,
    entry: Annotated[str, Argument(metavar="ENTRY", help="Its id, as 'person show' prints it.")],
) -> None:
    """Delete one note or score of a person."""
    rtsource.person_remove_entry(folder, participant, entry)


def rename(
    folder: Folder,
    participant: Code,
    to: Annotated[str, Option(metavar="ID", help="The right code.")],
    merge: Annotated[
        bool, Option("--merge", help="Join them with the person who has that code already.")
    ] = False,
    as_json: options.AsJson = False,
) -> None:
    """Correct a person's code in all their sessions, notes and scores."""
    n_sessions = rtsource.person_rename(folder, participant, to=to, merge=merge)
    print_result({"participant": to.strip(), "sessions": n_sessions}, as_json=as_json)


def exclude(
    folder: Folder,
    participant: Code,
    session: SessionName,
    reason: Annotated[
        str, Option(metavar="TEXT", help="The reason, which the person's report will show.")
    ],
) -> None:
    """Leave a session out of a person's results and of their shaping. It stays on disk."""
    rtsource.person_exclude(folder, participant, session, reason=reason)


def include(folder: Folder, participant: Code, session: SessionName) -> None:
    """Let a session that was excluded count again."""
    rtsource.person_include(folder, participant, session)


def erase(
    folder: Folder,
    participant: Code,
    for_good: Annotated[
        bool,
        Option(
            "--for-good",
            help="Really erase. Without this, the command only lists what it would delete.",
        ),
    ] = False,
    as_json: options.AsJson = False,
) -> None:
    """Delete a person's sessions, notes, scores, exports and own models. This cannot be undone."""
    print_result(rtsource.person_erase(folder, participant, for_good=for_good), as_json=as_json)


def _visit_row(visit: dict[str, Any]) -> list[Any]:
    regulated = visit["regulated"]
    regulation = "running" if visit["running"] else ""
    if regulated:
        regulation = regulated["verdict"]
    if regulated and regulated["change"]:
        regulation += f" ({regulated['feature']} {regulated['change']})"
    percentile = "" if visit["percentile"] is None else f"{visit['percentile']:g}"
    if visit["overridden"]:
        percentile += " (overridden)"
    rewarded = "" if visit["rewarded"] is None else f"{visit['rewarded']:.0%}"
    return [
        visit["visit"] or "",
        visit["id"],
        visit["stage"] or "",
        percentile,
        rewarded,
        regulation,
    ]


def _describe_next(visit: dict[str, Any] | None) -> str:
    if visit is None:
        return "No next visit is planned."
    return f"Next is visit {visit['number']}, with {visit['protocol']}. {visit['reason']}".strip()
