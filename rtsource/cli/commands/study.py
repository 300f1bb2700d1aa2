"""``rtsource study``: a randomised study."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import rtsource
from rtsource.cli.session_options import session_flags
from rtsource.core.errors import ConfigError
from rtsource.interface import options
from rtsource.interface.commands import Commands, Given
from rtsource.interface.printing import print_result, print_table, progress_bar

Folder = Annotated[Path, Argument(metavar="STUDY", help="The study's folder.")]
ParticipantId = Annotated[str, Argument(metavar="ID", help="The participant's code, such as P01.")]
Key = Annotated[Path, Option("--key", metavar="FILE", help="The study key.")]
Reason = Annotated[str, Option("--reason", metavar="TEXT", help="Why. The report shows it.")]
Outcomes = Annotated[
    list[str] | None,
    Option(
        "--outcome",
        metavar="NAME=lower|higher",
        help="A score from outside, and which way is better. Repeatable.",
    ),
]
FollowUps = Annotated[
    list[str] | None,
    Option("--follow-up", metavar="NAME", help="A time point after 'after'. Repeatable."),
]


def add_commands(commands: Commands) -> None:
    commands.add_group("study", "Allocation, progress and unblinding of a controlled study.")
    daily = (create, enroll, status, guess, outcomes, adverse_event, withdraw, unblind, export)
    rare = (exclude, erase, declare, merge, accept_version, authorize, simulate)
    for command in (*daily, *rare):
        commands.add(f"study {command.__name__.replace('_', '-')}", command)


def create(
    folder: Folder,
    config: Annotated[str, Option(metavar="FILE_OR_PRESET", help="The protocol to freeze.")],
    participants: Annotated[int, Option(metavar="N", help="In all arms together.")],
    sessions: Annotated[int, Option(metavar="N", help="For each participant.")],
    key: Annotated[
        Path, Option(metavar="FILE", help="Where to write the key; give it to an outsider.")
    ],
    sham: Annotated[
        str | None, Option(metavar="yoked|control", help="The kind of sham, if not yoked.")
    ] = None,
    arm: Annotated[
        list[str] | None,
        Option(metavar="NAME=real|yoked|control:FEATURE", help="In place of --sham. Repeatable."),
    ] = None,
    ratio: Annotated[
        list[str] | None, Option(metavar="NAME=N", help="An arm's share, if not equal. Repeatable.")
    ] = None,
    stratum: Annotated[
        list[str] | None, Option(metavar="FACTOR=A,B", help="Balance within these. Repeatable.")
    ] = None,
    open_label: Annotated[
        bool, Option("--open-label", help="Hide no arm. A study of one arm never does.")
    ] = False,
    outcome: Outcomes = None,
    follow_up: FollowUps = None,
    primary: Annotated[
        str | None, Option(metavar="OUTCOME", help="What decides it, if not regulation.")
    ] = None,
    pilot: Annotated[
        list[Path] | None,
        Option(metavar="PATH", help="A session to yoke to, or a folder of them. Repeatable."),
    ] = None,
    control: Annotated[
        str | None, Option(metavar="FEATURE", help="What a control sham trains instead.")
    ] = None,
    *,
    models: Annotated[Given, session_flags(only=("models",))],
    allow_unvalidated: Annotated[
        bool,
        Option("--allow-unvalidated", help="Take models that are simulated or at chance level."),
    ] = False,
    simulated: Annotated[
        bool, Option("--simulated", help="A rehearsal; with no --pilot, pilots are simulated.")
    ] = False,
    seed: Annotated[
        int | None, Option(metavar="N", min=0, help="Fixes a rehearsal's allocation.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Freeze a protocol, draw the allocation and write the key."""
    # The function checks these, so they go to it as they were typed.
    as_typed: dict[str, Any] = {"sham": sham, "ratio": _pairs(ratio, "--ratio", "real=2")}
    strata = {
        factor: [level.strip() for level in levels.split(",")]
        for factor, levels in _pairs(stratum, "--stratum", "sex=f,m").items()
    }
    with progress_bar() as progress:
        created = rtsource.study_create(
            folder,
            config=config,
            participants=participants,
            sessions=sessions,
            key=key,
            control=control,
            arm=_pairs(arm, "--arm", "theta=control:theta"),
            stratum=strata,
            outcome=_pairs(outcome, "--outcome", "HADS=lower"),
            follow_up=follow_up or (),
            primary=primary,
            open_label=open_label,
            pilot=pilot or (),
            plugin_models=models,
            allow_unvalidated=allow_unvalidated,
            simulated=simulated,
            seed=seed,
            progress=progress,
            **as_typed,
        )
    print_result(created, as_json=as_json)
    if not as_json:
        print(f"Give {key} to somebody outside the study. If it is lost, so are the results.")


def enroll(
    folder: Folder,
    participant: ParticipantId,
    stratum: Annotated[
        list[str] | None, Option(metavar="FACTOR=LEVEL", help="Theirs. Repeatable.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Allocate the next participant. The arm is shown only in an open-label study."""
    levels = _pairs(stratum, "--stratum", "sex=f")
    print_result(rtsource.study_enroll(folder, participant, stratum=levels), as_json=as_json)


def status(folder: Folder, as_json: options.AsJson = False) -> None:
    """Show the design and each participant's progress."""
    found = rtsource.study_status(folder)
    if as_json:
        print_result(found, as_json=True)
        return
    progress = found.pop("progress")
    print_result(found, as_json=False)
    if progress:
        print()
        print_table(list(progress[0]), [list(row.values()) for row in progress])


def guess(
    folder: Folder,
    participant: ParticipantId,
    arm: Annotated[str, Option(metavar="real|sham|unsure", help="The arm that they guess.")],
    confidence: Annotated[int | None, Option(metavar="0-100", help="How sure they are.")] = None,
    strategies: Annotated[str, Option(metavar="TEXT", help="What they did to succeed.")] = "",
    by: Annotated[str, Option(metavar="participant|operator", help="Who guesses.")] = "participant",
) -> None:
    """Record the guessed arm and the strategies used, after a session."""
    rtsource.study_guess(
        folder, participant, arm=arm, confidence=confidence, strategies=strategies, by=by
    )
    print("The guess is recorded.")


def withdraw(folder: Folder, participant: ParticipantId, reason: Reason) -> None:
    """Hold no more of a person's sessions. What they gave stays in the results."""
    rtsource.study_withdraw(folder, participant, reason=reason)
    print("The withdrawal is recorded.")


def outcomes(
    folder: Folder,
    table: Annotated[
        Path, Argument(metavar="TABLE", help="With a column 'participant', and perhaps 'time'.")
    ],
    reason: Annotated[
        str, Option(metavar="TEXT", help="Why scores are corrected, if any are.")
    ] = "",
    as_json: options.AsJson = False,
) -> None:
    """Add scores from outside, such as a questionnaire's. A blank cell changes nothing."""
    print_result(rtsource.study_outcomes(folder, table, reason=reason), as_json=as_json)


def declare(
    folder: Folder,
    outcome: Outcomes = None,
    follow_up: FollowUps = None,
    as_json: options.AsJson = False,
) -> None:
    """Add an outcome's direction, or a follow-up, that the study was created without."""
    directions = _pairs(outcome, "--outcome", "HADS=lower")
    declared = rtsource.study_declare(folder, outcome=directions, follow_up=follow_up or ())
    print_result(declared, as_json=as_json)


def adverse_event(
    folder: Folder,
    participant: ParticipantId,
    text: Annotated[str, Option("--text", metavar="TEXT", help="What happened, and when.")],
    serious: Annotated[bool, Option("--serious", help="It is a serious event.")] = False,
) -> None:
    """Record something untoward that befell a participant."""
    rtsource.study_adverse_event(folder, participant, text=text, serious=serious)
    print("The adverse event is recorded.")


def exclude(
    folder: Folder,
    session: Annotated[str, Argument(metavar="SESSION", help="Its folder's name.")],
    reason: Reason,
) -> None:
    """Take a session out of the results, such as one that is lost."""
    rtsource.study_exclude(folder, session, reason=reason)
    print("The exclusion is recorded.")


def erase(
    folder: Folder,
    participant: ParticipantId,
    reason: Annotated[
        str, Option(metavar="TEXT", help="Why. This stays in the log, so say nothing personal.")
    ],
    as_json: options.AsJson = False,
) -> None:
    """Remove a person's sessions, scores and words for good. They keep their place."""
    print_result(rtsource.study_erase(folder, participant, reason=reason), as_json=as_json)


def merge(folder: Folder, as_json: options.AsJson = False) -> None:
    """Take in what another machine did to a synced study, from the conflict copy of its log."""
    print_result({"taken_in": rtsource.study_merge(folder)}, as_json=as_json)


def export(
    folder: Folder,
    out: Annotated[Path, Option("--out", metavar="DIR", help="A new folder for the data set.")],
    as_json: options.AsJson = False,
) -> None:
    """Write the sessions that count, the participants and their scores as one BIDS data set."""
    with progress_bar() as progress:
        written = rtsource.study_export(folder, out=out, progress=progress)
    print_result({"written": written}, as_json=as_json)


def accept_version(folder: Folder, reason: Reason) -> None:
    """Go on under this version of rtsource, which computes the feedback differently."""
    rtsource.study_accept_version(folder, reason=reason)
    print("The decision is recorded.")


def unblind(
    folder: Folder,
    key: Key,
    participant: Annotated[
        str | None, Option(metavar="ID", help="Only this participant; the study goes on.")
    ] = None,
    reason: Annotated[str, Option(metavar="TEXT", help="Why, if sessions are still due.")] = "",
    as_json: options.AsJson = False,
) -> None:
    """Reveal the arms, which ends the study and is logged. Enter every score first."""
    arms = rtsource.study_unblind(folder, key=key, participant=participant, reason=reason)
    print_result({"arms": arms}, as_json=as_json)


def authorize(folder: Folder, key: Key) -> None:
    """Let this account run a study that was created elsewhere."""
    rtsource.study_authorize(folder, key=key)
    print("This account can now run the study's sessions.")


def simulate(
    folder: Folder,
    learning: Annotated[
        float, Option(metavar="X", help="How fast people learn from feedback, from 0 to 10.")
    ] = 1.0,
    seed: options.Seed = 0,
    cap: Annotated[
        str | None,
        Option(metavar="RECORDING|A,B,...", help="Take these electrodes, and a recording's rate."),
    ] = None,
    scores: Annotated[
        bool, Option("--scores", help="Make up scores of the declared outcomes too.")
    ] = False,
    trust_code: Annotated[
        bool, Option("--trust-code", help="Run the study's Python code.")
    ] = False,
    as_json: options.AsJson = False,
) -> None:
    """Fill a rehearsal with simulated participants."""
    with progress_bar() as progress:
        summary = rtsource.study_simulate(
            folder,
            learning=learning,
            seed=seed,
            cap=_file_or_names(cap) if cap else None,
            scores=scores,
            trust_code=trust_code,
            progress=progress,
        )
    print_result(summary, as_json=as_json)


def _file_or_names(text: str) -> Path | list[str]:
    if "," not in text or Path(text[:255]).exists():
        return Path(text)
    return text.split(",")


def _pairs(texts: Sequence[str] | None, flag: str, example: str) -> dict[str, str]:
    """Return the values of a repeatable ``NAME=VALUE`` flag."""
    found = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value) or name in found:
            raise ConfigError(f"{flag} {text}: give each name once, as in {flag} {example}.")
        found[name] = value
    return found
